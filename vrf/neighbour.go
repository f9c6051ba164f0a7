package vrf

import (
	"bytes"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// setNeighbours gives each end and door permanent entries for the other. Those don't
// count against the one neighbour table that all VPNs share.
func (s *pass) setNeighbours(wanted []device) {
	all, err := kernel.Dump(func() ([]netlink.Neigh, error) { return s.nl.NeighList(0, netlink.FAMILY_ALL) })
	if err != nil {
		s.note("listing neighbours", err)
		return
	}
	permanent := make(map[int][]netlink.Neigh)
	for _, n := range all {
		if n.State == netlink.NUD_PERMANENT && n.IP != nil {
			permanent[n.LinkIndex] = append(permanent[n.LinkIndex], n)
		}
	}
	for _, d := range wanted {
		index := s.index(d.name)
		if !d.peer.IsValid() || index == 0 {
			continue
		}
		mac := layout.MAC(d.peer)
		found := map[netip.Addr]bool{d.peer: false}
		if d.ipv6 {
			found[layout.LinkLocal(mac)] = false
		}
		for _, n := range permanent[index] {
			if _, isWanted := found[kernel.Addr(n.IP)]; isWanted {
				found[kernel.Addr(n.IP)] = bytes.Equal(n.HardwareAddr, mac)
			} else if err := s.nl.NeighDel(&n); !errors.Is(err, unix.ENOENT) {
				s.note(d.name, err)
			}
		}
		for a, isRight := range found {
			if isRight {
				continue
			}
			if !s.made[d.name] {
				s.changed("the neighbour on %s", d.name)
			}
			s.note(d.name, s.nl.NeighSet(&netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: a.AsSlice(), HardwareAddr: mac}))
		}
	}
}

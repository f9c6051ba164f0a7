package vrf

import (
	"bytes"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// setNeighbours gives each end a permanent entry for the other. Those don't
// count against the one neighbour table that all VPNs share.
func (s *pass) setNeighbours(wanted []device) {
	all, err := kernel.Dump(func() ([]netlink.Neigh, error) { return s.nl.NeighList(0, netlink.FAMILY_V4) })
	if err != nil {
		s.note("listing neighbours", err)
		return
	}
	permanent := make(map[int][]netlink.Neigh)
	for _, n := range all {
		if n.State == netlink.NUD_PERMANENT {
			permanent[n.LinkIndex] = append(permanent[n.LinkIndex], n)
		}
	}
	for _, d := range wanted {
		index := s.index(d.name)
		if !d.peer.IsValid() || index == 0 {
			continue
		}
		want := netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: d.peer.AsSlice(), HardwareAddr: layout.MAC(d.peer)}
		found := false
		for _, n := range permanent[index] {
			if n.IP.Equal(want.IP) {
				found = bytes.Equal(n.HardwareAddr, want.HardwareAddr)
			} else {
				s.note(d.name, s.nl.NeighDel(&n))
			}
		}
		if !found {
			if !s.made[d.name] {
				s.changed("the neighbour on %s", d.name)
			}
			s.note(d.name, s.nl.NeighSet(&want))
		}
	}
}

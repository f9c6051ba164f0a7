package vrf

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/vpn"
)

// Check returns the ports that p names and the router lacks, and an error if p
// would take a port away from another use. It changes nothing.
func (f *Forwarder) Check(p *vpn.Plan) (missing []string, err error) {
	s, err := f.read(p)
	if err != nil {
		return nil, err
	}
	for _, l := range s.Links {
		s.claim(l.Here.Port, nil)
	}
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			s.claim(site.Port, &site)
		}
	}
	missing = slices.DeleteFunc(s.Ports(), func(port string) bool { return s.index(port) != 0 })
	return missing, errors.Join(s.errs...)
}

// claim returns a port for a site, or else for a link, if it is there and free.
// A slip of the pen must not hand the management port to a customer.
func (s *pass) claim(name string, site *vpn.Site) (netlink.Link, bool) {
	port, ok := s.devices[name]
	if !ok || port.Attrs().Group == groupSitePort {
		return port, ok
	}
	if port.Attrs().MasterIndex != 0 {
		s.note("port "+name, errors.New("it is part of a bridge, bond or VRF; release it, or name another port"))
		return nil, false
	}
	for _, a := range s.addresses[port.Attrs().Index] {
		if site != nil && !a.ours && !slices.Contains(site.Addresses, a.Prefix) && !a.Addr().IsLinkLocalUnicast() {
			s.note("port "+name, fmt.Errorf("it has the address %s, so it seems to be in use; remove that, or give site %q another port", a.Prefix, site.Name))
			return nil, false
		}
	}
	return port, true
}

// releasePorts undoes what was done to ports that the plan no longer names, or
// gives to another VRF.
func (s *pass) releasePorts() {
	master := make(map[string]string)
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			master[site.Port] = n.Access.Device
		}
	}
	inUse := map[string]bool{"lo": true}
	for _, l := range s.Links {
		inUse[l.Here.Port] = true
	}

	for name, port := range s.devices {
		have := port.Attrs()
		vrf, isSite := master[name]
		if have.Group == groupSitePort && (!isSite || have.MasterIndex != s.index(vrf)) {
			s.note("releasing port "+name, s.releaseSitePort(port))
		}
		if !ours(have.Group) && !inUse[name] && !isSite {
			s.note("releasing port "+name, s.setAddresses(have.Index, nil))
		}
	}
}

// releaseSitePort leaves the port down, since the customer's cable may still be
// in it, and outside a VRF that would lead into the provider's network.
func (s *pass) releaseSitePort(port netlink.Link) error {
	if err := s.nl.LinkSetDown(port); err != nil {
		return err
	}
	have := port.Attrs()
	have.Flags &^= net.FlagUp
	have.MasterIndex, have.Group = 0, 0
	return errors.Join(s.nl.LinkSetNoMaster(port), s.nl.LinkSetGroup(port, 0))
}

// setLinkPorts readies the ports of links, and gives the router its address.
func (s *pass) setLinkPorts() {
	elsewhere := false
	for _, l := range s.Links {
		elsewhere = elsewhere || l.Here.Address.Addr() == s.Address
		if port, ok := s.claim(l.Here.Port, nil); ok {
			want := device{group: port.Attrs().Group, mtu: l.MTU, addresses: []netip.Prefix{l.Here.Address}}
			s.note("port "+l.Here.Port, s.adjust(port, want))
		}
	}
	for _, d := range s.devices {
		if d.Attrs().MasterIndex == 0 && !ours(d.Attrs().Group) {
			elsewhere = elsewhere || slices.ContainsFunc(s.addresses[d.Attrs().Index], func(a address) bool {
				return !a.ours && a.Addr() == s.Address
			})
		}
	}
	lo := device{group: s.devices["lo"].Attrs().Group}
	if !elsewhere && s.Address.IsValid() {
		lo.addresses = []netip.Prefix{netip.PrefixFrom(s.Address, 32)}
	}
	s.note("lo", s.adjust(s.devices["lo"], lo))
}

func (s *pass) setSitePorts() {
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			if port, ok := s.claim(site.Port, &site); ok {
				s.note("port "+site.Port, s.adjust(port, device{group: groupSitePort, master: n.Access.Device, addresses: site.Addresses}))
			}
		}
	}
}

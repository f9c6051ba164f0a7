package vrf

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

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
			if site.Number == 0 {
				s.claim(site.Port, &site)
			}
		}
	}
	s.checkShared()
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
	if site == nil {
		return port, true
	}
	if use := s.otherUse(port, site); use != "" {
		s.note("port "+name, fmt.Errorf("it %s, so it seems to be in use; remove that, or give site %q another port", use, site.Name))
		return nil, false
	}
	return port, true
}

func (s *pass) othersAddress(d netlink.Link, allowed []netip.Prefix) netip.Prefix {
	for _, a := range s.addresses[d.Attrs().Index] {
		if !a.ours && !slices.Contains(allowed, a.Prefix) && !a.Addr().IsLinkLocalUnicast() {
			return a.Prefix
		}
	}
	return netip.Prefix{}
}

// rides reports whether a device lies on a port. A veth's parent is only its peer.
func rides(d, port netlink.Link) bool {
	return d.Attrs().ParentIndex == port.Attrs().Index && d.Attrs().NetNsID < 0 && d.Type() != "veth"
}

// otherUse describes a sign that somebody else relies on a port, if there is one.
func (s *pass) otherUse(port netlink.Link, site *vpn.Site) string {
	if a := s.othersAddress(port, site.Addresses); a.IsValid() {
		return "has the address " + a.String()
	}
	for name, d := range s.devices {
		if rides(d, port) && d.Attrs().Group != groupSitePort {
			if a := s.othersAddress(d, nil); a.IsValid() {
				return fmt.Sprintf("carries %s, which has the address %s", name, a)
			}
		}
	}
	return ""
}

// releasePorts undoes what was done to ports that the plan no longer names, or
// gives to another VRF.
func (s *pass) releasePorts() {
	master := make(map[string]string)
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			if site.Number == 0 {
				master[site.Port] = n.Access.Device
			}
		}
	}
	shared := sharedPorts(s.Layout)
	inUse := map[string]bool{"lo": true}
	for _, l := range slices.Concat(s.Links, s.Coming) {
		_, isSite := master[l.Here.Port]
		_, isShared := shared[l.Here.Port]
		inUse[l.Here.Port] = !isSite && !isShared
	}

	for name, port := range s.devices {
		note := func(err error) {
			if !errors.Is(err, unix.ENODEV) { // one that has just been unplugged needs no release
				s.note("releasing port "+name, err)
			}
		}
		have := port.Attrs()
		vrf, isSite := master[name]
		if have.Group == groupSitePort && (!isSite || have.MasterIndex != s.index(vrf)) {
			note(s.releaseSitePort(port))
		}
		if _, stays := shared[name]; isShared(have.Group) && !stays {
			note(s.releaseSharedPort(port))
		}
		if ours(have.Group) || othersMake(have.Group) || inUse[name] {
			continue
		}
		note(s.releaseLinkPort(port))
		if !isSite {
			_, err := s.setAddresses(have.Index, device{}, false)
			note(err)
		}
	}
}

// linkPortAlias keeps a port's own MTU in the kernel, where it lasts exactly as
// long as the link's does. A port that has an alias already goes without.
const linkPortAlias = "vns link; MTU was %d"

func (s *pass) releaseLinkPort(port netlink.Link) error {
	var mtu int
	if n, _ := fmt.Sscanf(port.Attrs().Alias, linkPortAlias, &mtu); n == 0 {
		return nil
	}
	port.Attrs().MTU = mtu // for the devices that may come to lie on it
	_, err := acceptEchoes(port.Attrs().Name, 0)
	return errors.Join(err, s.nl.LinkSetMTU(port, mtu), s.nl.LinkSetAlias(port, ""))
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
	coming := make(map[string][]netip.Prefix) // by port
	for _, l := range s.Coming {
		coming[l.Here.Port] = []netip.Prefix{l.Here.Address}
	}
	elsewhere := false
	for _, l := range s.Links {
		elsewhere = elsewhere || l.Here.Address.Addr() == s.Address
		if port, ok := s.claim(l.Here.Port, nil); ok {
			want := device{group: port.Attrs().Group, mtu: l.MTU, addresses: append([]netip.Prefix{l.Here.Address}, coming[l.Here.Port]...)}
			want.ipv6 = hasIPv6(want.addresses)
			if port.Attrs().Alias == "" {
				want.alias = fmt.Sprintf(linkPortAlias, port.Attrs().MTU)
			}
			changed, err := acceptEchoes(l.Here.Port, 1)
			if s.note("port "+l.Here.Port, errors.Join(err, s.adjust(port, want))); changed {
				s.changed("the settings of %s", l.Here.Port)
			}
		}
	}
	for name, addresses := range coming {
		if port, ok := s.devices[name]; ok && port.Attrs().MasterIndex == 0 && !slices.Contains(s.Ports(), name) {
			s.note("port "+name, s.adjust(port, device{group: port.Attrs().Group, addresses: addresses}))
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
		lo.addresses = []netip.Prefix{netip.PrefixFrom(s.Address, s.Address.BitLen())}
	}
	s.note("lo", s.adjust(s.devices["lo"], lo))
}

// setSitePorts puts those that sites have to themselves into their VRFs.
func (s *pass) setSitePorts() {
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			if site.Number != 0 {
				continue
			}
			if port, ok := s.claim(site.Port, &site); ok {
				s.note("port "+site.Port, s.adjust(port, device{group: groupSitePort, master: n.Access.Device, addresses: site.Addresses, ipv6: hasIPv6(site.Addresses)}))
			}
		}
	}
}

package vrf

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf/internal/member"
)

// sharedPorts returns those that carry devices of ours and stay the provider's, each
// with whether it has sites that go by members.
func sharedPorts(l *layout.Layout) map[string]bool {
	ports := make(map[string]bool)
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			if site.Number != 0 {
				ports[site.Port] = ports[site.Port] || site.Members != nil
			}
		}
	}
	for _, u := range l.Uplinks {
		ports[u.Port] = false
	}
	return ports
}

// setSharedPorts brings them up, and returns those that are. One is closed to untagged
// packets unless the provider has a use for those.
func (s *pass) setSharedPorts() (ready map[string]bool) {
	ready = make(map[string]bool)
	for name, hasMembers := range sharedPorts(s.Layout) {
		port, ok := s.claim(name, nil)
		if !ok {
			continue
		}
		want := device{group: groupClosedPort}
		if hasMembers || s.othersAddress(port, nil).IsValid() {
			want.group = groupSharedPort
		}
		err := s.adjust(port, want)
		s.note("port "+name, err)
		ready[name] = err == nil
	}
	return ready
}

// releaseSharedPort takes one down, as a site's own, unless somebody else has a use for it.
func (s *pass) releaseSharedPort(port netlink.Link) error {
	// One that is down when its macvlans go stays promiscuous.
	riders, isNeeded := make(map[string]bool), s.othersAddress(port, nil).IsValid()
	for name, d := range s.devices {
		if group := d.Attrs().Group; rides(d, port) && (group == groupSiteDevice || group == groupUplink) {
			riders[name] = true
		} else if rides(d, port) {
			isNeeded = true // it may be a link's port
		}
	}
	s.deleteDevices(riders)
	_, err := hook.Remove(s.tc, port.Attrs().Index, hook.Ingress)
	if !isNeeded {
		return errors.Join(err, s.releaseSitePort(port))
	}
	port.Attrs().Group = 0
	return errors.Join(err, s.nl.LinkSetGroup(port, 0))
}

// siteDevice is that of a site on a shared port, which must be there.
func (s *pass) siteDevice(n *layout.Node, site vpn.Site) device {
	port := s.devices[site.Port].Attrs()
	d := device{
		name: n.SiteDevice(site), alias: alias("%s/%s", n.VPN.Name, site.Name), group: groupSiteDevice, mtu: port.MTU, master: n.Access.Device,
		addresses: site.Addresses, ipv6: hasIPv6(site.Addresses), parent: site.Port, kind: vlanKind{int(site.VLAN)},
	}
	if site.Members != nil {
		d.mac, d.kind, d.noSubnets = memberMAC(port, n, site), macvlanKind{}, true
	}
	return d
}

// macOn returns one for a device on a port. It outlasts a reboot, and differs from other routers'.
func macOn(port *netlink.LinkAttrs, device string) net.HardwareAddr {
	const group, local = 0x01, 0x02
	sum := sha256.Sum256(append([]byte(device), port.HardwareAddr...))
	sum[0] = sum[0]&^group | local
	return sum[:6]
}

// memberMAC starts as all on its port do, as [member.Steer] needs.
func memberMAC(port *netlink.LinkAttrs, n *layout.Node, site vpn.Site) net.HardwareAddr {
	return binary.BigEndian.AppendUint32(macOn(port, "")[:member.CommonBytes], uint32(n.VPN.ID)<<16|uint32(site.Number))
}

// steerMembers has each port's packets find their sites' devices.
func (s *pass) steerMembers(ready map[string]bool) {
	sites := make(map[string][]member.Site)
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			if site.Members != nil && ready[site.Port] {
				sites[site.Port] = append(sites[site.Port], member.Site{Site: site, MAC: memberMAC(s.devices[site.Port].Attrs(), n, site)})
			}
		}
	}
	for name, isReady := range ready {
		var changed bool
		var err error
		if port := s.devices[name].Attrs(); sites[name] != nil {
			changed, err = hook.Set(s.tc, port.Index, hook.Ingress, member.Steer(port.HardwareAddr, sites[name]))
		} else if isReady {
			changed, err = hook.Remove(s.tc, port.Index, hook.Ingress)
		}
		if s.note("port "+name, err); changed {
			s.changed("the members of %s", name)
		}
	}
}

// checkShared refuses a port that is no Ethernet, is the way to the router, or has a VLAN already that a site is to get.
func (s *pass) checkShared() {
	type vlan struct{ port, id int }
	others := make(map[vlan]string)
	for name, d := range s.devices {
		if v, ok := d.(*netlink.Vlan); ok && !ours(v.Group) && v.VlanProtocol == netlink.VLAN_PROTOCOL_8021Q {
			others[vlan{v.ParentIndex, v.VlanId}] = name
		}
	}
	for name := range sharedPorts(s.Layout) {
		if port, ok := s.claim(name, nil); ok && port.Attrs().EncapType != "ether" {
			s.note("port "+name, errors.New("it is no Ethernet, so it can't be shared; name another port"))
		} else if ok && slices.ContainsFunc(s.addresses[port.Attrs().Index], func(a address) bool { return !a.ours && a.Addr() == s.Address }) {
			s.note("port "+name, fmt.Errorf("it has the router's address %v, and a shared port is closed to VNS; move that to lo, or name another port", s.Address))
		}
	}
	for _, n := range s.Nodes {
		for _, site := range n.Sites {
			if name, ok := others[vlan{s.index(site.Port), int(site.VLAN)}]; ok && site.VLAN != 0 {
				s.note("port "+site.Port, fmt.Errorf("it has VLAN %d already, as %s; remove that, or give site %q another", site.VLAN, name, site.Name))
			}
		}
	}
}

type vlanKind struct{ id int }

func (k vlanKind) build(attrs netlink.LinkAttrs, port int) netlink.Link {
	attrs.ParentIndex = port
	return &netlink.Vlan{LinkAttrs: attrs, VlanId: k.id}
}

func (k vlanKind) fits(have netlink.Link, port int) bool {
	v, ok := have.(*netlink.Vlan)
	return ok && v.VlanId == k.id && v.ParentIndex == port
}

type macvlanKind struct{}

func (macvlanKind) build(attrs netlink.LinkAttrs, port int) netlink.Link {
	attrs.ParentIndex = port
	return &netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_PRIVATE}
}

func (macvlanKind) fits(have netlink.Link, port int) bool {
	m, ok := have.(*netlink.Macvlan)
	return ok && m.ParentIndex == port
}

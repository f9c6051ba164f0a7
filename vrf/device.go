package vrf

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"net/netip"

	mdlayher "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
)

// A device is one that we make, as it should be.
type device struct {
	name, alias  string
	group        uint32
	mtu          int              // 0 leaves it alone
	mac          net.HardwareAddr // nil too
	master       string
	addresses    []netip.Prefix
	noSubnets    bool // its addresses bring no routes
	acceptsLocal bool // sources that are its VRF's own
	ipv6         bool
	peer         netip.Addr // a permanent neighbour
	redirect     *redirect
	action       *hook.Action      // at its egress
	strands      []*layout.Segment // over which it spreads what it sends; once it does, the FIB says how

	// What can't be changed once it is made.
	parent string
	kind   kind
}

// A kind knows how to make one sort of device on top of a parent.
type kind interface {
	build(attrs netlink.LinkAttrs, parent int) netlink.Link
	fits(have netlink.Link, parent int) bool
}

// A redirect hands all packets at one point to a point of another device.
type redirect struct {
	from     hook.Point
	device   string
	to       hook.Point
	isSwitch bool // once it is there, the FIB says where it leads
}

// wantedDevices lists parents before their children. It takes the shared ports that are ready.
func (s *pass) wantedDevices(shared map[string]bool) []device {
	var wanted []device
	for _, n := range s.Nodes {
		wanted = append(wanted, nodeDevices(n)...)
		for _, site := range n.Sites {
			if site.Number != 0 && shared[site.Port] {
				wanted = append(wanted, s.siteDevice(n, site))
			}
		}
	}
	for _, n := range s.Nodes {
		wanted = append(wanted, importDevices(n)...)
	}
	for _, u := range s.Uplinks {
		if shared[u.Port] {
			wanted = append(wanted, s.uplinkDevices(u)...)
		}
	}
	lines, detours := lineDevices(s.Layout)
	wanted = append(wanted, lines...)
	for _, segment := range s.Segments {
		if d := segmentDevice(segment); d.parent == "" || s.index(d.parent) != 0 {
			d.redirect = cmp.Or(detours[segment.Next], d.redirect)
			wanted = append(wanted, d)
		}
	}
	return wanted
}

// unfit names the devices that are in the way, as those are that must be made again.
func (s *pass) unfit(wanted []device) map[string]bool {
	unfit := make(map[string]bool)
	for name := range s.unwanted(wanted) {
		if s.devices[name].Attrs().Group == groupSiteDevice { // another may want its VLAN
			unfit[name] = true
		}
	}
	for _, d := range wanted {
		have, ok := s.devices[d.name]
		switch {
		case !ok || !unfit[d.parent] && d.kind.fits(have, s.index(d.parent)):
		case ours(have.Attrs().Group):
			unfit[d.name] = true
		default:
			// It is somebody else's. Making ours will fail, and say so.
			delete(s.devices, d.name)
		}
	}
	return unfit
}

func (s *pass) unwanted(wanted []device) map[string]bool {
	unwanted := make(map[string]bool)
	for name, have := range s.devices {
		if ours(have.Attrs().Group) {
			unwanted[name] = true
		}
	}
	for _, d := range wanted {
		delete(unwanted, d.name)
	}
	return unwanted
}

// deleteDevices deletes them as one group: the kernel waits out a grace period
// for each request, not for each device.
func (s *pass) deleteDevices(names map[string]bool) {
	if len(names) == 0 {
		return
	}
	note := func(what string, err error) {
		if !errors.Is(err, unix.ENODEV) { // it has gone with its port
			s.note(what, err)
		}
	}
	for name := range names {
		s.changed("device %s", name)
		note(name, s.nl.LinkSetGroup(s.devices[name], int(groupDoomed)))
		delete(s.devices, name)
	}
	_, err := s.request(unix.RTM_DELLINK, mdlayher.Acknowledge, make([]byte, unix.SizeofIfInfomsg),
		func(e *mdlayher.AttributeEncoder) { e.Uint32(unix.IFLA_GROUP, groupDoomed) })
	note("deleting devices", err)
}

// createDevices makes the missing ones, and leaves them down.
func (s *pass) createDevices(wanted []device) {
	for _, d := range wanted {
		if s.index(d.name) != 0 || d.parent != "" && s.index(d.parent) == 0 {
			continue
		}
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.Group, attrs.MTU, attrs.HardwareAddr = d.name, d.group, d.mtu, d.mac
		link := d.kind.build(attrs, s.index(d.parent))
		if err := s.nl.LinkAdd(link); err != nil {
			s.note("making "+d.name, err)
			continue
		}
		s.changed("device %s (%s)", d.name, d.alias)
		s.adopt(d.name)
		if pair, ok := link.(*netlink.Veth); ok {
			s.adopt(pair.PeerName)
		}
	}
}

// adopt takes note of a device that was just made.
func (s *pass) adopt(name string) {
	link, err := s.nl.LinkByName(name)
	if err == nil {
		s.devices[name], s.made[name] = link, true
	}
	s.note(name, err)
}

func (s *pass) adjustDevices(wanted []device) {
	for _, d := range wanted {
		if have, ok := s.devices[d.name]; ok {
			s.note(d.name, s.adjust(have, d))
		}
	}
	s.setNeighbours(wanted)
}

// adjust changes what differs. It stops at the first failure, so that a device
// comes up only inside its VRF and with its redirect in place.
func (s *pass) adjust(link netlink.Link, d device) error {
	have := link.Attrs()
	differs := func(what string, is bool) bool {
		if is && !s.made[have.Name] {
			s.changed("the %s of %s", what, have.Name)
		}
		return is
	}
	steps := []struct {
		needed bool
		do     func() error
	}{
		{differs("group", have.Group != d.group), func() error { return s.nl.LinkSetGroup(link, int(d.group)) }},
		{differs("alias", d.alias != "" && have.Alias != d.alias), func() error { return s.nl.LinkSetAlias(link, d.alias) }},
		{differs("MTU", d.mtu != 0 && have.MTU != d.mtu), func() error { return s.nl.LinkSetMTU(link, d.mtu) }},
		// After the MTU: one that rises past 1280 switches IPv6 on again.
		{ours(d.group) || d.ipv6, func() error { return setIPv6(have.Name, d) }},
		{d.acceptsLocal, func() error { return s.set("ipv4/conf/"+have.Name+"/accept_local", func(int) int { return 1 }) }},
		{differs("MAC", d.mac != nil && !bytes.Equal(have.HardwareAddr, d.mac)), func() error { return s.nl.LinkSetHardwareAddr(link, d.mac) }},
		{d.master != "" && s.index(d.master) == 0, func() error { return unix.ENODEV }},
		{differs("VRF", have.MasterIndex != s.index(d.master)), func() error { return s.nl.LinkSetMasterByIndex(link, s.index(d.master)) }},
		{d.redirect != nil && s.index(d.redirect.device) != 0, func() error {
			changed, err := s.setRedirect(have.Index, d.redirect)
			differs("redirect", changed)
			return err
		}},
		{d.strands != nil, func() error {
			changed, err := hook.Set(s.tc, have.Index, hook.Egress, hook.Spread(wheelOf(d.strands, s.index)))
			differs("spread", changed)
			return err
		}},
		{d.action != nil, func() error {
			changed, err := hook.Set(s.tc, have.Index, hook.Egress, *d.action)
			differs("action", changed)
			return err
		}},
		{true, func() error {
			// Going down, which joining a VRF does too, has cost it any of IPv6.
			cycled := have.MasterIndex != s.index(d.master) || have.Flags&net.FlagUp == 0
			changed, err := s.setAddresses(have.Index, d, cycled)
			differs("addresses", changed)
			return err
		}},
		{differs("state", have.Flags&net.FlagUp == 0), func() error { return s.nl.LinkSetUp(link) }},
	}
	for _, step := range steps {
		if step.needed {
			if err := step.do(); err != nil {
				return err
			}
		}
	}
	var table uint32
	if vrf, ok := s.devices[cmp.Or(d.master, have.Name)].(*netlink.Vrf); ok {
		table = vrf.Table
	}
	s.addressRoutes = append(s.addressRoutes, addressRoutes(have.Index, table, d)...)
	s.ready[have.Name] = true
	return nil
}

func (s *pass) setRedirect(device int, r *redirect) (changed bool, err error) {
	if !r.isSwitch {
		return hook.Set(s.tc, device, r.from, hook.Redirect(s.index(r.device), r.to))
	}
	if _, ok := hook.Target(s.tc, device); ok {
		return false, nil
	}
	return hook.Set(s.tc, device, r.from, hook.Switch(device, s.index(r.device)))
}

package vrf

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

const metricSubnet6 = 256 // the kernel's

// addressRoutes returns those that the kernel makes for a device's addresses.
// Table 0 is for a device outside any VRF.
func addressRoutes(index int, table uint32, d device) (routes []netlink.Route) {
	local, main := int(table), int(table)
	if table == 0 {
		local, main = unix.RT_TABLE_LOCAL, unix.RT_TABLE_MAIN
	}
	for _, a := range d.addresses {
		if a.Addr().Is6() {
			if !a.IsSingleIP() && !d.noSubnets {
				routes = append(routes, netlink.Route{Table: main, Protocol: unix.RTPROT_KERNEL, Priority: metricSubnet6, LinkIndex: index, Dst: kernel.IPNet(a.Masked())})
			}
			continue
		}
		add := func(table, kind int, scope netlink.Scope, to netip.Prefix) {
			routes = append(routes, netlink.Route{
				Table: table, Type: kind, Scope: scope, Protocol: unix.RTPROT_KERNEL,
				LinkIndex: index, Dst: kernel.IPNet(to), Src: a.Addr().AsSlice(),
			})
		}
		add(local, unix.RTN_LOCAL, netlink.SCOPE_HOST, netip.PrefixFrom(a.Addr(), 32))
		if a.Bits() < 32 && !d.noSubnets {
			add(main, unix.RTN_UNICAST, netlink.SCOPE_LINK, a.Masked())
		}
		if a.Bits() < 31 {
			add(local, unix.RTN_BROADCAST, netlink.SCOPE_LINK, netip.PrefixFrom(rangeOf(a).Last, 32))
		}
	}
	return routes
}

// restoreAddressRoutes puts back those that somebody has deleted. The kernel
// would do so only if the device went down and up.
func (s *pass) restoreAddressRoutes(have []netlink.Route) {
	type identity struct {
		table, device int
		prefix        netip.Prefix
	}
	identify := func(r netlink.Route) identity {
		key, _ := parseRoute(r)
		return identity{r.Table, r.LinkIndex, key.prefix}
	}
	there := make(map[identity]bool, len(have))
	for _, r := range have {
		there[identify(r)] = true
	}
	for _, r := range s.addressRoutes {
		if id := identify(r); !there[id] {
			there[id] = true
			s.changed("route %s in table %d", id.prefix, id.table)
			// Not in place of another's: two ports may be on one subnet.
			if err := s.nl.RouteAppend(&r); !errors.Is(err, unix.EEXIST) {
				s.note("restoring the route to "+id.prefix.String(), err)
			}
		}
	}
}

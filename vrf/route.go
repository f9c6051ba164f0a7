package vrf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A route's protocol says that it is ours, and which of our parts keeps it.
const (
	protocolPlan    netlink.RouteProtocol = 86
	protocolLearned netlink.RouteProtocol = 87
)

const (
	metricPlan    = 10
	metricLearned = 20
	// Worse than any route that FRR can install, so that only a miss ends here.
	metricUnreachable = 4278198272
)

// ProviderMetric is that of learned routes in the main table. Whatever the
// provider's own routing offers wins against it.
const ProviderMetric = 1 << 30

// A routeKey is what the kernel tells routes apart by.
type routeKey struct {
	table  uint32
	prefix netip.Prefix
	metric int
}

func (k routeKey) String() string { return fmt.Sprintf("route %s in table %d", k.prefix, k.table) }

type nextHop struct {
	device          int
	gateway, source netip.Addr
	onLink          bool // though no route leads to the gateway
}

// sealTables ends each table with an unreachable default, since a miss would
// fall through to the main table. It runs before any device joins a new VRF.
func (s *pass) sealTables() {
	have, err := s.listRoutes(protocolPlan)
	if err == nil {
		err = s.syncRoutes(have, s.seals(), func(routeKey) bool { return false })
	}
	s.note("sealing tables", err)
}

func (s *pass) seals() map[routeKey]nextHop {
	seals := make(map[routeKey]nextHop)
	seal := func(vrfs ...layout.VRF) {
		for _, vrf := range vrfs {
			for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
				seals[routeKey{vrf.Table, netip.PrefixFrom(all, 0), metricUnreachable}] = nextHop{}
			}
		}
	}
	for _, n := range s.Nodes {
		seal(n.Transit, n.Access)
	}
	for _, u := range s.Uplinks {
		seal(u.VRF, u.Back)
	}
	return seals
}

// addNodeRoutes adds those that need no protocol: to the networks behind the sites that
// are attached, through doors, and into tunnels.
func (s *pass) addNodeRoutes(n *layout.Node, wanted map[routeKey]nextHop) {
	key := func(p netip.Prefix) routeKey { return routeKey{n.Access.Table, p, metricPlan} }
	var source netip.Addr // what a customer's traceroute shows for this node
	for _, site := range n.Sites {
		if !s.ready[n.SiteDevice(site)] {
			continue
		}
		if i := slices.IndexFunc(site.Addresses, func(p netip.Prefix) bool { return p.Addr().Is4() }); i >= 0 && !source.IsValid() {
			source = site.Addresses[i].Addr()
		}
		for _, r := range routesTo(site) {
			wanted[key(r.Prefix)] = nextHop{device: s.index(n.SiteDevice(site)), gateway: r.Gateway, onLink: site.Members != nil && r.Gateway.IsValid()}
		}
	}
	for _, d := range n.Doors {
		for _, p := range d.Prefixes {
			if s.ready[d.Device] {
				wanted[key(p)] = s.throughDoor(d.Device, p)
			}
		}
	}
	for _, t := range n.Tunnels {
		for _, p := range t.Prefixes {
			if tunnel := s.index(t.Device); tunnel != 0 && p.Addr().Is4() {
				wanted[key(p)] = nextHop{device: tunnel, source: source}
			} else if tunnel != 0 { // IPv6 would refuse the address of a port that has no carrier
				wanted[key(p)] = nextHop{device: tunnel}
			}
		}
	}
}

// routesTo returns those of a site that its addresses don't bring.
func routesTo(site vpn.Site) (routes []vpn.SiteRoute) {
	if site.Members == nil {
		return site.Routes
	}
	for _, p := range site.Members {
		holds := func(q netip.Prefix) bool { return q.Bits() <= p.Bits() && q.Contains(p.Addr()) }
		route := vpn.SiteRoute{Prefix: p}
		for _, r := range site.Routes { // the longest comes last
			if holds(r.Prefix) && !slices.ContainsFunc(site.Addresses, holds) {
				route.Gateway = r.Gateway
			}
		}
		routes = append(routes, route)
	}
	return routes
}

func (s *pass) setPlannedRoutes() {
	wanted := s.seals()
	for _, n := range s.Nodes {
		s.addNodeRoutes(n, wanted)
	}
	s.note("rules", kernel.SetRules(s.nl, backPreference, s.addUplinkRoutes(wanted), s.tell))
	have, err := s.listRoutes(protocolPlan, unix.RTPROT_KERNEL)
	if err == nil {
		s.restoreAddressRoutes(have) // gateways are found through them
		err = s.syncRoutes(have, wanted, func(routeKey) bool { return true })
	}
	s.note("routes", err)
}

// syncRoutes installs the wanted routes, and then removes the plan's others
// where prune allows it. It empties wanted.
func (f *Forwarder) syncRoutes(have []netlink.Route, wanted map[routeKey]nextHop, prune func(routeKey) bool) error {
	var stale []routeKey
	for _, r := range have {
		if r.Protocol != protocolPlan {
			continue
		}
		key, hop := parseRoute(r)
		if want, ok := wanted[key]; ok && want == hop {
			delete(wanted, key)
		} else if !ok && prune(key) {
			stale = append(stale, key)
		}
	}

	var errs []error
	for key, hop := range wanted {
		r := key.route()
		r.LinkIndex, r.Gw, r.Src = hop.device, hop.gateway.AsSlice(), hop.source.AsSlice()
		if hop.onLink {
			r.Flags = unix.RTNH_F_ONLINK
		}
		if hop.device == 0 {
			r.Type = unix.RTN_UNREACHABLE
		}
		// A kernel that was booted without IPv6 needs no seal against it.
		if err := f.nl.RouteReplace(r); err == nil {
			f.changed("%v", key)
		} else if key.prefix.Addr().Is4() || !errors.Is(err, unix.EOPNOTSUPP) {
			errs = append(errs, fmt.Errorf("adding %s to table %d: %w", key.prefix, key.table, err))
		}
	}
	for _, key := range stale {
		r := key.route()
		r.Scope = unix.RT_SCOPE_NOWHERE // any
		f.changed("%v", key)
		if err := f.nl.RouteDel(r); err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("removing %s from table %d: %w", key.prefix, key.table, err))
		}
	}
	return errors.Join(errs...)
}

// listRoutes has the kernel pick by protocol, since delegates and the provider may have millions.
func (f *Forwarder) listRoutes(protocols ...netlink.RouteProtocol) (all []netlink.Route, err error) {
	for _, protocol := range protocols {
		routes, err := kernel.Dump(func() ([]netlink.Route, error) {
			return f.strict.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Protocol: protocol}, netlink.RT_FILTER_TABLE)
		})
		if err != nil {
			return nil, fmt.Errorf("listing routes: %w", err)
		}
		all = append(all, routes...)
	}
	return all, nil
}

func (k routeKey) route() *netlink.Route {
	return &netlink.Route{Table: int(k.table), Dst: kernel.IPNet(k.prefix), Priority: k.metric, Protocol: protocolPlan}
}

func parseRoute(r netlink.Route) (routeKey, nextHop) {
	if r.Dst == nil { // multicast and MPLS
		return routeKey{}, nextHop{}
	}
	bits, _ := r.Dst.Mask.Size()
	key := routeKey{uint32(r.Table), netip.PrefixFrom(kernel.Addr(r.Dst.IP), bits), r.Priority}
	if r.Type == unix.RTN_UNREACHABLE {
		return key, nextHop{} // IPv6 shows these on lo
	}
	return key, nextHop{r.LinkIndex, kernel.Addr(r.Gw), kernel.Addr(r.Src), r.Flags&unix.RTNH_F_ONLINK != 0}
}

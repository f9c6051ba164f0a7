package vrf

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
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

// A Route is an IPv4 route.
type Route struct {
	Table   uint32
	Prefix  netip.Prefix
	Device  string     // empty makes the prefix unreachable
	Gateway netip.Addr // optional
	Source  netip.Addr // of the router's own packets; optional
}

// A routeKey is what the kernel tells routes apart by.
type routeKey struct {
	table  uint32
	prefix netip.Prefix
	metric int
}

type nextHop struct {
	device          int
	gateway, source netip.Addr
}

// SetRoutes makes routes the learned ones in the tables that owns says yes to.
// They displace only a route that has their own metric.
func (f *Forwarder) SetRoutes(routes []Route, owns func(table uint32) bool) error {
	devices, err := kernel.Devices(f.nl)
	if err != nil {
		return err
	}
	wanted := make(map[routeKey]nextHop, len(routes))
	for _, r := range routes {
		metric := metricLearned
		if r.Table == unix.RT_TABLE_MAIN {
			metric = ProviderMetric
		}
		key := routeKey{r.Table, r.Prefix, metric}
		if d, ok := devices[r.Device]; ok {
			wanted[key] = nextHop{d.Attrs().Index, r.Gateway, r.Source}
		} else if r.Device == "" {
			wanted[key] = nextHop{}
		}
	}
	have, err := f.listRoutes(netlink.FAMILY_V4)
	if err != nil {
		return err
	}
	return f.syncRoutes(protocolLearned, have, wanted, func(k routeKey) bool { return owns(k.table) })
}

// Routes reads the unicast and unreachable routes of every table, whoever put
// them there.
func (f *Forwarder) Routes() ([]Route, error) {
	devices, err := kernel.Devices(f.nl)
	if err != nil {
		return nil, err
	}
	names := make(map[int]string, len(devices))
	for name, d := range devices {
		names[d.Attrs().Index] = name
	}
	all, err := f.listRoutes(netlink.FAMILY_V4)
	var routes []Route
	for _, r := range all {
		if r.Type == unix.RTN_UNICAST || r.Type == unix.RTN_UNREACHABLE {
			key, hop := parseRoute(r)
			routes = append(routes, Route{key.table, key.prefix, names[hop.device], hop.gateway, hop.source})
		}
	}
	return routes, err
}

// sealTables ends each table with an unreachable default, since a miss would
// fall through to the main table. It runs before any device joins a new VRF.
func (s *pass) sealTables() {
	have, err := s.listRoutes(netlink.FAMILY_ALL)
	if err == nil {
		err = s.syncRoutes(protocolPlan, have, s.seals(), func(routeKey) bool { return false })
	}
	s.note("sealing tables", err)
}

func (s *pass) seals() map[routeKey]nextHop {
	seals := make(map[routeKey]nextHop)
	for _, n := range s.Nodes {
		for _, table := range []uint32{n.Transit.Table, n.Access.Table} {
			for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
				seals[routeKey{table, netip.PrefixFrom(all, 0), metricUnreachable}] = nextHop{}
			}
		}
	}
	return seals
}

// setPlannedRoutes installs the routes that need no protocol: to the networks
// behind the attached ports, and into tunnels.
func (s *pass) setPlannedRoutes(attached map[string]bool) {
	wanted := s.seals()
	for _, n := range s.Nodes {
		var source netip.Addr // what a customer's traceroute shows for this node
		for _, site := range n.Sites {
			if !attached[site.Port] {
				continue
			}
			if !source.IsValid() {
				source = site.Addresses[0].Addr()
			}
			for _, r := range site.Routes {
				wanted[routeKey{n.Access.Table, r.Prefix, metricPlan}] = nextHop{device: s.index(site.Port), gateway: r.Gateway}
			}
		}
		for _, t := range n.Tunnels {
			if tunnel := s.index(t.Device); tunnel != 0 {
				for _, p := range t.Prefixes {
					wanted[routeKey{n.Access.Table, p, metricPlan}] = nextHop{device: tunnel, source: source}
				}
			}
		}
	}
	have, err := s.listRoutes(netlink.FAMILY_ALL)
	if err == nil {
		s.restoreAddressRoutes(have) // gateways are found through them
		err = s.syncRoutes(protocolPlan, have, wanted, func(routeKey) bool { return true })
	}
	s.note("routes", err)
}

// syncRoutes installs the wanted routes, and then removes the protocol's others
// where prune allows it. It empties wanted.
func (f *Forwarder) syncRoutes(protocol netlink.RouteProtocol, have []netlink.Route, wanted map[routeKey]nextHop, prune func(routeKey) bool) error {
	var stale []routeKey
	for _, r := range have {
		if r.Protocol != protocol {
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
		r := key.route(protocol)
		r.LinkIndex, r.Gw, r.Src = hop.device, hop.gateway.AsSlice(), hop.source.AsSlice()
		if hop.device == 0 {
			r.Type = unix.RTN_UNREACHABLE
		}
		// A kernel that was booted without IPv6 needs no seal against it.
		if err := f.nl.RouteReplace(r); err == nil {
			f.changed("route %s in table %d", key.prefix, key.table)
		} else if key.prefix.Addr().Is4() || !errors.Is(err, unix.EOPNOTSUPP) {
			errs = append(errs, fmt.Errorf("adding %s to table %d: %w", key.prefix, key.table, err))
		}
	}
	for _, key := range stale {
		r := key.route(protocol)
		r.Scope = unix.RT_SCOPE_NOWHERE // any
		f.changed("route %s in table %d", key.prefix, key.table)
		if err := f.nl.RouteDel(r); err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("removing %s from table %d: %w", key.prefix, key.table, err))
		}
	}
	return errors.Join(errs...)
}

func (f *Forwarder) listRoutes(family int) ([]netlink.Route, error) {
	routes, err := kernel.Dump(func() ([]netlink.Route, error) {
		return f.nl.RouteListFiltered(family, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	})
	if err != nil {
		return nil, fmt.Errorf("listing routes: %w", err)
	}
	return routes, nil
}

func (k routeKey) route(protocol netlink.RouteProtocol) *netlink.Route {
	return &netlink.Route{Table: int(k.table), Dst: kernel.IPNet(k.prefix), Priority: k.metric, Protocol: protocol}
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
	return key, nextHop{r.LinkIndex, kernel.Addr(r.Gw), kernel.Addr(r.Src)}
}

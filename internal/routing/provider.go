package routing

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// providerRoutes leads to the other routers, to their links, and to the controller.
//
// It counts hops, and reaches a link by its nearer end. So the way between the
// controller and a new router, which has only a link's address, passes routers
// that are nearer than that one, and they can all join before it.
func providerRoutes(p *vpn.Plan, down map[string]bool, controllers []netip.AddrPort) (source netip.Addr, routes []vrf.Destination) {
	paths := spf.Routers(p.Router, p.Links, down)
	owner := make(map[netip.Prefix]string)
	var attached []netip.Addr
	for _, l := range p.Links {
		near, far := l.Ends[0], l.Ends[1]
		if !down[l.Name] && (near.Router == p.Router || far.Router == p.Router) {
			attached = append(attached, near.Address.Addr(), far.Address.Addr())
		}
		a, reachable := paths[near.Router]
		if b, ok := paths[far.Router]; ok && (!reachable || b.Cost < a.Cost) {
			near = far
		}
		owner[near.Address.Masked()] = near.Router
	}
	for _, c := range controllers {
		onLink := slices.ContainsFunc(p.Links, func(l vpn.Link) bool { return l.Ends[0].Address.Contains(c.Addr()) })
		if !c.Addr().IsLoopback() && !onLink {
			owner[host(c.Addr())] = p.Controller
		}
	}
	for _, r := range p.Routers {
		// One on a link of ours is reached there, or its echoes would return on another.
		if !slices.Contains(attached, r.Address) {
			owner[host(r.Address)] = r.Name
		}
		if r.Name == p.Router {
			source = r.Address // connections from it outlive any one link
		}
	}

	for prefix, router := range owner {
		path, ok := paths[router]
		if !ok || router == p.Router || prefix.Addr().Is6() != source.Is6() {
			continue
		}
		here, next := p.Links[path.First[0]].Ends[0], p.Links[path.First[0]].Ends[1]
		if next.Router == p.Router {
			here, next = next, here
		}
		routes = append(routes, vrf.Destination{Hops: []vrf.Hop{{Device: here.Port, Gateway: next.Address.Addr()}}, Prefixes: []netip.Prefix{prefix}})
	}
	return source, routes
}

package controller

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

const (
	routesTimeout = 10 * time.Second
	traceTimeout  = 2 * time.Minute

	defaultInterval = time.Second
	longestInterval = time.Minute
)

// ask puts a question to the router of one of v's nodes.
func ask[T any](c *controller, v vpn.VPN, node string, f func(api.InspectorClient, vpn.Node) (*T, error)) (*T, error) {
	n, err := findNode(v, node)
	if err != nil {
		return nil, err
	}
	r, err := c.current().router(n.Router)
	if err != nil {
		return nil, err
	}
	if !c.who().members[r.Name].joined() {
		return nil, connect.NewError(connect.CodeUnavailable, fmt.Errorf("router %q has not joined; start `vns router` on it", r.Name))
	}
	answer, err := f(c.routers.inspector(r), n)
	if connect.CodeOf(err) == connect.CodeFailedPrecondition {
		return nil, refusal("%s", rpc.Reason(err))
	} else if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable, fmt.Errorf("router %q: %s", r.Name, rpc.Reason(err)))
	}
	return answer, nil
}

// Routes implements [api.ControllerHandler].
func (c *controller) Routes(ctx context.Context, req *api.RoutesRequest) (*api.RoutesResponse, error) {
	v, err := c.current().vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, routesTimeout)
	defer cancel()
	return ask(c, v, req.Node, func(router api.InspectorClient, n vpn.Node) (*api.RoutesResponse, error) {
		return router.Routes(ctx, &api.RoutesRequest{Vpn: v.Name, Node: n.Name})
	})
}

// Trace implements [api.ControllerHandler].
func (c *controller) Trace(ctx context.Context, req *api.TraceRequest) (*api.TraceResponse, error) {
	v, err := c.current().vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	from, to, err := findSites(v, req.From, req.To)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, traceTimeout)
	defer cancel()
	between := func(ctx context.Context, from vpn.Site) (*api.TraceResponse, error) {
		return ask(c, v, from.Node, func(router api.InspectorClient, _ vpn.Node) (*api.TraceResponse, error) {
			return router.Trace(ctx, &api.TraceRequest{Vpn: v.Name, From: from.Name, To: to.Name})
		})
	}
	trace, err := between(ctx, from)
	if err != nil {
		return nil, err
	}
	if trace.Reached {
		// Only the far router sees the site's port. If its daemon is away, the probes must do.
		brief, cancel := context.WithTimeout(ctx, reportTimeout)
		defer cancel()
		if last, err := between(brief, to); err == nil {
			trace.Reached, trace.Problem = last.Reached, last.Problem
		}
	}

	target := class.AddressAt(to, netip.IPv4Unspecified())
	if !target.IsValid() || !class.AddressAt(from, target).IsValid() {
		target = class.AddressAt(to, netip.IPv6Unspecified())
	}
	if far, err := findNode(v, to.Node); err == nil && v.Encryption != vpn.Unencrypted {
		target = far.Loopback
	}
	for i := 1; i < len(trace.Hops); i++ {
		hop := trace.Hops[i]
		for j, path := range c.pathsBetween(ctx, v, trace.Hops[i-1].Node, hop.Node, target) {
			if crossed := path[1:max(1, len(path)-1)]; j == 0 {
				hop.Crossed = crossed
			} else {
				hop.OrCrossed = append(hop.OrCrossed, &api.Crossing{Routers: crossed})
			}
		}
	}
	return trace, nil
}

// pathsBetween returns the routers that packets for target may pass from one node to
// the next. Probes can't see those. Among parallel, protected or split virtual links, the
// sending node's table tells which are in use.
func (c *controller) pathsBetween(ctx context.Context, v vpn.VPN, from, to string, target netip.Addr) [][]string {
	var paths [][]string
	for _, link := range v.Links {
		for _, l := range link.Paths() {
			switch l.Between {
			case [2]string{from, to}:
				paths = append(paths, l.Path)
			case [2]string{to, from}:
				paths = append(paths, slices.Clone(l.Path))
				slices.Reverse(paths[len(paths)-1])
			}
		}
	}
	if len(paths) < 2 {
		return paths
	}
	paths = nil
	longest := -1
	table, _ := c.Routes(ctx, &api.RoutesRequest{Vpn: v.Name, Node: from}) // without it, the path is left out
	for _, r := range table.GetRoutes() {
		// Longer prefixes come later.
		if p, err := netip.ParsePrefix(r.Prefix); err == nil && p.Contains(target) && r.Via == to && r.Path != nil {
			if p.Bits() > longest {
				paths, longest = nil, p.Bits()
			}
			paths = append(paths, r.Path)
			for _, other := range r.MorePaths {
				paths = append(paths, other.Routers)
			}
		}
	}
	slices.SortFunc(paths, slices.Compare)
	return slices.CompactFunc(paths, slices.Equal)
}

// Stats implements [api.ControllerHandler].
func (c *controller) Stats(ctx context.Context, req *api.StatsRequest) (*api.StatsResponse, error) {
	rev := c.current()
	interval := cmp.Or(time.Duration(req.IntervalMs)*time.Millisecond, defaultInterval)
	if interval > longestInterval {
		return nil, refusal("the interval may be a minute at most")
	}
	question := &api.StatsRequest{IntervalMs: uint32(interval.Milliseconds())}
	if req.Vpn != "" {
		v, err := rev.vpn(req.Vpn)
		if err != nil {
			return nil, err
		}
		question.Vpn = v.Name
	}
	routers := c.joined(rev.network.Routers, func(name string) bool {
		return question.Vpn == "" || slices.ContainsFunc(rev.plans[name].VPNs, func(v vpn.VPN) bool { return v.Name == question.Vpn })
	})

	all := new(api.StatsResponse)
	for i, answer := range callEach(routers, func(r vpn.Router) *api.StatsResponse {
		ctx, cancel := context.WithTimeout(ctx, interval+reportTimeout)
		defer cancel()
		answer, _ := c.routers.inspector(r).Stats(ctx, question)
		return answer
	}) {
		if answer == nil {
			all.Offline = append(all.Offline, routers[i].Name)
		}
		all.Usage = append(all.Usage, answer.GetUsage()...)
	}
	slices.SortStableFunc(all.Usage, func(a, b *api.Usage) int { return cmp.Compare(a.Link, b.Link) })
	return all, nil
}

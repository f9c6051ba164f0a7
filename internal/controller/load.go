package controller

import (
	"cmp"
	"context"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/vpn"
)

// routerPace is the time that each router adds between two rounds of questions to all, which
// cross the controller's own link.
const routerPace = 50 * time.Millisecond

// figures is what the controller knows of the routers' counters.
type figures struct {
	ledger ledger
	latest shared[question, api.LatestResponse]
	steps  shared[question, recentSteps]
}

// A question is one to a router, whose answer can be shared.
type question struct {
	router       string
	life         string
	totals       bool
	link         uint16
	cursor, step int64
}

// latest asks routers about a VPN or, given none, about their links.
func (c *controller) latest(routers []vpn.Router, of life, totals bool) []*api.LatestResponse {
	fresh := max(time.Second, time.Duration(len(routers))*routerPace)
	p := patience{fresh: fresh, good: fresh + 2*reportTimeout, wait: 200 * time.Millisecond, listen: time.Second}
	return callEach(routers, func(r vpn.Router) *api.LatestResponse {
		return c.figures.latest.get(c.term, question{router: r.Name, life: of.key(), totals: totals}, p, func(ctx context.Context, _ *api.LatestResponse) (*api.LatestResponse, error) {
			return c.routers.inspector(r).Latest(ctx, &api.LatestRequest{VpnId: uint32(of.ID), AgeMs: time.Since(of.Born).Milliseconds(), Totals: totals})
		})
	})
}

// carriers returns the routers that have joined, and have one of the nodes or carry one of the virtual links.
func (c *controller) carriers(nodes []vpn.Node, links ...vpn.VirtualLink) []vpn.Router {
	names := make(map[string]bool)
	for _, n := range nodes {
		names[n.Router] = true
	}
	for _, l := range links {
		for _, path := range l.Paths() {
			for _, name := range path.Path {
				names[name] = true
			}
		}
	}
	return c.joined(c.current().network.Routers, func(name string) bool { return names[name] })
}

// Load implements [api.ControllerHandler].
func (c *controller) Load(_ context.Context, req *api.LoadRequest) (*api.LoadResponse, error) {
	provider := make(chan *api.LoadResponse, 1)
	go func() { provider <- c.linkLoad(req.Totals) }()
	if req.Vpn == "" {
		return <-provider, nil
	}
	links, err := c.virtualLinkLoad(req.Vpn)
	if err != nil {
		return nil, err
	}
	load := <-provider
	load.VirtualLinks = links
	return load, nil
}

func (c *controller) linkLoad(totals bool) *api.LoadResponse {
	n, load := c.current().network, new(api.LoadResponse)
	sums := make(map[string]*api.VPNLoad)
	for _, v := range n.VPNs {
		if totals {
			sums[v.Name] = &api.VPNLoad{Vpn: v.Name}
			load.Vpns = append(load.Vpns, sums[v.Name])
			for _, l := range v.Links {
				sums[v.Name].Guaranteed += 2 * float64(l.Bandwidth)
			}
		}
	}
	routers, sent := c.joined(n.Routers, func(string) bool { return true }), make(map[[2]string]*api.LinkLoad)
	for i, answer := range c.latest(routers, life{}, totals) {
		for _, l := range answer.GetLinks() {
			sent[[2]string{l.Link, routers[i].Name}] = l
		}
		for _, v := range answer.GetVpns() {
			if sum := sums[v.Vpn]; sum != nil {
				sum.Rate, sum.Drops = sum.Rate+v.Rate, sum.Drops+v.Drops
			}
		}
	}
	for _, l := range n.Links {
		for side, end := range l.Ends {
			if got := sent[[2]string{l.Name, end.Router}]; got != nil {
				load.Links = append(load.Links, &api.LinkLoad{Link: l.Name, From: end.Router, To: l.Ends[1-side].Router, Bandwidth: float64(l.Bandwidth), Rate: got.Rate, Drops: got.Drops})
			}
		}
	}
	return load
}

func (c *controller) virtualLinkLoad(name string) (all []*api.VirtualLinkLoad, err error) {
	v, of, err := c.lifeOnRouters(name)
	if err != nil {
		return nil, err
	}
	routers, sheet, states := c.carriers(nil, v.Links...), make(tally.Sheet), make(map[string]map[uint32]string)
	for i, answer := range c.latest(routers, of, false) {
		sheet.Add(tally.SheetOf(answer.GetTracks()).Of(of.VPN))
		states[routers[i].Name] = answer.GetStates()
	}
	for _, l := range v.Links {
		ends := [2]string{states[l.Path[0]][uint32(l.Number)], states[l.Path[len(l.Path)-1]][uint32(l.Number)]}
		for side, k := range tally.Directions(&v, &l) {
			state := cmp.Or(ends[side], api.Unknown)
			if far := ends[1-side]; state == api.Unknown && (far == api.Down || far == api.Drill) {
				state = far
			}
			all = append(all, sheet.Load(&v, &l, k, state))
		}
	}
	return all, nil
}

// Load implements [api.ControllerHandler]. A tenant's call asks nothing about links.
func (g guarded) Load(ctx context.Context, req *api.LoadRequest) (*api.LoadResponse, error) {
	if callerOf(ctx).role != tenant {
		return g.controller.Load(ctx, req)
	}
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.LoadResponse, error) {
		links, err := g.virtualLinkLoad(req.Vpn)
		load, sum := &api.LoadResponse{VirtualLinks: links}, &api.VPNLoad{Vpn: req.Vpn}
		for _, l := range links {
			sum.Guaranteed, sum.Rate, sum.Drops = sum.Guaranteed+l.Guaranteed, sum.Rate+l.Rate, sum.Drops+l.Drops
		}
		if req.Totals {
			load.Vpns = []*api.VPNLoad{sum}
		}
		return load, err
	}, whole)
}

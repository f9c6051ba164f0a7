package vpn

import (
	"slices"

	"github.com/vns-router/vns/vpn/internal/embed"
)

// An embedding is one question to the embedder: the floating nodes that have no
// router yet, and the virtual links that a ledger has no path for.
type embedding struct {
	*compiler
	base  *ledger
	nodes []*nodeDecl
	open  []*virtualLinkDecl

	fit     *embed.Fit
	refusal *embed.Refusal
}

// embed searches for all of those together. If it finds a fit, it gives the nodes their routers.
func (c *compiler) embed(links []*virtualLinkDecl, base *ledger) *embedding {
	e := &embedding{compiler: c, base: base}
	p := embed.Problem{Graph: c.topology.graph, Routers: e.routerRoom(), Paths: maxStrands, Least: int64(minRate)}
	for _, link := range c.topology.links {
		p.Links = append(p.Links, embed.Room{Capacity: int64(link.reservable()), Free: int64(base.room(link))})
	}
	index := make(map[*nodeDecl]int)
	number := func(n *nodeDecl) int {
		if _, ok := index[n]; !ok {
			index[n], e.nodes = len(e.nodes), append(e.nodes, n)
			p.Nodes = append(p.Nodes, embed.Node{Router: indexOf(n.router), Was: indexOf(c.previousRouter(n)), CPU: int64(n.vpn.reservedCPU())})
		}
		return index[n]
	}
	for _, n := range c.floating {
		number(n)
	}
	for _, l := range links {
		if l.sound && base.holds[l] == nil {
			d := l.demand(&c.topology)
			d.Nodes = [2]int{number(l.nodes[0]), number(l.nodes[1])}
			e.open, p.Demands = append(e.open, l), append(p.Demands, d)
		}
	}
	if e.fit, e.refusal = embed.Solve(p); e.fit != nil {
		for i, n := range e.nodes {
			n.seat(c.routers[e.fit.Routers[i]])
		}
	}
	return e
}

func indexOf(r *routerDecl) int {
	if r == nil {
		return embed.Anywhere
	}
	return r.index
}

func (e *embedding) routerRoom() []embed.Router {
	room := make([]embed.Router, len(e.routers))
	for i, r := range e.routers {
		room[i] = embed.Router{Nodes: min(int64(r.maxNodes), embed.Unlimited), CPU: int64(AllCPU), Internal: embed.Room{Free: embed.Unlimited}}
		if r.Internal != 0 {
			room[i].Internal = embed.Room{Capacity: int64(r.Internal), Free: int64(r.Internal - e.base.internal[i])}
		}
	}
	for _, v := range e.vpns {
		cpu := int64(v.reservedCPU())
		for _, n := range v.nodes {
			if n.router != nil {
				r := &room[n.router.index]
				r.Nodes, r.CPU = max(r.Nodes-1, 0), max(r.CPU-cpu, 0)
			}
		}
	}
	return room
}

func (l *virtualLinkDecl) demand(t *topology) embed.Demand {
	d := embed.Demand{Rate: int64(l.bandwidth.Rate), MaxDelay: int64(l.maxDelay), Protect: l.protect, Split: l.split}
	d.Apart = l.protect && (l.apart || !l.floats())
	for _, choices := range l.via {
		d.Via = append(d.Via, choices.indexes())
	}
	if l.bandwidth.Part == 0 && (l.limit.Part == 0 || !l.floats()) {
		return d
	}
	least := t.narrowest
	if from, to := l.nodes[0].router, l.nodes[1].router; from == nil || to == nil || from == to {
		least = min(least, t.leastInternal)
	}
	d.Rate = int64(l.bandwidth.Of(least))
	d.Sized = func(capacity int64) int64 {
		if !l.floats() { // its rates are checked once it has its path
			return int64(max(l.bandwidth.Of(Rate(capacity)), 1))
		}
		if capacity == 0 || l.rateProblem(Rate(capacity)) != nil {
			return 0
		}
		return int64(l.bandwidth.Of(Rate(capacity)))
	}
	return d
}

func (l *virtualLinkDecl) floats() bool { return l.nodes[0].floating || l.nodes[1].floating }

// ledger adds the fit to the base. It returns nil if that is too many segments for a link.
func (e *embedding) ledger() *ledger {
	g := e.base
	for i, l := range e.open {
		if !g.reserveStreams(l, e.fit.Paths[i]) {
			return nil
		}
	}
	// The search has moved some for a reason that may have gone since.
	for changed, round := true, 0; changed && round < 8; round++ {
		changed = false
		for _, l := range e.open {
			changed = e.straighten(g, l) || changed
		}
	}
	g.refused = nil
	return g
}

// straighten gives l the path that it would choose beside all the others, and reports whether that is another.
func (e *embedding) straighten(g *ledger, l *virtualLinkDecl) bool {
	before := g.holds[l]
	g.release(l)
	e.choose(g, l)
	if holds := g.holds[l]; holds == nil || l.rateProblem(l.capacity(holds[0].path)) != nil {
		g.release(l)
		g.tryHolds(l, before)
	}
	return !slices.EqualFunc(before, g.holds[l], hold.equal)
}

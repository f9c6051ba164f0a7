package vpn

import (
	"cmp"
	"slices"
)

const maxSegments = 4_000_000

// A pass tries to place some of the virtual links that have no path yet.
type pass struct {
	only func(*virtualLinkDecl) bool
	try  func(*compiler, *ledger, *virtualLinkDecl)
}

func all(*virtualLinkDecl) bool      { return true }
func pinned(l *virtualLinkDecl) bool { return l.via != nil }

// fixed reports whether via leaves no choice, not even among parallel links.
func fixed(l *virtualLinkDecl) bool {
	return pinned(l) && !slices.ContainsFunc(l.via, func(choices path) bool { return len(choices) > 1 })
}

// Those with the least choice go first, and among equals, those that run already.
var (
	keepPaths = []pass{
		{pinned, (*compiler).keepUnchanged}, {pinned, (*compiler).keep}, {fixed, (*compiler).choose}, {pinned, (*compiler).choose},
		{all, (*compiler).keepUnchanged}, {all, (*compiler).keep}, {all, (*compiler).choose},
	}
	freshPaths   = []pass{{fixed, (*compiler).choose}, {pinned, (*compiler).choose}, {all, (*compiler).choose}}
	runningOnly  = []pass{{all, (*compiler).keepUnchanged}, {all, (*compiler).keep}}
	runningFirst = slices.Concat(runningOnly[:1], keepPaths)
)

// admit gives each floating node a router, and each virtual link a path on which its bandwidth is reserved.
func (c *compiler) admit() {
	links, running := c.virtualLinks(), len(c.previous.VPNs) > 0
	g := c.arrange(links, running && !c.rebalance)
	fresh := g
	if g.misfit != nil && running {
		switch other := c.arrange(links, c.rebalance); {
		case !c.rebalance:
			fresh = other
		case other.misfit == nil:
			g = other // as it runs is better than not at all
		}
	}
	for i, n := range c.floating {
		n.seat(g.seats[i])
	}
	c.refuse(g, fresh)
	for _, l := range links {
		var capacity Rate
		if holds := g.holds[l]; holds != nil {
			capacity = l.capacity(holds[0].path)
			l.settle(holds, capacity)
		}
		if report := l.rateProblem(capacity); report != nil {
			report()
		}
	}
}

func (c *compiler) virtualLinks() (links []*virtualLinkDecl) {
	for _, v := range c.vpns {
		links = append(links, v.links...)
	}
	return links
}

// arrange places virtual links one at a time if that will do, and otherwise all together.
// With keep, the embedder moves nothing that runs.
func (c *compiler) arrange(links []*virtualLinkDecl, keep bool) (g *ledger) {
	defer func() {
		for _, n := range c.floating {
			g.seats = append(g.seats, n.router)
		}
	}()
	if c.seatRunning(keep) {
		if g = c.placeInTurn(links, keep); g.refused == nil || g.segments > maxSegments {
			return g
		}
	}
	base := c.newLedger()
	if keep {
		base = c.place(links, runningOnly)
	}
	e := c.embed(links, base)
	if g == nil {
		g = c.placeInTurn(links, keep)
	}
	inTurn := e.fit != nil && g.refused == nil
	if e.fit != nil && (!inTurn || g.cost() > base.cost()+Rate(e.fit.Cost)) {
		if joint := e.ledger(); joint != nil && joint.segments <= maxSegments && (!inTurn || joint.improves(g)) {
			return joint
		}
	}
	if !inTurn {
		g.misfit = e
	}
	return g
}

// improves reports whether g saves bandwidth, and only by other paths for the virtual links of floating nodes.
// Where one of those must go the long way, a narrow one is cheaper than the last in the file.
func (g *ledger) improves(other *ledger) bool {
	for l, holds := range g.holds {
		if !l.floats() && !slices.EqualFunc(holds, other.holds[l], hold.equal) {
			return false
		}
	}
	return g.cost() < other.cost()
}

func (c *compiler) placeInTurn(links []*virtualLinkDecl, keep bool) *ledger {
	switch {
	case !keep:
		return c.place(links, freshPaths)
	case c.designs || len(c.floating) > 0 || slices.ContainsFunc(links, func(l *virtualLinkDecl) bool { return l.split }):
		return c.place(links, runningFirst)
	}
	// In a file that leaves nothing to the embedder, an edit may push what runs aside.
	g := c.place(links, keepPaths)
	if g.refused == nil {
		return g
	}
	if fresh := c.place(links, freshPaths); fresh.refused == nil {
		return fresh
	}
	if slices.ContainsFunc(g.refused, c.unchanged) {
		return c.place(links, runningFirst) // blame whoever pushed it out
	}
	return g
}

// refuse explains what g has no room for. Whether there could be any is for fresh to say,
// which started from an empty network.
func (c *compiler) refuse(g, fresh *ledger) {
	verdict := func(l *virtualLinkDecl) string {
		if c.designVerdict != "" {
			return c.designVerdict
		}
		if fresh.misfit == nil {
			return onlyMoved
		}
		return fresh.misfit.verdict(l)
	}
	e := g.misfit
	named := slices.DeleteFunc(slices.Clone(g.refused), (*virtualLinkDecl).floats)
	switch {
	case e == nil: // too many segments, if anything
		named = g.refused
	case e.refusal != nil && (len(named) == 0 || !c.hopeless(named, e)):
		if c.topology.incomplete {
			return
		}
		if g == fresh && e.refusal.Proved {
			e.report(cmp.Or(c.designVerdict, proved))
		} else {
			e.report(verdict(nil))
		}
		return
	default:
		if len(named) == 0 {
			named = g.refused
		}
		l := e.suspect(named)
		g.verdicts = map[*virtualLinkDecl]string{l: ";\n" + verdict(l)}
	}
	for _, l := range named {
		g.explain(l)
	}
}

// hopeless reports whether some refused virtual links, whose routers the file names, would be refused
// without any floating node too. Otherwise only the one-at-a-time order is against them.
func (c *compiler) hopeless(refused []*virtualLinkDecl, e *embedding) bool {
	return !slices.ContainsFunc(e.refusal.Demands, func(d int) bool { return e.open[d].floats() }) && e.refusal.Demands != nil ||
		slices.ContainsFunc(refused, func(l *virtualLinkDecl) bool {
			alone := c.newLedger()
			c.choose(alone, l)
			return alone.holds[l] == nil
		})
}

func (c *compiler) place(links []*virtualLinkDecl, passes []pass) *ledger {
	g := c.newLedger()
	open := slices.DeleteFunc(slices.Clone(links), func(l *virtualLinkDecl) bool {
		return !l.sound || l.nodes[0].router == nil || l.nodes[1].router == nil
	})
	for _, pass := range passes {
		for _, l := range open {
			if !pass.only(l) {
				continue
			}
			if pass.try(c, g, l); g.segments > maxSegments {
				g.refused = []*virtualLinkDecl{l}
				return g
			}
		}
		open = slices.DeleteFunc(open, func(l *virtualLinkDecl) bool { return g.holds[l] != nil })
	}
	g.refused = append(g.refused, open...)
	return g
}

// unchanged reports whether l runs already, and asks for no more than it has.
func (c *compiler) unchanged(l *virtualLinkDecl) bool {
	if l.split && l.previous != nil && l.previous.Strands != nil {
		return c.previousStreams(l) != nil
	}
	p, ok := c.previousPath(l)
	return ok && l.needs(p) <= l.previous.Bandwidth && (!l.needsBackup(p) || c.previousBackup(l, p) != nil)
}

func (c *compiler) keepUnchanged(g *ledger, l *virtualLinkDecl) {
	if c.unchanged(l) {
		c.keep(g, l)
	}
}

func (c *compiler) keep(g *ledger, l *virtualLinkDecl) {
	if g.reserveStreams(l, c.previousStreams(l)) {
		return
	}
	if p, ok := c.previousPath(l); ok && g.fits(l, p) && l.rateProblem(l.capacity(p)) == nil {
		c.secure(g, l, p)
	}
}

func (c *compiler) choose(g *ledger, l *virtualLinkDecl) {
	switch p, ok := g.find(l); {
	case !ok && l.split:
		g.spread(l)
	case ok && p.delay() <= l.maxDelay && !c.secure(g, l, p) && !pinned(l):
		g.choosePair(l, p)
	}
}

package vpn

import "slices"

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
	runningFirst = append([]pass{{all, (*compiler).keepUnchanged}}, keepPaths...)
)

// admit gives each virtual link a path on which its bandwidth is reserved.
func (c *compiler) admit() {
	var links []*virtualLinkDecl
	for _, v := range c.vpns {
		links = append(links, v.links...)
	}
	g := c.place(links, keepPaths)
	if len(g.refused) > 0 && len(c.previous.VPNs) > 0 {
		if fresh := c.place(links, freshPaths); len(fresh.refused) == 0 {
			g = fresh // what passes on an empty network must pass on any
		} else if slices.ContainsFunc(g.refused, c.unchanged) {
			g = c.place(links, runningFirst) // blame whoever pushed it out
		}
	}
	for _, l := range g.refused {
		g.explain(l)
	}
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

func (c *compiler) place(links []*virtualLinkDecl, passes []pass) *ledger {
	g := c.newLedger()
	open := slices.DeleteFunc(slices.Clone(links), func(l *virtualLinkDecl) bool { return !l.placeable })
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
	g.refused = open
	return g
}

// unchanged reports whether l runs already, and asks for no more than it has.
func (c *compiler) unchanged(l *virtualLinkDecl) bool {
	if l.split && l.previous != nil && l.previous.Strands != nil {
		return c.previousStreams(l) != nil
	}
	p, ok := c.previousPath(l)
	return ok && l.needs(p) <= l.previous.Bandwidth && (!l.protect || c.previousBackup(l, p) != nil)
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

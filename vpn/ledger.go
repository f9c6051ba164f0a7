package vpn

import "slices"

// A ledger records one way of placing virtual links. One account serves both
// directions of a link, since virtual links are symmetric.
type ledger struct {
	topology *topology
	links    []account                   // as in the topology
	internal []Rate                      // reserved, by router
	holds    map[*virtualLinkDecl][]hold // its path, and then its backup or its strands
	segments int

	seats    []*routerDecl               // of the floating nodes
	misfit   *embedding                  // what the embedder said, if some have no place
	verdicts map[*virtualLinkDecl]string // to end a refusal with
	refused  []*virtualLinkDecl
}

// A hold is a rate that is reserved along a path.
type hold struct {
	path
	rate Rate
}

func (h hold) equal(other hold) bool { return h.rate == other.rate && slices.Equal(h.path, other.path) }

type account struct {
	reserved Rate
	segments int
}

func (c *compiler) newLedger() *ledger {
	return &ledger{
		topology: &c.topology,
		links:    make([]account, len(c.links)),
		internal: make([]Rate, len(c.routers)),
		holds:    make(map[*virtualLinkDecl][]hold),
	}
}

// cost returns the physical bandwidth that is reserved.
func (g *ledger) cost() (sum Rate) {
	for _, a := range g.links {
		sum += a.reserved
	}
	return sum
}

// capacity returns what l's percentages are of on a path, or 0 if that is unknown.
func (l *virtualLinkDecl) capacity(p path) Rate {
	if len(p) == 0 {
		return l.nodes[0].router.Internal
	}
	least := maxRate
	for _, link := range p {
		least = min(least, link.reservable())
	}
	return least
}

// needs returns what l would reserve on a path.
func (l *virtualLinkDecl) needs(p path) Rate { return l.bandwidth.Of(l.capacity(p)) }

// room gives a link whose bandwidth was refused the benefit of the doubt.
func (g *ledger) room(link *linkDecl) Rate {
	switch a := g.links[link.index]; {
	case link.Bandwidth == 0:
		return maxInternal
	case a.segments < maxSlot:
		return link.reservable() - a.reserved
	}
	return 0
}

func (g *ledger) hasRoom(link *linkDecl, rate Rate) bool { return rate <= g.room(link) }

func (g *ledger) fits(l *virtualLinkDecl, p path) bool {
	if len(p) == 0 && l.floats() && l.capacity(p) == 0 && (l.bandwidth.Part != 0 || l.limit.Part != 0) {
		return false // a percentage of nothing
	}
	return g.canHold(l, hold{p, l.needs(p)})
}

func (g *ledger) canHold(l *virtualLinkDecl, h hold) bool {
	if r := l.nodes[0].router; len(h.path) == 0 {
		return r.Internal == 0 || g.internal[r.index]+h.rate <= r.Internal
	}
	return g.hasRoomOn(h.path, h.rate)
}

func (g *ledger) hasRoomOn(p path, rate Rate) bool {
	return !slices.ContainsFunc(p, func(link *linkDecl) bool { return !g.hasRoom(link, rate) })
}

func (g *ledger) reserve(l *virtualLinkDecl, p, backup path) {
	rate := l.needs(p)
	if g.hold(l, hold{p, rate}); backup != nil {
		g.hold(l, hold{backup, rate})
	}
}

func (g *ledger) hold(l *virtualLinkDecl, h hold) {
	g.holds[l] = append(g.holds[l], h)
	g.enter(l, h, 1)
}

// tryHolds reserves all of them, or else none.
func (g *ledger) tryHolds(l *virtualLinkDecl, holds []hold) bool {
	for _, h := range holds {
		if !g.canHold(l, h) {
			g.release(l)
			return false
		}
		g.hold(l, h)
	}
	return true
}

func (g *ledger) release(l *virtualLinkDecl) {
	for _, h := range g.holds[l] {
		g.enter(l, h, -1)
	}
	delete(g.holds, l)
}

// enter adds h to the accounts, or with a sign of -1 takes it off.
func (g *ledger) enter(l *virtualLinkDecl, h hold, sign int) {
	rate := h.rate * Rate(sign)
	if len(h.path) == 0 {
		g.internal[l.nodes[0].router.index] += rate
	}
	for _, link := range h.path {
		g.links[link.index].reserved += rate
		g.links[link.index].segments += sign
	}
	g.segments += sign * len(h.path)
}

// find returns the quickest path with room for l, whatever its max_delay.
//
// What a percentage needs is only known once the path is, so the search asks
// for the least that it could be. If the path found needs more than some of its
// links have, those are set aside and the search repeats.
func (g *ledger) find(l *virtualLinkDecl) (p path, ok bool) {
	least := l.bandwidth.Of(g.topology.narrowest)
	aside := make(map[*linkDecl]bool)
	for {
		p, ok = g.topology.quickest(l, func(link *linkDecl) bool { return g.hasRoom(link, least) && !aside[link] })
		if !ok || g.fits(l, p) {
			return p, ok
		}
		if len(p) == 0 {
			return nil, false
		}
		rate := l.needs(p)
		for _, link := range p {
			aside[link] = !g.hasRoom(link, rate)
		}
	}
}

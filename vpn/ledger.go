package vpn

import "slices"

// A ledger records one way of placing virtual links. One account serves both
// directions of a link, since virtual links are symmetric.
type ledger struct {
	topology       *topology
	links          []account // as in the topology
	internal       []Rate    // reserved, by router
	paths, backups map[*virtualLinkDecl]path
	segments       int
	refused        []*virtualLinkDecl
}

type account struct {
	reserved Rate
	segments int
}

func (c *compiler) newLedger() *ledger {
	return &ledger{
		topology: &c.topology,
		links:    make([]account, len(c.links)),
		internal: make([]Rate, len(c.routers)),
		paths:    make(map[*virtualLinkDecl]path),
		backups:  make(map[*virtualLinkDecl]path),
	}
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

// hasRoom gives a link whose bandwidth was refused the benefit of the doubt.
func (g *ledger) hasRoom(link *linkDecl, rate Rate) bool {
	a := g.links[link.index]
	return link.Bandwidth == 0 || a.reserved+rate <= link.reservable() && a.segments < maxSlot
}

func (g *ledger) fits(l *virtualLinkDecl, p path) bool {
	rate := l.needs(p)
	if r := l.nodes[0].router; len(p) == 0 {
		return r.Internal == 0 || g.internal[r.index]+rate <= r.Internal
	}
	return g.hasRoomOn(p, rate)
}

func (g *ledger) hasRoomOn(p path, rate Rate) bool {
	return !slices.ContainsFunc(p, func(link *linkDecl) bool { return !g.hasRoom(link, rate) })
}

func (g *ledger) reserve(l *virtualLinkDecl, p, backup path) {
	rate := l.needs(p)
	if len(p) == 0 {
		g.internal[l.nodes[0].router.index] += rate
	}
	for _, link := range slices.Concat(p, backup) {
		g.links[link.index].reserved += rate
		g.links[link.index].segments++
	}
	if g.paths[l] = p; backup != nil {
		g.backups[l] = backup
	}
	g.segments += len(p) + len(backup)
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

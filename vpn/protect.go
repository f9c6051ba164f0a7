package vpn

import (
	"slices"

	"github.com/vns-router/vns/internal/source"
)

func (v *vpnDecl) readSurvival(f source.Fields) {
	v.redundant, v.protect = readBool(f.Get("redundant")), readBool(f.Get("protect"))
	v.at.survival = f.Get(v.survivalKey())
}

// survivalKey returns the key that protects v's virtual links, if one does.
func (v *vpnDecl) survivalKey() string {
	if v.redundant {
		return "redundant"
	}
	return "protect"
}

// readProtect takes the VPN's word unless l has its own. Only a backup can keep a written
// virtual link's guarantee, so a redundant VPN has no exceptions.
func (l *virtualLinkDecl) readProtect(at source.Value) {
	v, r := l.vpn, l.nodes[0].router
	within := r != nil && r == l.nodes[1].router
	if !at.Given() {
		l.at.protect, l.protect = v.at.survival.With(l.at.between), (v.redundant || v.protect) && !within
		return
	}
	switch l.at.protect, l.protect = at, readBool(at); {
	case l.protect && within:
		at.Errorf(`both nodes are on router %q, so there is no path to protect; remove "protect"`, r.Name)
		l.protect = false
	case !l.protect && !within && v.redundant:
		at.With(v.at.survival).Errorf(`vpn %q is redundant, so each of its virtual links needs a backup; remove this, or give the VPN "protect: true" instead`, v.Name)
	}
	l.apart = l.protect
}

func (l *virtualLinkDecl) needsBackup(p path) bool { return l.protect && (len(p) > 0 || l.apart) }

// secure reserves p for l and, if l is protected, a backup beside it. It reports
// whether it could. p must fit.
func (c *compiler) secure(g *ledger, l *virtualLinkDecl, p path) bool {
	var backup path
	if l.needsBackup(p) {
		if backup = l.designedBackup; backup == nil {
			backup = c.previousBackup(l, p)
		}
		if backup == nil || !g.hasRoomOn(backup, l.needs(p)) {
			backup = g.topology.backup(l, p, func(link *linkDecl) bool { return g.hasRoom(link, l.needs(p)) })
		}
		if backup == nil {
			return false
		}
	}
	g.reserve(l, p, backup)
	return true
}

// previousBackup returns the one that l has now, if it still suits p.
func (c *compiler) previousBackup(l *virtualLinkDecl, p path) path {
	if l.previous == nil || l.previous.Backup == nil {
		return nil
	}
	backup, ok := c.resolve(l, l.previous.Paths()[1])
	if !ok || slices.ContainsFunc(backup, p.has) {
		return nil
	}
	return backup
}

// backup returns the quickest path within max_delay that shares no link with p,
// and if possible no router on the way either, or else nil.
func (t *topology) backup(l *virtualLinkDecl, p path, usable func(*linkDecl) bool) path {
	from, to := l.nodes[0].router, l.nodes[1].router
	taken := make(map[any]bool)
	for _, link := range p {
		taken[link], taken[link.routers[0]], taken[link.routers[1]] = true, true, true
	}
	taken[from], taken[to] = false, false
	for _, shareRouters := range []bool{false, true} {
		backup := t.pathOf(t.graph.Path(from.index, to.index, func(edge int) bool {
			link := t.links[edge]
			return usable(link) && !taken[link] && (shareRouters || !taken[link.routers[0]] && !taken[link.routers[1]])
		}))
		if len(backup) > 0 && backup.delay() <= l.maxDelay {
			return backup
		}
	}
	return nil
}

// pair returns the two disjoint paths that are quickest together, the quicker first.
func (t *topology) pair(l *virtualLinkDecl, usable func(*linkDecl) bool) (p, backup path) {
	a, b := t.graph.Pair(l.nodes[0].router.index, l.nodes[1].router.index, func(edge int) bool { return usable(t.links[edge]) })
	if p, backup = t.pathOf(a), t.pathOf(b); backup.delay() < p.delay() {
		return backup, p
	}
	return p, backup
}

// choosePair is for when the quickest path leaves no room for a second.
func (g *ledger) choosePair(l *virtualLinkDecl, quickest path) {
	p, backup := g.topology.pair(l, func(link *linkDecl) bool { return g.hasRoom(link, l.needs(quickest)) })
	if len(p) > 0 && backup.delay() <= l.maxDelay && g.hasRoomOn(slices.Concat(p, backup), l.needs(p)) {
		g.reserve(l, p, backup)
	}
}

// explainProtection reports why l, which could take p, has no backup.
func (g *ledger) explainProtection(l *virtualLinkDecl, p path) {
	from, to, rate := l.nodes[0].Router, l.nodes[1].Router, l.needs(p)
	anyDelay := *l
	anyDelay.maxDelay, anyDelay.via = noMaxDelay, nil
	second := func(usable func(*linkDecl) bool) (first, backup path) {
		if backup = g.topology.backup(&anyDelay, p, usable); backup != nil || pinned(l) {
			return p, backup
		}
		return g.topology.pair(l, usable)
	}
	const start = "vpn %q can't be protected from router %q to %q: "
	if _, backup := second(func(link *linkDecl) bool { return g.hasRoom(link, rate) }); len(backup) > 0 && backup.delay() > l.maxDelay {
		l.at.protect.Errorf(start+"a second path needs %v, and max_delay is %v; raise it%s", l.vpn.Name, from, to, backup.delay(), l.maxDelay, g.verdicts[l])
		return
	}
	if first, backup := second(func(*linkDecl) bool { return true }); len(backup) > 0 {
		both := slices.Concat(backup, first)
		link := both[max(0, slices.IndexFunc(both, func(link *linkDecl) bool { return !g.hasRoom(link, rate) }))]
		l.at.protect.Blamef(g.full(both, rate).names(), start+"a second path needs %v on link %s, but %slower it, or add bandwidth%s",
			l.vpn.Name, from, to, rate, link.Name, source.Lazy(func() string { return g.freeOn(link) }), g.verdicts[l])
		return
	}
	if g.topology.incomplete {
		return
	}
	for _, link := range p {
		if _, ok := g.topology.quickest(&anyDelay, func(other *linkDecl) bool { return other != link }); !ok {
			l.at.protect.Errorf(start+`every path crosses link %s; add a link that goes round it, or remove %q%s`, l.vpn.Name, from, to, link.Name, l.vpn.survivalKey(), g.verdicts[l])
			return
		}
	}
	l.at.protect.Errorf(start+`every other path shares a link with the one that "via" gives; remove "via", and two will be found%s`, l.vpn.Name, from, to, g.verdicts[l])
}

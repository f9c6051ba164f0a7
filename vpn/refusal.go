package vpn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

const maxHolders = 5 // named in a message

// explain reports why l has no path.
func (g *ledger) explain(l *virtualLinkDecl) {
	from, to := l.nodes[0].Router, l.nodes[1].Router
	best, connected := g.topology.quickest(l, func(*linkDecl) bool { return true })
	var found path
	if l.protect {
		found, _ = g.find(l)
	}
	switch {
	case g.segments > maxSegments:
		l.at.between.Errorf("this makes more than %d segments, the most that one network can have; split the network", maxSegments)
	case len(found) > 0 && found.delay() <= l.maxDelay:
		g.explainProtection(l, found)
	case connected && best.delay() <= l.maxDelay:
		cmp.Or(l.at.bandwidth, l.at.between).Blamef(g.full(best, l.needs(best)).names(),
			"vpn %q needs %s%s", l.vpn.Name, source.Lazy(func() string { return g.shortage(l, best) }), g.verdicts[l])
	case g.topology.incomplete && !pinned(l):
	case connected:
		l.at.maxDelay.Errorf("vpn %q allows %v from router %q to %q, but the quickest path that it may take needs %v; raise max_delay%s",
			l.vpn.Name, l.maxDelay, from, to, best.delay(), g.verdicts[l])
	default:
		l.at.between.Errorf(`vpn %q needs a path from router %q to %q, but no links lead there; add one to the network's "links"%s`, l.vpn.Name, from, to, g.verdicts[l])
	}
}

// shortage says what l lacks on the path that it would have taken, who has
// that instead, and what can be done.
func (g *ledger) shortage(l *virtualLinkDecl, best path) string {
	rate := l.needs(best)
	if r := l.nodes[0].router; len(best) == 0 {
		holders := g.holders(func(m *virtualLinkDecl, p path) bool { return len(p) == 0 && m.nodes[0].router == r })
		return fmt.Sprintf(`%v inside router %q, but %slower it, or raise the router's "internal"`,
			rate, r.Name, free(r.Internal, g.internal[r.index], holders))
	}
	link := slices.MinFunc(g.full(best, rate), func(a, b *linkDecl) int {
		return cmp.Or(cmp.Compare(a.reservable()-g.links[a.index].reserved, b.reservable()-g.links[b.index].reserved), a.index-b.index)
	})
	if g.links[link.index].segments == maxSlot {
		return fmt.Sprintf("a segment on link %s, but that already carries %d, the most that it can; move some away, or %s",
			link.Name, maxSlot, g.remedy(l, "add a link"))
	}
	return fmt.Sprintf("%v on link %s, but %slower it, or %s",
		rate, link.Name, g.freeOn(link), g.remedy(l, "add bandwidth: no other path has room"+g.offerSplit(l)))
}

// full returns the links of p that have no room for rate.
func (g *ledger) full(p path, rate Rate) path {
	return slices.DeleteFunc(slices.Clone(p), func(link *linkDecl) bool { return g.hasRoom(link, rate) })
}

func (g *ledger) freeOn(link *linkDecl) string {
	holders := g.holders(func(_ *virtualLinkDecl, p path) bool { return p.has(link) })
	return free(link.reservable(), g.links[link.index].reserved, holders)
}

func free(capacity, reserved Rate, holders string) string {
	switch reserved {
	case 0:
		return fmt.Sprintf("only %v can be reserved there;\n", capacity)
	case capacity:
		return fmt.Sprintf("all of its %v is taken\n(%s); ", capacity, holders)
	}
	return fmt.Sprintf("only %v of %v is free\n(%s); ", capacity-reserved, capacity, holders)
}

// holders lists the VPNs that hold the most in the chosen virtual links.
func (g *ledger) holders(chosen func(*virtualLinkDecl, path) bool) string {
	held := make(map[string]Rate)
	for l, holds := range g.holds {
		for _, h := range holds {
			if chosen(l, h.path) && h.rate > 0 {
				held[l.vpn.Name] += h.rate
			}
		}
	}
	names := slices.SortedFunc(maps.Keys(held), func(a, b string) int {
		return cmp.Or(cmp.Compare(held[b], held[a]), strings.Compare(a, b))
	})
	var parts []string
	for i, name := range names[:min(len(names), maxHolders)] {
		if i == 0 {
			name += " holds"
		}
		parts = append(parts, fmt.Sprint(name, " ", held[names[i]]))
	}
	if more := len(names) - maxHolders; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(parts, ", ")
}

// remedy offers a path with room, which via or max_delay must have ruled out.
func (g *ledger) remedy(l *virtualLinkDecl, otherwise string) string {
	unpinned := *l
	unpinned.via = nil
	p, ok := g.find(&unpinned)
	if !ok {
		return otherwise
	}
	var stops []string
	at := l.nodes[0].router
	for _, link := range p {
		if len(g.topology.parallel[routerPair(at, link.across(at))]) > 1 {
			stops = append(stops, link.Name)
		}
		at = link.across(at)
		stops = append(stops, at.Name)
	}
	advice := "route it via " + strings.Join(stops[:len(stops)-1], ", ")
	if len(stops) == 1 {
		advice = `take the direct link with "via: []"`
	}
	if p.delay() > l.maxDelay {
		advice = fmt.Sprintf("raise max_delay to %v and %s", p.delay(), advice)
	}
	return advice
}

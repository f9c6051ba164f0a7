// Package diff says how one compiled network differs from another, in the words
// of the network file. It is pure.
package diff

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/move"
	"github.com/vns-router/vns/vpn"
)

// Changes lists the routers, links and VPNs that next adds, changes and removes.
func Changes(old, next *vpn.Network) []*api.Change {
	w := comparison{linksOf(old), linksOf(next), make(map[vpn.VirtualLinkID]bool), old.Notes, next.Notes}
	for _, id := range move.Between(old, next) {
		w.moved[id] = true
	}
	all := slices.Concat(
		changes("router", old.Routers, next.Routers, func(r vpn.Router) string { return r.Name }, w.compareRouters),
		changes("link", old.Links, next.Links, func(l vpn.Link) string { return l.Name }, w.compareLinks),
		changes("vpn", old.VPNs, next.VPNs, func(v vpn.VPN) string { return v.Name }, w.compareVPNs),
	)
	n := notes{Change: &api.Change{Action: "change", Kind: "controller", Name: next.Controller}}
	if old.Controller != "" && n.differs("at", seat(old), seat(next)) {
		n.interrupt("routers' calls to it, if it has that address, until each is started with --controller")
		all = append(all, n.Change)
	}
	return all
}

func seat(n *vpn.Network) string {
	r := n.Routers[slices.IndexFunc(n.Routers, func(r vpn.Router) bool { return r.Name == n.Controller })]
	return fmt.Sprintf("%s (%s)", r.Name, r.Address)
}

// Summary puts changes into one short line.
func Summary(changes []*api.Change) string {
	const mostNamed = 4
	var parts []string
	for _, c := range changes[:min(len(changes), mostNamed)] {
		parts = append(parts, c.Action+" "+c.Kind+" "+c.Name)
	}
	if more := len(changes) - mostNamed; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	return cmp.Or(strings.Join(parts, ", "), "only the file's text")
}

func changes[T any](kind string, old, next []T, nameOf func(T) string, compare func(n notes, was, now *T)) (all []*api.Change) {
	for was, now := range pairs(old, next, nameOf) {
		c := &api.Change{Action: "change", Kind: kind, Name: nameOf(*cmp.Or(now, was))}
		switch {
		case was == nil:
			c.Action = "add"
		case now == nil:
			if c.Action = "remove"; kind == "vpn" {
				c.Interrupts = []string{"all of its traffic, for good"}
			}
		default:
			if compare(notes{Change: c}, was, now); len(c.Details)+len(c.Interrupts) == 0 {
				continue
			}
		}
		all = append(all, c)
	}
	return all
}

// pairs yields each item of next beside the old one with its key, and then the
// old ones that are left. The missing half of a pair is nil.
func pairs[T any, K comparable](old, next []T, keyOf func(T) K) iter.Seq2[*T, *T] {
	return func(yield func(was, now *T) bool) {
		left := make(map[K]*T, len(old))
		for i := range old {
			left[keyOf(old[i])] = &old[i]
		}
		for i := range next {
			key := keyOf(next[i])
			if !yield(left[key], &next[i]) {
				return
			}
			delete(left, key)
		}
		for i := range old {
			if left[keyOf(old[i])] != nil && !yield(&old[i], nil) {
				return
			}
		}
	}
}

// notes fills in a change, about one of its parts.
type notes struct {
	*api.Change
	part string // ends in a colon and a space, or is empty
}

func (n notes) about(format string, args ...any) notes {
	return notes{n.Change, fmt.Sprintf(format, args...) + ": "}
}

func (n notes) say(format string, args ...any) {
	n.Details = append(n.Details, n.part+fmt.Sprintf(format, args...))
}

func (n notes) interrupt(what string) {
	if text := n.part + what; len(n.Interrupts) == 0 || n.Interrupts[len(n.Interrupts)-1] != text {
		n.Interrupts = append(n.Interrupts, text)
	}
}

// differs says so if two values do, as they print.
func (n notes) differs(key string, was, now any) bool {
	a, b := text(was), text(now)
	if a != b {
		n.say("%s %s → %s", key, a, b)
	}
	return a != b
}

func text(value any) string {
	switch s := strings.Trim(fmt.Sprint(value), "[]"); s {
	case "", "0bit", "0s", "0%":
		return "none"
	default:
		return s
	}
}

func (w comparison) compareRouters(n notes, was, now *vpn.Router) {
	n.differs("address", was.Address, now.Address)
	n.differs("internal", was.Internal, now.Internal)
	n.differs("endpoint", was.Endpoint, now.Endpoint)
	n.differs("location", location(w.wasNoted, was.Name), location(w.nowNoted, now.Name))
	n.reworded(w.wasNoted.Routers[was.Name], w.nowNoted.Routers[now.Name])
}

func (w comparison) compareLinks(n notes, was, now *vpn.Link) {
	n.differs("bandwidth", was.Bandwidth, now.Bandwidth)
	n.differs("delay", was.Delay, now.Delay)
	n.differs("mtu", was.MTU, now.MTU)
	n.differs("bfd", bfd(was.BFD), bfd(now.BFD))
	n.reworded(w.wasNoted.Links[was.Name], w.nowNoted.Links[now.Name])
	if n.differs("ends", ends(*was), ends(*now)) {
		n.interrupt("all that crosses it, while it is set up again")
	}
}

func bfd(b vpn.BFD) string {
	if b == (vpn.BFD{}) {
		return "off"
	}
	return fmt.Sprintf("%v × %d", b.Interval, b.Multiplier)
}

// ends doesn't depend on the order in which the file names them.
func ends(l vpn.Link) string {
	var both []string
	for _, e := range l.Ends {
		both = append(both, fmt.Sprintf("%s:%s (%s)", e.Router, e.Port, e.Address))
	}
	slices.Sort(both)
	return strings.Join(both, ", ")
}

func linksOf(n *vpn.Network) map[string]vpn.Link {
	links := make(map[string]vpn.Link, len(n.Links))
	for _, l := range n.Links {
		links[l.Name] = l
	}
	return links
}

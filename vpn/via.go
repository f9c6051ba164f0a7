package vpn

import (
	"maps"

	"github.com/vns-router/vns/internal/source"
)

// A stop is one item of via: a router, or else a link.
type stop struct {
	router *routerDecl
	link   *linkDecl
	at     source.Value
}

func (c *compiler) readVia(via source.Value) (stops []stop, ok bool) {
	items, n := via.Several()
	ok = n >= 0
	for item := range items {
		name := readReference(item)
		if s := (stop{c.router[name], c.link[name], item}); s.router != nil || s.link != nil {
			stops = append(stops, s)
			continue
		}
		ok = false
		if name != "" && !c.topology.lostNames[name] {
			item.Unknown("router", maps.Keys(c.router))
		}
	}
	return stops, ok
}

// hops turns the stops on the way between two routers into the links that each
// hop may take.
func (t *topology) hops(from, to *routerDecl, stops []stop, via source.Value) (hops []path, ok bool) {
	at, visited := from, map[*routerDecl]bool{from: true}
	mayRepeat := true // naming the router that we are at is harmless at the start, and after a link
	for i, s := range append(stops, stop{router: to, at: via}) {
		next, choices := s.router, path{s.link}
		if next == at && (mayRepeat || i == len(stops)) {
			mayRepeat = false
			continue
		}
		mayRepeat = s.router == nil
		if s.router == nil {
			next = s.link.across(at)
		} else {
			choices = t.parallel[routerPair(at, next)]
		}
		switch {
		case next == nil:
			s.at.Errorf("link %s doesn't start at router %q, where the path has got to; list the way in order from %q to %q", s.link.Name, at.Name, from.Name, to.Name)
		case visited[next]:
			s.at.Errorf("this path comes to router %q twice; list each router between %q and %q once", next.Name, from.Name, to.Name)
		case len(choices) > 0:
			at, visited[next], hops = next, true, append(hops, choices)
			continue
		case !t.incomplete:
			s.at.Errorf(`no link joins routers %q and %q; list every router in order from %q to %q, or remove "via"`, at.Name, next.Name, from.Name, to.Name)
		}
		return nil, false
	}
	return hops, true
}

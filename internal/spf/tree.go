package spf

import (
	"iter"
	"math"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// A Route is what the cheapest paths to a place offer. A flow may take any of them.
type Route struct {
	Cost  uint32
	Width vpn.Rate // of the narrowest link on any
}

var noRoute = Route{Cost: Unreachable}

// A Tree holds the routes from a root, to tell quickly what failures would make
// of them. It is not safe for concurrent use.
type Tree struct {
	Routes []Route // by place; never modified

	graph Graph
	leads []int // by link: the place that a cheapest path reaches by it, or None

	// Between calls of After, these are Routes and all false.
	routes []Route
	unsure []bool
	queue  queue
}

// Tree takes each link's width. One of 0 is cut.
func (g Graph) Tree(root int, widths []vpn.Rate) *Tree {
	t := &Tree{graph: g, leads: slices.Repeat([]int{None}, len(widths)), unsure: make([]bool, len(g))}
	t.routes = slices.Repeat([]Route{noRoute}, len(g))
	t.routes[root], t.queue = Route{Width: math.MaxUint64}, queue{{to: root}}
	t.settle(widths)
	t.Routes = slices.Clone(t.routes)
	for near, arcs := range g {
		for _, a := range arcs {
			if cost := t.routes[near].Cost; cost != Unreachable && widths[a.link] > 0 && cost+a.cost == t.routes[a.to].Cost {
				t.leads[a.link] = a.to
			}
		}
	}
	return t
}

// After yields each route that changes when some links become narrower, or are
// cut. It looks only at the places that lie behind those.
func (t *Tree) After(narrowed []int, widths []vpn.Rate) iter.Seq2[int, Route] {
	return func(yield func(int, Route) bool) {
		behind := t.forget(narrowed)
		for _, place := range behind {
			for _, a := range t.graph[place] {
				if !t.unsure[a.to] {
					t.offer(place, t.routes[a.to], a.cost, widths[a.link])
				}
			}
		}
		t.settle(widths)
		wanted := true
		for _, place := range behind {
			wanted = wanted && (t.routes[place] == t.Routes[place] || yield(place, t.routes[place]))
			t.routes[place], t.unsure[place] = t.Routes[place], false
		}
	}
}

// forget returns the places that have a cheapest path over any of some links.
func (t *Tree) forget(links []int) (behind []int) {
	follow := func(link int) {
		if place := t.leads[link]; place != None && !t.unsure[place] {
			t.routes[place], t.unsure[place], behind = noRoute, true, append(behind, place)
		}
	}
	for _, link := range links {
		follow(link)
	}
	for i := 0; i < len(behind); i++ { //nolint:intrange // follow appends to it
		for _, a := range t.graph[behind[i]] {
			follow(a.link)
		}
	}
	return behind
}

func (t *Tree) settle(widths []vpn.Rate) {
	for len(t.queue) > 0 {
		if near := t.queue.pop(); near.cost == t.routes[near.to].Cost {
			for _, a := range t.graph[near.to] {
				t.offer(a.to, t.routes[near.to], a.cost, widths[a.link])
			}
		}
	}
}

// offer shows a place the route that a link adds to its neighbour's.
func (t *Tree) offer(place int, near Route, cost uint32, width vpn.Rate) {
	if width == 0 || near.Cost == Unreachable {
		return
	}
	switch r, far := (Route{near.Cost + cost, min(near.Width, width)}), &t.routes[place]; {
	case r.Cost < far.Cost:
		*far = r
		t.queue.push(arc{to: place, cost: r.Cost})
	case r.Cost == far.Cost:
		far.Width = min(far.Width, r.Width)
	}
}

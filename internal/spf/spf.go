// Package spf finds shortest paths, among routers and among a VPN's nodes. It is pure.
package spf

import (
	"math"
	"slices"

	"github.com/vns-router/vns/vpn"
)

const (
	// Unreachable is the cost of a place that no path leads to.
	Unreachable = math.MaxUint32

	mostPaths = 16 // of equal cost
)

// A Way leads from a root to somewhere.
type Way struct {
	Cost  uint32
	Hops  int   // of the longest of its cheapest paths
	First []int // in order, the links that its cheapest paths start with; never modified
}

// A Graph numbers its places and its links from 0. It is never modified.
type Graph [][]arc

type arc struct {
	to, link int
	cost     uint32
}

func (g Graph) join(a, b, link int, cost uint32) {
	g[a], g[b] = append(g[a], arc{b, link, cost}), append(g[b], arc{a, link, cost})
}

// Nodes returns the graph of v, numbered in the order of its nodes and virtual links.
func Nodes(v *vpn.VPN) Graph {
	g, index := make(Graph, len(v.Nodes)), make(map[string]int, len(v.Nodes))
	for i, n := range v.Nodes {
		index[n.Name] = i
	}
	for i, l := range v.Links {
		g.join(index[l.Between[0]], index[l.Between[1]], i, l.Cost)
	}
	return g
}

// Hops returns the graph of n, numbered in the order of its routers and links.
func Hops(n *vpn.Network) Graph {
	g, index := make(Graph, len(n.Routers)), make(map[string]int, len(n.Routers))
	for i, r := range n.Routers {
		index[r.Name] = i
	}
	for i, l := range n.Links {
		g.join(index[l.Ends[0].Router], index[l.Ends[1].Router], i, 1)
	}
	return g
}

// Routers returns the way of fewest hops to each router that root can reach over
// the links that are not down.
func Routers(root string, links []vpn.Link, down map[string]bool) map[string]Way {
	g, index := make(Graph, 1), map[string]int{root: 0}
	number := func(router string) int {
		if _, ok := index[router]; !ok {
			index[router], g = len(g), append(g, nil)
		}
		return index[router]
	}
	cut := make([]bool, len(links))
	for i, l := range links {
		a, b := number(l.Ends[0].Router), number(l.Ends[1].Router)
		g.join(a, b, i, 1)
		cut[i] = down[l.Name]
	}
	all, ways := g.From(0, cut), make(map[string]Way)
	for router, i := range index {
		if all[i].Cost != Unreachable {
			ways[router] = all[i]
		}
	}
	return ways
}

// From returns the way to each place over the links that are not cut, by
// Dijkstra's algorithm.
func (g Graph) From(root int, cut []bool) []Way {
	ways := slices.Repeat([]Way{{Cost: Unreachable}}, len(g))
	ways[root].Cost = 0
	for q := (queue{{to: root}}); len(q) > 0; {
		near := q.pop()
		if near.cost != ways[near.to].Cost {
			continue
		}
		for _, a := range g[near.to] {
			far, cost, hops, first := &ways[a.to], near.cost+a.cost, ways[near.to].Hops+1, ways[near.to].First
			if cut[a.link] || cost > far.Cost {
				continue
			}
			if near.to == root {
				first = []int{a.link}
			}
			if cost < far.Cost {
				*far = Way{cost, hops, first}
				q.push(arc{to: a.to, cost: cost})
			} else if far.Hops = max(far.Hops, hops); !slices.Equal(first, far.First) {
				first = slices.Compact(slices.Sorted(slices.Values(slices.Concat(first, far.First))))
				far.First = first[:min(len(first), mostPaths)]
			}
		}
	}
	return ways
}

// Joined returns the places that root reaches over the links that are not cut.
func (g Graph) Joined(root int, cut []bool) []int {
	places, seen := []int{root}, make([]bool, len(g))
	seen[root] = true
	for i := 0; i < len(places); i++ {
		for _, a := range g[places[i]] {
			if !cut[a.link] && !seen[a.to] {
				places, seen[a.to] = append(places, a.to), true
			}
		}
	}
	return places
}

// A queue is a binary heap of places, each with the whole cost of reaching it.
// container/heap would allocate for each, which takes as long as the search.
type queue []arc

func (q *queue) push(a arc) {
	h := append(*q, a)
	for i := len(h) - 1; i > 0 && h[i].cost < h[(i-1)/2].cost; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) pop() arc {
	h, last := *q, len(*q)-1
	nearest := h[0]
	h[0], *q = h[last], h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].cost < h[child].cost {
			child++
		}
		if h[i].cost <= h[child].cost {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return nearest
}

// Package spf finds shortest paths, among routers and among a VPN's nodes. It is pure.
package spf

import (
	"container/heap"

	"github.com/vns-router/vns/vpn"
)

// A Path leads from the root to somewhere.
type Path struct {
	Cost  uint32
	First int // the index of the link that it starts with; -1 for the root's own
}

// Routers returns the path of fewest hops to each router that root can reach
// over the links that are not down.
func Routers(root string, links []vpn.Link, down map[string]bool) map[string]Path {
	g := make(graph)
	for i, l := range links {
		if !down[l.Name] {
			g.join(l.Ends[0].Router, l.Ends[1].Router, i, 1)
		}
	}
	return g.from(root)
}

// Nodes returns the cheapest path to each node that root can reach over the
// virtual links that cross no link that is down.
func Nodes(root string, links []vpn.VirtualLink, down map[string]bool) map[string]Path {
	g := make(graph)
	for i := range links {
		if l := &links[i]; Cut(l, down) == "" {
			g.join(l.Between[0], l.Between[1], i, l.Cost)
		}
	}
	return g.from(root)
}

// Cut names the first link on l's path that is down, if any.
func Cut(l *vpn.VirtualLink, down map[string]bool) string {
	for _, s := range l.Segments {
		if down[s.Link] {
			return s.Link
		}
	}
	return ""
}

// A step is a way to a place: an edge in a graph, or a whole path in a queue.
type step struct {
	to string
	Path
}

type graph map[string][]step

func (g graph) join(a, b string, link int, cost uint32) {
	g[a] = append(g[a], step{b, Path{cost, link}})
	g[b] = append(g[b], step{a, Path{cost, link}})
}

// from is Dijkstra's algorithm. Ties go to the earlier first link.
func (g graph) from(root string) map[string]Path {
	paths := make(map[string]Path)
	for q := (queue{{root, Path{0, -1}}}); len(q) > 0; {
		best := heap.Pop(&q).(step)
		if _, done := paths[best.to]; done {
			continue
		}
		paths[best.to] = best.Path
		for _, next := range g[best.to] {
			next.Cost += best.Cost
			if best.to != root {
				next.First = best.First
			}
			heap.Push(&q, next)
		}
	}
	return paths
}

type queue []step

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	return q[i].Cost < q[j].Cost || q[i].Cost == q[j].Cost && q[i].First < q[j].First
}
func (q *queue) Push(s any) { *q = append(*q, s.(step)) }
func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

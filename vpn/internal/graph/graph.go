// Package graph finds paths and flows in an undirected multigraph.
package graph

import (
	"math"
	"slices"
)

// Unreachable is the distance between vertices that no path joins.
const Unreachable = math.MaxInt64

// A Graph numbers its vertices from 0, and its edges in the order of adding.
// It is not safe for concurrent use.
type Graph struct {
	Steps int // counts the arcs that searches have looked at

	arcs    [][]arc // by vertex
	ends    [][2]int
	weights []int64
	trees   [][]int32 // by root: each vertex's edge towards it, when all edges are usable
	hops    [][]int32 // by root

	// The last search, whose memory the next one reuses.
	length []length
	next   []int32
	queue  queue
	labels []label
}

type arc struct {
	to, edge int32
	weight   int64
}

type length struct {
	weight int64
	hops   int32
}

func (l length) less(m length) bool {
	return l.weight < m.weight || l.weight == m.weight && l.hops < m.hops
}

// New returns a graph with no edges.
func New(vertices int) *Graph {
	return &Graph{
		arcs:   make([][]arc, vertices),
		trees:  make([][]int32, vertices),
		hops:   make([][]int32, vertices),
		length: make([]length, vertices),
		next:   make([]int32, vertices),
	}
}

// Add adds an edge, whose weight must not be negative. All edges must be added
// before the first search.
func (g *Graph) Add(a, b int, weight int64) {
	edge := int32(len(g.ends))
	g.ends, g.weights = append(g.ends, [2]int{a, b}), append(g.weights, weight)
	g.arcs[a] = append(g.arcs[a], arc{int32(b), edge, weight})
	g.arcs[b] = append(g.arcs[b], arc{int32(a), edge, weight})
}

// Path returns the edges of the lightest usable path between two different
// vertices, or nil. Ties go to fewer edges, then to lower vertices as seen from
// the lower end, then to lower edges; so the way back is the same.
func (g *Graph) Path(from, to int, usable func(edge int) bool) []int {
	if from > to {
		path := g.Path(to, from, usable)
		slices.Reverse(path)
		return path
	}
	// The best of all paths is usually usable, and one search finds it for every start.
	if g.trees[to] == nil {
		g.search(to, -1, nil)
		g.trees[to] = slices.Clone(g.next)
	}
	path := g.follow(g.trees[to], from)
	if slices.ContainsFunc(path, func(edge int) bool { return !usable(edge) }) {
		g.search(to, from, bothWays(usable))
		return g.follow(g.next, from)
	}
	return path
}

func bothWays(usable func(edge int) bool) func(v, edge int) bool {
	return func(_, edge int) bool { return usable(edge) }
}

// Ends returns an edge's vertices.
func (g *Graph) Ends(edge int) [2]int { return g.ends[edge] }

// Degree returns how many edges a vertex has.
func (g *Graph) Degree(v int) int { return len(g.arcs[v]) }

// Arc returns one of a vertex's edges, and the vertex that it leads to.
func (g *Graph) Arc(v, i int) (edge, to int) { return int(g.arcs[v][i].edge), int(g.arcs[v][i].to) }

// Hops returns the fewest edges to each vertex, or else the number of vertices. It must not be modified.
func (g *Graph) Hops(from int) []int32 {
	if g.hops[from] == nil {
		far := int32(len(g.arcs))
		hops := slices.Repeat([]int32{far}, len(g.arcs))
		hops[from] = 0
		for next := []int32{int32(from)}; len(next) > 0; next = next[1:] {
			for _, a := range g.arcs[next[0]] {
				if hops[a.to] == far {
					hops[a.to], next = hops[next[0]]+1, append(next, a.to)
				}
			}
		}
		g.hops[from] = hops
	}
	return g.hops[from]
}

// Weight returns that of a path.
func (g *Graph) Weight(path []int) (sum int64) {
	for _, edge := range path {
		sum += g.weights[edge]
	}
	return sum
}

// Distances returns the weight of the lightest path to each vertex.
func (g *Graph) Distances(from int) []int64 {
	g.search(from, -1, nil)
	distances := make([]int64, len(g.length))
	for v, l := range g.length {
		distances[v] = l.weight
	}
	return distances
}

// Components returns, for each vertex, the lowest vertex that it can reach.
func (g *Graph) Components() []int {
	lowest := slices.Repeat([]int{-1}, len(g.arcs))
	var stack []int
	for root := range lowest {
		for stack = append(stack, root); len(stack) > 0; {
			v := stack[len(stack)-1]
			if stack = stack[:len(stack)-1]; lowest[v] < 0 {
				lowest[v] = root
				for _, a := range g.arcs[v] {
					stack = append(stack, int(a.to))
				}
			}
		}
	}
	return lowest
}

func (g *Graph) across(edge int32, v int) int {
	return g.ends[edge][0] + g.ends[edge][1] - v
}

func (g *Graph) follow(next []int32, v int) (path []int) {
	for ; next[v] >= 0; v = g.across(next[v], v) {
		path = append(path, int(next[v]))
	}
	return path
}

// search runs Dijkstra's algorithm from root until it has settled goal.
// It asks usable about each edge as it leaves v.
func (g *Graph) search(root, goal int, usable func(v, edge int) bool) {
	for v := range g.length {
		g.length[v], g.next[v] = length{weight: Unreachable}, -1
	}
	g.length[root] = length{}
	for g.queue = append(g.queue[:0], item{vertex: root}); len(g.queue) > 0; {
		near := g.queue.pop()
		if near.vertex == goal {
			return
		}
		if near.length != g.length[near.vertex] {
			continue
		}
		g.Steps += len(g.arcs[near.vertex])
		for _, a := range g.arcs[near.vertex] {
			far, l := int(a.to), length{near.weight + a.weight, near.hops + 1}
			switch {
			case g.length[far].less(l), usable != nil && !usable(near.vertex, int(a.edge)):
			case l != g.length[far]:
				g.length[far], g.next[far] = l, a.edge
				g.queue.push(item{l, far})
			case near.vertex < g.across(g.next[far], far):
				g.next[far] = a.edge
			}
		}
	}
}

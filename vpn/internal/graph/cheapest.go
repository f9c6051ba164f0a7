package graph

import "slices"

// A label is one way of reaching a vertex.
type label struct {
	vertex, edge, parent int32
	weight               int64
}

// Cheapest returns the path of least price between two different vertices among those
// that weigh no more than bound, or nil. An edge whose price is not above 0 is unusable.
//
// That is NP-hard, so it gives up where very many ways are neither dearer nor heavier than the others.
func (g *Graph) Cheapest(from, to int, bound int64, price func(edge int) int64) (path []int) {
	for v := range g.length {
		g.length[v].weight = Unreachable // of the lightest label that is settled there
	}
	g.labels = append(g.labels[:0], label{vertex: int32(from), parent: -1})
	for g.queue = append(g.queue[:0], item{}); len(g.queue) > 0 && len(g.labels) < 64*len(g.ends); {
		near := g.queue.pop()
		l := g.labels[near.vertex]
		if int(l.vertex) == to {
			for ; l.parent >= 0; l = g.labels[l.parent] {
				path = append(path, int(l.edge))
			}
			slices.Reverse(path)
			return path
		}
		if l.weight >= g.length[l.vertex].weight {
			continue
		}
		g.length[l.vertex].weight = l.weight
		g.Steps += len(g.arcs[l.vertex])
		for _, a := range g.arcs[l.vertex] {
			weight := l.weight + a.weight
			if bound == Unreachable {
				weight = 0 // so one label for each vertex will do
			}
			if weight > bound || weight >= g.length[a.to].weight {
				continue
			}
			if p := price(int(a.edge)); p > 0 {
				g.queue.push(item{length{weight: near.weight + p}, len(g.labels)})
				g.labels = append(g.labels, label{a.to, a.edge, int32(near.vertex), weight})
			}
		}
	}
	return nil
}

// Bridges reports for each edge whether there is no way round it.
func (g *Graph) Bridges() []bool {
	bridges, depth := make([]bool, len(g.ends)), make([]int, len(g.arcs))
	var visit func(v int, by int32, d int) (highest int)
	visit = func(v int, by int32, d int) int {
		highest := d
		depth[v] = d
		for _, a := range g.arcs[v] {
			if depth[a.to] == 0 {
				h := visit(int(a.to), a.edge, d+1)
				bridges[a.edge], highest = h > d, min(highest, h)
			} else if a.edge != by {
				highest = min(highest, depth[a.to])
			}
		}
		return highest
	}
	for v := range depth {
		if depth[v] == 0 {
			visit(v, -1, 1)
		}
	}
	return bridges
}

package graph

import "slices"

// Pair returns two paths between different vertices that share no edge and are
// lightest together, or nils. It finds them also where the lightest single path
// is in the way of any second one (Suurballe's algorithm).
func (g *Graph) Pair(from, to int, usable func(edge int) bool) (a, b []int) {
	g.search(to, -1, bothWays(usable))
	tail := make(map[int]int) // of each edge that carries a path: the vertex that it leaves
	at := from
	for _, edge := range g.follow(g.next, from) {
		tail[edge], at = at, g.across(int32(edge), at)
	}
	second := g.augment(from, to, usable, tail)
	if len(tail) == 0 || second[to] < 0 {
		return nil, nil
	}
	for v := to; v != from; {
		edge := int(second[v])
		v = g.across(second[v], v)
		if _, cancels := tail[edge]; cancels {
			delete(tail, edge)
		} else {
			tail[edge] = v
		}
	}

	walk := func() (path []int) {
		for v := from; v != to; {
			next := g.arcs[v][slices.IndexFunc(g.arcs[v], func(a arc) bool { t, ok := tail[int(a.edge)]; return ok && t == v })]
			delete(tail, int(next.edge))
			path, v = append(path, int(next.edge)), int(next.to)
		}
		return path
	}
	return walk(), walk()
}

// augment searches for a second path, which may undo edges of the first by going
// against them. It returns each vertex's edge back to from. Lengths are taken
// relative to the last search's, so none is negative.
func (g *Graph) augment(from, to int, usable func(edge int) bool, tail map[int]int) []int32 {
	back := slices.Repeat([]int32{-1}, len(g.arcs))
	best := slices.Repeat([]length{{weight: Unreachable}}, len(g.arcs))
	best[from] = length{}
	for q := (queue{{vertex: from}}); len(q) > 0 && len(tail) > 0; {
		near := q.pop()
		if near.vertex == to {
			break
		}
		for _, a := range g.arcs[near.vertex] {
			l, here, there := near.length, g.length[near.vertex], g.length[a.to]
			if t, taken := tail[int(a.edge)]; taken && t == near.vertex || !usable(int(a.edge)) {
				continue
			} else if !taken {
				l = length{l.weight + a.weight + there.weight - here.weight, l.hops + 1 + there.hops - here.hops}
			}
			if l.less(best[a.to]) {
				best[a.to], back[a.to] = l, a.edge
				q.push(item{l, int(a.to)})
			}
		}
	}
	return back
}

package hose

import "slices"

// pairHops returns, for each router, the fewest links in two paths to it that share none,
// or unreachable. It is Suurballe and Tarjan's "quick method for finding shortest pairs
// of disjoint paths": settling a router cuts the tree of shortest paths into parts, and
// each other link between two parts then offers a second way in.
func (n *Network) pairHops(from int, s supply) []int64 {
	n.search(from, s)
	inTree := func(link, to int) bool { return to != from && n.back[to] == link }
	extra := slices.Repeat([]int64{unreachable}, len(n.arcs)) // over twice the shortest path
	part, settled := make([]int, len(n.arcs)), make([]bool, len(n.arcs))
	waiting := [][]int{{from}} // by extra
	extra[from] = 0

	offer := func(base int64, r, link, to int) {
		if e := base + n.length[r]/hop + 1 - n.length[to]/hop; e < extra[to] && !inTree(link, to) {
			for int64(len(waiting)) <= e {
				waiting = append(waiting, nil)
			}
			extra[to], waiting[e] = e, append(waiting[e], to)
		}
	}
	var below []int
	settle := func(top int) {
		settled[top], part[top], below = true, -1-top, append(below[:0], top)
		for i := 0; i < len(below); i++ {
			for _, a := range n.arcs[below[i]] {
				if s.takes(a.link, 1) && inTree(a.link, a.to) && !settled[a.to] {
					if part[a.to] = part[below[i]]; i == 0 {
						part[a.to] = len(n.arcs)*top + a.to + 1
					}
					below = append(below, a.to)
				}
			}
		}
		for _, r := range below {
			for _, a := range n.arcs[r] {
				if part[r] != part[a.to] && s.takes(a.link, 1) {
					offer(extra[top], r, a.link, a.to)
					offer(extra[top], a.to, a.link, r)
				}
			}
		}
	}
	for e := 0; e < len(waiting); e++ { //nolint:intrange // settling adds to it
		for i := 0; i < len(waiting[e]); i++ { //nolint:intrange // and to this
			if r := waiting[e][i]; !settled[r] {
				settle(r)
			}
		}
	}
	for r := range extra {
		if settled[r] {
			extra[r] += 2 * (n.length[r] / hop)
		}
	}
	return extra
}

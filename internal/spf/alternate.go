package spf

import "slices"

// None stands for a link where there is none.
const None = -1

// Alternates returns, for each place, a link that root can switch to at once if
// the first links of its way fail: one whose far end doesn't send back through
// root (RFC 5286). It prefers a link that doesn't share the fate of the way's
// first, then one that goes round the next node too, and then the cheapest.
func (g Graph) Alternates(root int, cut []bool, ways []Way, sharesFate func(a, b int) bool) []int {
	from, across := make(map[int][]Way), make(map[int]int)
	for _, a := range g[root] {
		if across[a.link] = a.to; !cut[a.link] && from[a.to] == nil && len(g[root]) > 1 {
			from[a.to] = g.From(a.to, cut)
		}
	}
	alternates := slices.Repeat([]int{None}, len(g))
	for to, way := range ways {
		var best []uint64
		for _, a := range g[root] {
			if way.First == nil || cut[a.link] || slices.Contains(way.First, a.link) {
				continue
			}
			cost := func(a, b int) uint64 { return uint64(from[a][b].Cost) }
			if cost(a.to, to) >= cost(a.to, root)+uint64(way.Cost) { // inequality 1
				continue
			}
			rank, next := []uint64{0, 0, uint64(a.cost) + cost(a.to, to)}, across[way.First[0]]
			if sharesFate(a.link, way.First[0]) {
				rank[0] = 1
			}
			if cost(a.to, to) >= cost(a.to, next)+cost(next, to) { // inequality 3
				rank[1] = 1
			}
			if best == nil || slices.Compare(rank, best) < 0 {
				best, alternates[to] = rank, a.link
			}
		}
	}
	return alternates
}

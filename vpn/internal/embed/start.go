package embed

import (
	"cmp"
	"slices"
)

// A part is the nodes and demands that one search may change.
type part struct{ nodes, demands []int }

func (s *state) all() (p part) {
	for n, node := range s.Nodes {
		if node.Router == Anywhere {
			p.nodes = append(p.nodes, n)
		}
	}
	for d := range s.Demands {
		p.demands = append(p.demands, d)
	}
	return p
}

// parts returns each group of free nodes that demands join, with the best-joined first
// and each next one beside those before it.
func (s *state) parts() (parts []part) {
	free, rates := s.all().nodes, make([]int64, len(s.Nodes))
	for _, d := range s.Demands {
		rates[d.Nodes[0]] += d.Rate
		rates[d.Nodes[1]] += d.Rate
	}
	slices.SortStableFunc(free, func(a, b int) int { return cmp.Compare(rates[b], rates[a]) })
	seen, taken := make([]bool, len(s.Nodes)), make([]bool, len(s.Demands))
	for _, root := range free {
		if seen[root] {
			continue
		}
		p := part{nodes: []int{root}}
		seen[root] = true
		for i := 0; i < len(p.nodes); i++ {
			for _, d := range s.touches[p.nodes[i]] {
				if !taken[d] {
					taken[d], p.demands = true, append(p.demands, d)
				}
				if far := s.far(d, p.nodes[i]); !seen[far] && s.Nodes[far].Router == Anywhere {
					seen[far], p.nodes = true, append(p.nodes, far)
				}
			}
		}
		parts = append(parts, p)
	}
	return parts
}

func (s *state) far(d, n int) int { return s.Demands[d].Nodes[0] + s.Demands[d].Nodes[1] - n }

// construct makes a first state: it routes what has its routers, and then places one part at a time.
func (s *state) construct() {
	for d, demand := range s.Demands {
		if s.at[demand.Nodes[0]] != Anywhere && s.at[demand.Nodes[1]] != Anywhere {
			s.lay(d, s.choose(d))
		}
	}
	parts := s.parts()
	for _, p := range parts {
		for _, n := range p.nodes {
			s.place(n)
		}
		// With one part, the search for all is the search for it.
		if s.keep(); len(parts) > 1 && len(p.demands) > 0 {
			s.anneal(p, firstSweeps, s.work()+partWork*len(p.demands))
		}
	}
	s.keep()
}

// place puts a node on the best of a few likely routers, and routes its demands to those that are placed.
func (s *state) place(n int) {
	demands := slices.DeleteFunc(slices.Clone(s.touches[n]), func(d int) bool { return s.at[s.far(d, n)] == Anywhere })
	settle := func(router int) {
		for _, d := range demands {
			s.lift(d)
		}
		s.seat(n, router)
		for _, d := range demands {
			s.lay(d, s.choose(d))
		}
	}
	candidates := s.candidates(n, demands)
	best, leastExcess, leastCost := 0, int64(Unlimited), int64(0)
	for _, router := range candidates {
		if settle(router); s.excess < leastExcess || s.excess == leastExcess && s.cost < leastCost {
			best, leastExcess, leastCost = router, s.excess, s.cost
		}
	}
	settle(best)
}

const mostCandidates = 8

// candidates returns the routers with room that are fewest hops from a node's neighbours, and
// among equals those with the most room. Where it was comes first.
func (s *state) candidates(n int, demands []int) []int {
	type rank struct {
		router     int
		full       bool
		cost, room int64
	}
	worse := func(a, b rank) bool {
		if a.full != b.full {
			return a.full
		}
		return a.cost > b.cost || a.cost == b.cost && a.room < b.room
	}
	costs := make([]int64, len(s.Routers))
	for _, d := range demands[:min(len(demands), 4*mostCandidates)] {
		for r, hops := range s.Graph.Hops(s.at[s.far(d, n)]) {
			costs[r] += int64(hops) * (s.Demands[d].Rate>>10 + 1)
		}
	}
	var best []rank
	for _, r := range s.hosts {
		seats := s.resources[s.seats(r)].free
		next := rank{r, seats <= 0 || s.resources[s.cpu(r)].free < s.Nodes[n].CPU, costs[r], seats}
		i := len(best)
		for i > 0 && worse(best[i-1], next) {
			i--
		}
		if i < mostCandidates {
			best = slices.Insert(best, i, next)[:min(len(best)+1, mostCandidates)]
		}
	}
	var routers []int
	if was := s.Nodes[n].Was; was != Anywhere && s.Routers[was].Nodes > 0 {
		routers = append(routers, was)
	}
	for _, r := range best {
		routers = append(routers, r.router)
	}
	return routers
}

// restoreUnimproved puts all nodes back where they were, or else each part, unless that costs more.
func (s *state) restoreUnimproved() {
	for _, p := range append([]part{s.all()}, s.parts()...) {
		var m move
		for _, n := range p.nodes {
			if was := s.Nodes[n].Was; was != Anywhere && was != s.at[n] {
				m.seats = append(m.seats, seating{n, was})
			}
		}
		cost := s.cost
		if s.try(&m, Unlimited); s.excess > 0 || s.cost > cost {
			s.restore()
		}
		s.keep()
	}
}

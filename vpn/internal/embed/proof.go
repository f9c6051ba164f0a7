package embed

import (
	"cmp"
	"slices"
)

// Proofs hold for every state. They only take from this one where to look.
const mostSuspects = 16

// around returns the links of a router, and the room on each.
func (s *state) around(router int) (links []int, bins []int64) {
	for i := range s.Graph.Degree(router) {
		link, _ := s.Graph.Arc(router, i)
		links, bins = append(links, link), append(bins, s.Links[link].Free)
	}
	return links, bins
}

// disproveSum counts nodes and demands against all routers that could have them.
func (s *state) disproveSum() *Refusal {
	seats, cpu := &Refusal{Proved: true, Lack: Seats}, &Refusal{Proved: true, Lack: CPU}
	var shares load
	var spare []int64
	tenants := make([]int64, len(s.Routers)) // the most that each could have
	for n, node := range s.Nodes {
		if node.Router != Anywhere {
			tenants[node.Router]++
		} else if seats.Need, seats.Node = seats.Need+1, n; node.CPU > 0 {
			cpu.Need, cpu.Node, shares.whole = cpu.Need+node.CPU, n, append(shares.whole, node.CPU)
		}
	}
	for _, r := range s.hosts {
		seats.Have, cpu.Have = min(seats.Have+s.Routers[r].Nodes, Unlimited), cpu.Have+s.Routers[r].CPU
		tenants[r] += min(s.Routers[r].Nodes, seats.Need)
		spare = append(spare, s.Routers[r].CPU)
	}
	switch {
	case seats.Need > seats.Have:
		return seats
	case shares.exceeds(spare):
		return cpu
	case seats.Need == 0:
		return nil // a cut says it better
	}

	// Each end of a demand needs its router's inside, or one of its links.
	overall, ends, bins := &Refusal{Proved: true, Lack: Overall}, load{}, []int64(nil)
	for d := range s.Demands {
		ends.add(&s.Demands[d], 2*s.Demands[d].leastPaths())
		overall.Demands = append(overall.Demands, d)
	}
	for r, n := range tenants {
		if n > 0 {
			links, room := s.around(r)
			overall.Links, bins = append(overall.Links, links...), append(bins, room...)
		}
		if free := s.Routers[r].Internal.Free; n > 1 {
			overall.Routers, bins = append(overall.Routers, r), append(bins, free, free)
		}
	}
	if !ends.exceeds(bins) {
		return nil
	}
	slices.Sort(overall.Links)
	overall.Links, overall.Need, overall.Have = slices.Compact(overall.Links), ends.sum()/2, sum(bins)/2
	return overall
}

// disprove tries the demands that are in trouble, the largest first.
func (s *state) disprove() *Refusal {
	var suspects []int
	for d, r := range s.routes {
		if r.fault != 0 || s.suffers(d, func(i int) bool { return s.resources[i].free < 0 }) {
			suspects = append(suspects, d)
		}
	}
	slices.SortStableFunc(suspects, func(a, b int) int {
		return cmp.Or(cmp.Compare(s.routes[b].fault, s.routes[a].fault), cmp.Compare(s.Demands[b].Rate, s.Demands[a].Rate), b-a)
	})
	if r := s.disproveVia(); r != nil {
		return r
	}
	for _, d := range suspects[:min(len(suspects), mostSuspects)] {
		ends := s.Demands[d].Nodes
		if r := cmp.Or(s.disproveEnds(d), s.disproveCuts(d), s.disproveNode(ends[0]), s.disproveNode(ends[1]), s.disproveAnyEnds(d)); r != nil {
			return r
		}
	}
	return nil
}

// suits reports whether a demand might have a route between two routers, if it had the network to itself.
func (s *state) suits(d *Demand, from, to int) bool {
	wide := func(link int) bool { return d.Split || s.Links[link].Free >= d.Rate }
	quick := func(path []int) bool { return path != nil && s.Graph.Weight(path) <= d.MaxDelay }
	switch {
	case from == to:
		inside := s.Routers[from].Internal
		return !d.Apart && d.rate(inside.Capacity) <= inside.Free && (d.Sized == nil || d.rate(inside.Capacity) > 0)
	case d.Via != nil:
		var path []int
		for _, choices := range d.Via {
			if i := slices.IndexFunc(choices, wide); i >= 0 {
				path = append(path, choices[i])
			}
		}
		if len(path) < len(d.Via) || !quick(path) {
			return false
		}
	case !quick(s.Graph.Path(from, to, wide)):
		return false
	}
	if !d.Protect {
		return true
	}
	a, b := s.Graph.Pair(from, to, wide)
	return a != nil && s.Graph.Weight(a)/2+s.Graph.Weight(b)/2 <= d.MaxDelay
}

func (s *state) routers(d *Demand) (from, to int) {
	return s.Nodes[d.Nodes[0]].Router, s.Nodes[d.Nodes[1]].Router
}

// disproveEnds looks at a demand whose routers are given: alone, and with the others inside its router.
func (s *state) disproveEnds(d int) *Refusal {
	from, to := s.routers(&s.Demands[d])
	if from == Anywhere || to == Anywhere {
		return nil
	}
	if from == to {
		r := &Refusal{Proved: true, Routers: []int{from}, Have: s.Routers[from].Internal.Free}
		for e := range s.Demands {
			if a, b := s.routers(&s.Demands[e]); a == from && b == from {
				r.Need, r.Demands = r.Need+s.routes[e].first.Rate, append(r.Demands, e)
			}
		}
		if r.Need > r.Have {
			return r
		}
	}
	if !s.suits(&s.Demands[d], from, to) {
		return &Refusal{Proved: true, Lack: Path, Demands: []int{d}, Links: s.over(d)}
	}
	return nil
}

// disproveAnyEnds tries each two routers for a demand between free nodes, where they are few enough.
func (s *state) disproveAnyEnds(d int) *Refusal {
	if from, to := s.routers(&s.Demands[d]); from != Anywhere || to != Anywhere || len(s.hosts)*len(s.hosts)*len(s.Links) > 1<<21 {
		return nil
	}
	for i, from := range s.hosts {
		for _, to := range s.hosts[:i+1] {
			if (from != to || s.Routers[from].Nodes > 1) && s.suits(&s.Demands[d], from, to) {
				return nil
			}
		}
	}
	return &Refusal{Proved: true, Lack: Path, Demands: []int{d}}
}

// over returns the links on which a demand lacks room.
func (s *state) over(d int) (links []int) {
	s.suffers(d, func(i int) bool {
		if i < len(s.Links) && s.resources[i].free < 0 {
			links = append(links, i)
		}
		return false
	})
	return links
}

// disproveVia sums the demands that have no choice of a link.
func (s *state) disproveVia() *Refusal {
	forced := make([]Refusal, len(s.Links))
	for d, demand := range s.Demands {
		for _, choices := range demand.Via {
			if r := &forced[choices[0]]; len(choices) == 1 {
				r.Need, r.Demands = r.Need+demand.Rate, append(r.Demands, d)
			}
		}
	}
	for link, r := range forced {
		if r.Need > s.Links[link].Free {
			r.Proved, r.Links, r.Have = true, []int{link}, s.Links[link].Free
			return &r
		}
	}
	return nil
}

// disproveNode rules out each router that a node could be on.
func (s *state) disproveNode(n int) *Refusal {
	if s.Nodes[n].Router != Anywhere {
		return nil // the cut around its router says more
	}
	var ends load
	for _, d := range s.touches[n] {
		ends.add(&s.Demands[d], s.Demands[d].leastPaths())
	}
	best := &Refusal{Proved: true, Lack: AtNode, Node: n, Demands: s.touches[n], Need: ends.sum(), Have: -1}
	for _, router := range s.hosts {
		links, bins := s.around(router)
		var inside []int
		if s.Routers[router].Nodes > 1 || slices.ContainsFunc(s.touches[n], func(d int) bool { return s.Nodes[s.far(d, n)].Router == router }) {
			inside, bins = []int{router}, append(bins, s.Routers[router].Internal.Free)
		}
		if ends.exceeds(bins) {
			if sum(bins) > best.Have {
				best.Links, best.Routers, best.Have = links, inside, sum(bins)
			}
			continue
		}
		if !slices.ContainsFunc(s.touches[n], func(d int) bool {
			far := s.Nodes[s.far(d, n)].Router
			return far != Anywhere && !s.suits(&s.Demands[d], router, far)
		}) {
			return nil
		}
		best.Lack = Home
	}
	return best
}

package embed

import (
	"math/bits"
	"slices"
)

// Work is counted in steps of about the same length. A hundred million take about a second.
const (
	baseWork = 80_000_000
	pairWork = 50_000 // for each pair of nodes or demands, where that makes less
	eachWork = 4_000  // more for each node and demand
	partWork = 15_000 // for each demand of a part, when that is first placed

	firstSweeps   = 100
	restartSweeps = 50
	mostSweeps    = 12_800
	stages        = 32 // of cooling

	patience = 4 // rounds that gain nothing, once there is a fit
)

func (s *state) work() int { return s.steps + 4*s.Graph.Steps }

func (p part) budget() int {
	size := len(p.nodes) + len(p.demands)
	return min(baseWork, pairWork*size*(len(p.nodes)+size/8+1)) + eachWork*size
}

// improve anneals everything together, in longer and longer rounds, until they gain
// nothing or the work is done.
func (s *state) improve() {
	all := s.all()
	budget := all.budget()
	end, enough := s.work()+budget, s.work()+budget/2
	sweeps, idle := firstSweeps, 0
	for round := 0; s.work() < end && round < 64; round++ {
		if s.excess == 0 && (s.cost == 0 || all.nodes == nil || idle >= patience || s.work() > enough) {
			return
		}
		excess, cost := s.excess, s.cost
		s.anneal(all, sweeps, end)
		if idle++; s.excess < excess || s.cost < cost {
			idle = 0
		}
		sweeps = min(2*sweeps, mostSweeps)
	}
}

// restart searches from random states until one leads to a fit, and reports whether one did. A small
// request that leaves nothing to spare has so few ways out that one long search goes round in circles.
func (s *state) restart() bool {
	all := s.all()
	for end := s.work() + min(2*all.budget(), baseWork-all.budget()); s.excess > 0 && s.work() < end; {
		s.noise = 1 << s.random.IntN(8)
		for _, i := range s.fined {
			s.resources[i].fine = firstFine
		}
		for _, d := range all.demands {
			s.lift(d)
		}
		for _, n := range all.nodes {
			s.seat(n, s.hosts[s.random.IntN(len(s.hosts))])
		}
		for _, d := range s.random.Perm(len(s.Demands)) {
			s.lay(d, s.choose(d))
		}
		s.steps += len(s.fined) + len(all.nodes)
		s.keep()
		s.anneal(all, restartSweeps, end)
	}
	s.noise = 1
	return s.excess == 0
}

// anneal leaves the best state that it met: the one with the least excess, and then cost.
// The state must have been kept. It cools by its sweeps or by its work, whichever is further on.
func (s *state) anneal(p part, sweeps, end int) {
	var (
		m            move
		excess, cost = s.excess, s.cost
		start        = s.work()
		heat         = s.heat(p)
		stage        int
	)
	note := func() {
		if s.excess < excess || s.excess == excess && s.cost < cost {
			excess, cost = s.excess, s.cost
			s.keep()
		}
	}
	for sweep := 0; sweep < sweeps && s.work() < end && (excess > 0 || cost > 0 && p.nodes != nil); sweep++ {
		for ; stage < max(stages*sweep/sweeps, stages*(s.work()-start)/(end-start)); stage++ {
			heat -= heat / 14
		}
		for i := 0; i < max(len(p.nodes), 8) && p.nodes != nil && s.work() < end; i++ {
			if s.propose(&m, p); s.try(&m, s.allowance(heat)) {
				note()
			}
		}
		for i := 0; i < len(p.demands) && s.work() < end; i++ {
			if d := p.demands[s.random.IntN(len(p.demands))]; s.restless(d) {
				s.lift(d)
				s.lay(d, s.choose(d))
				note()
			}
		}
		s.adjustFines()
	}
	s.restore()
}

// heat is where cooling starts: at the part's mean rate.
func (s *state) heat(p part) (sum int64) {
	for _, d := range p.demands {
		sum += max(s.routes[d].first.Rate, s.Demands[d].Rate)
	}
	return sum / int64(max(len(p.demands), 1))
}

// allowance returns how much worse a move may be: the heat times −log₂ of a random fraction.
func (s *state) allowance(heat int64) int64 {
	u := s.random.Uint64() | 1
	whole := bits.LeadingZeros64(u)
	return heat * int64((whole+1)<<8-int(u<<(whole+1)>>56)) >> 8
}

// restless reports whether routing a demand again could help.
func (s *state) restless(d int) bool {
	r, demand := &s.routes[d], &s.Demands[d]
	if r.first.Edges == nil || r.first.Edges[0] >= len(s.Links) {
		return false
	}
	s.steps += 2
	if r.more != nil || demand.Via != nil || !slices.Equal(r.first.Edges, s.way(s.at[demand.Nodes[0]], s.at[demand.Nodes[1]]).path) {
		if r.fault != 0 || s.random.IntN(8) == 0 {
			return true
		}
	}
	return s.suffers(d, func(i int) bool { return s.resources[i].free < 0 && !s.bridges[i] })
}

// suffers reports whether a demand's streams use any of the chosen resources.
func (s *state) suffers(d int, chosen func(resource int) bool) bool {
	r := &s.routes[d]
	for _, stream := range r.more {
		if slices.ContainsFunc(stream.Edges, chosen) {
			return true
		}
	}
	return slices.ContainsFunc(r.first.Edges, chosen)
}

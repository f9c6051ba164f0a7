package embed

import (
	"math/rand/v2"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// A state is an embedding that may be over capacity. It pays a fine for that, so
// the search can pass through such states on its way to a better one.
type state struct {
	Problem
	random  *rand.Rand
	hosts   []int   // the routers with room for a node
	touches [][]int // by node: its demands
	bridges []bool
	usual   [][]*way // by both routers, once it is known
	steps   int
	noise   int64 // in a link's price: up to so many quarters of a hop

	at     []int // by node
	routes []route

	// The links, then the routers' insides, seats and CPU, and then for each demand one
	// with no room at all, which it uses while its route is faulty.
	resources []resource
	fined     []int // those whose fine is above the least

	cost   int64
	excess int64 // the sum of what the resources are over

	// How to get back to the last state that was kept.
	keptAt     journal[int]
	keptRoutes journal[route]
}

type resource struct {
	free   int64 // negative when it is over
	scale  int64 // the rate that one of it is worth
	fine   int64 // for each bit over, where a hop costs 1<<fineShift
	toll   int64 // for being over at all
	listed bool  // in fined
}

const (
	fineShift = 4
	leastFine = 1 << fineShift
	firstFine = 4 * leastFine
	mostFine  = 1 << 10 * leastFine
)

func (s *state) inside(router int) int { return len(s.Links) + router }
func (s *state) seats(router int) int  { return len(s.Links) + len(s.Routers) + router }
func (s *state) cpu(router int) int    { return len(s.Links) + 2*len(s.Routers) + router }
func (s *state) fault(demand int) int  { return len(s.Links) + 3*len(s.Routers) + demand }

func newState(p Problem) *state {
	s := &state{
		Problem: p, noise: 1, random: rand.New(rand.NewPCG(1, 1)), bridges: p.Graph.Bridges(),
		touches: make([][]int, len(p.Nodes)), usual: make([][]*way, len(p.Routers)),
		at: make([]int, len(p.Nodes)), routes: make([]route, len(p.Demands)),
		keptAt: newJournal[int](len(p.Nodes)), keptRoutes: newJournal[route](len(p.Demands)),
	}
	var rates, cpu, mostCPU int64
	for d, demand := range p.Demands {
		for _, n := range demand.Nodes {
			s.touches[n] = append(s.touches[n], d)
		}
		rates += demand.Rate
	}
	for n, node := range p.Nodes {
		s.at[n], mostCPU = node.Router, max(mostCPU, node.CPU)
	}
	seat := max(1, rates/int64(max(1, len(p.Demands))))
	cpu = max(1, seat/max(1, mostCPU))

	s.resources = make([]resource, s.fault(len(p.Demands)))
	for i := range s.resources {
		s.resources[i] = resource{scale: 1, fine: firstFine, toll: seat / 8}
	}
	for l, link := range p.Links {
		s.resources[l].free = link.Free
	}
	for r, router := range p.Routers {
		s.resources[s.inside(r)].free = router.Internal.Free
		s.resources[s.seats(r)] = resource{free: router.Nodes, scale: seat, fine: firstFine}
		s.resources[s.cpu(r)] = resource{free: router.CPU, scale: cpu, fine: firstFine}
		if router.Nodes > 0 {
			s.hosts = append(s.hosts, r)
		}
	}
	return s
}

// over returns how far an amount would overdraw r. A little counts for more than it is, or no fine would pay for a detour.
func (r *resource) over(amount int64) int64 {
	if amount <= r.free {
		return 0
	}
	return amount - r.free + r.toll
}

// price returns the fine for taking an amount.
func (r *resource) price(amount int64) int64 {
	return (r.over(amount) - r.over(0)) * r.scale * r.fine >> fineShift
}

// take uses some of a resource, or with a negative amount gives it back. It returns the change in fines.
func (s *state) take(i int, amount int64) int64 {
	r := &s.resources[i]
	if r.free >= max(amount, 0) {
		r.free -= amount
		return 0
	}
	fine := r.price(amount)
	s.excess += (r.over(amount) - r.over(0)) * r.scale
	if r.free -= amount; !r.listed {
		r.listed, s.fined = true, append(s.fined, i)
	}
	return fine
}

// adjustFines raises those of the resources that are over, until something gives way, and lets the others sink.
func (s *state) adjustFines() {
	listed := s.fined[:0]
	for _, i := range s.fined {
		r := &s.resources[i]
		if r.free < 0 {
			r.fine = min(r.fine+r.fine/8, mostFine)
		} else {
			r.fine = max(r.fine-r.fine/32-1, leastFine)
		}
		if r.listed = r.fine > leastFine; r.listed {
			listed = append(listed, i)
		}
	}
	s.fined, s.steps = listed, s.steps+len(s.fined)
}

// seat puts a node on a router, and like those below returns the change in cost and fines.
func (s *state) seat(n, router int) (change int64) {
	if was := s.at[n]; was != Anywhere {
		change = s.take(s.seats(was), -1) + s.take(s.cpu(was), -s.Nodes[n].CPU)
	}
	s.keptAt.note(n, s.at[n])
	s.at[n] = router
	return change + s.take(s.seats(router), 1) + s.take(s.cpu(router), s.Nodes[n].CPU)
}

// lay gives a demand that has none a route.
func (s *state) lay(d int, r route) int64 {
	s.routes[d] = r
	return s.enter(d, 1)
}

// lift takes a demand's route away.
func (s *state) lift(d int) int64 {
	change := s.enter(d, -1)
	s.keptRoutes.note(d, s.routes[d])
	s.routes[d] = route{}
	return change
}

func (s *state) enter(d int, sign int64) (change int64) {
	r := &s.routes[d]
	change = s.enterStream(r.first, sign)
	for _, stream := range r.more {
		change += s.enterStream(stream, sign)
	}
	if r.fault != 0 {
		change += s.take(s.fault(d), sign*r.fault)
	}
	return change
}

func (s *state) enterStream(stream graph.Stream, sign int64) (change int64) {
	rate := sign * stream.Rate
	for _, i := range stream.Edges {
		if change += s.take(i, rate); i < len(s.Links) {
			s.cost, change = s.cost+rate, change+rate
		}
	}
	s.steps += 2 + len(stream.Edges)
	return change
}

// keep makes this the state that restore goes back to.
func (s *state) keep() {
	s.keptAt.clear()
	s.keptRoutes.clear()
}

func (s *state) restore() {
	for _, e := range s.keptAt.entries {
		s.seat(e.index, e.was)
	}
	for _, e := range s.keptRoutes.entries {
		s.lift(e.index)
		s.lay(e.index, e.was)
	}
	s.keep()
}

// A journal has the first value of each element of a slice that has changed.
type journal[T any] struct {
	noted   []bool
	entries []entry[T]
}

type entry[T any] struct {
	index int
	was   T
}

func newJournal[T any](n int) journal[T] { return journal[T]{noted: make([]bool, n)} }

func (j *journal[T]) note(index int, was T) {
	if !j.noted[index] {
		j.noted[index], j.entries = true, append(j.entries, entry[T]{index, was})
	}
}

func (j *journal[T]) clear() {
	for _, e := range j.entries {
		j.noted[e.index] = false
	}
	j.entries = j.entries[:0]
}

func (s *state) fit() *Fit {
	f := &Fit{Routers: s.at, Cost: s.cost}
	for _, r := range s.routes {
		if r.first.Edges[0] >= len(s.Links) {
			r.first.Edges = nil
		}
		f.Paths = append(f.Paths, append([]graph.Stream{r.first}, r.more...))
	}
	return f
}

package embed

import "slices"

// A move gives some nodes other routers. Its memory is used again.
type move struct {
	seats  []seating
	lifted []entry[route]
}

type seating struct{ node, router int }

// try makes a move, and takes it back if it adds more than allowed to the cost and the fines.
func (s *state) try(m *move, allowed int64) (made bool) {
	var change int64
	m.lifted = m.lifted[:0]
	for i, to := range m.seats {
		for _, d := range s.touches[to.node] {
			if r := &s.routes[d]; r.first.Edges != nil || r.fault != 0 {
				m.lifted = append(m.lifted, entry[route]{d, *r})
				change += s.lift(d)
			}
		}
		m.seats[i].router = s.at[to.node]
		change += s.seat(to.node, to.router)
	}
	s.steps += 8 * (1 + len(m.seats))
	laid := 0
	for ; laid < len(m.lifted) && change <= allowed; laid++ {
		d := m.lifted[laid].index
		change += s.lay(d, s.choose(d))
	}
	if change <= allowed {
		return len(m.seats) > 0
	}
	for _, back := range m.seats {
		s.seat(back.node, back.router)
	}
	for i, e := range m.lifted {
		if i < laid {
			s.lift(e.index)
		}
		s.lay(e.index, e.was)
	}
	return false
}

const mostTogether = 12

// propose draws a move of one node, of a cluster around it, or of all of the part's
// nodes on its router; some others may come the other way. It may be empty.
func (s *state) propose(m *move, p part) {
	m.seats = m.seats[:0]
	n := p.nodes[s.random.IntN(len(p.nodes))]
	from, to := s.at[n], s.target(n)
	if from == to || s.Routers[to].Nodes == 0 {
		return
	}
	switch kind := s.random.IntN(16); {
	case kind == 0 && s.random.IntN(len(p.nodes)) < 16:
		swap := s.random.IntN(2) == 0
		for _, n := range p.nodes {
			if s.at[n] == from || swap && s.at[n] == to {
				m.seats = append(m.seats, seating{n, from + to - s.at[n]})
			}
		}
		s.steps += len(p.nodes)
		return
	case kind < 5:
		s.gather(m, n, to, 2+s.random.IntN(mostTogether-1))
	default:
		s.gather(m, n, to, 1)
	}
	coming := int64(len(m.seats))
	if s.resources[s.seats(to)].free >= coming && s.random.IntN(4) != 0 {
		return
	}
	for range 16 {
		if other := p.nodes[s.random.IntN(len(p.nodes))]; s.at[other] == to {
			s.gather(m, other, from, int(coming))
			return
		}
	}
}

// gather adds a node to a move, with free ones on its router that it is joined to, up to a number in all.
func (s *state) gather(m *move, n, to, most int) {
	first := len(m.seats)
	m.seats = append(m.seats, seating{n, to})
	for i := first; i < len(m.seats) && most > 1; i++ {
		near := m.seats[i].node
		s.steps += len(s.touches[near])
		for _, d := range s.touches[near] {
			far := seating{s.far(d, near), to}
			if len(m.seats) < first+most && s.at[far.node] == s.at[n] && s.Nodes[far.node].Router == Anywhere && !slices.Contains(m.seats[first:], far) {
				m.seats = append(m.seats, far)
			}
		}
	}
}

// target draws a router for a node: any, a neighbour's, one on the way to that, or one beside its own.
func (s *state) target(n int) int {
	kind := s.random.IntN(4)
	if kind > 0 && len(s.touches[n]) > 0 {
		d := s.touches[n][s.random.IntN(len(s.touches[n]))]
		router := s.at[s.far(d, n)]
		switch path := s.routes[d].first.Edges; {
		case kind == 1 && path != nil && path[0] < len(s.Links):
			router = s.Graph.Ends(path[s.random.IntN(len(path))])[s.random.IntN(2)]
		case kind == 2:
			if links := s.Graph.Degree(s.at[n]); links > 0 {
				_, router = s.Graph.Arc(s.at[n], s.random.IntN(links))
			}
		}
		if router != s.at[n] && s.Routers[router].Nodes > 0 {
			return router
		}
	}
	return s.hosts[s.random.IntN(len(s.hosts))]
}

package embed

import (
	"cmp"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// disproveCuts tries the narrowest cuts between a demand's routers, by what is free and by
// what is left in this state, and those around each.
func (s *state) disproveCuts(d int) *Refusal {
	demand := &s.Demands[d]
	from, to := s.at[demand.Nodes[0]], s.at[demand.Nodes[1]]
	if from == to {
		return nil
	}
	for _, room := range []func(link int) int64{
		func(link int) int64 { return max(s.resources[link].free, 0) / max(demand.Rate, 1) },
		func(link int) int64 { return min(max(s.resources[link].free+1, 0), 1)*Unlimited>>20 + 1 },
		func(link int) int64 { return min(s.Links[link].Free, Unlimited>>16) },
	} {
		for range 2 {
			_, side := s.Graph.Cut(from, to, room)
			alone := make([]bool, len(side))
			alone[from] = true
			if r := cmp.Or(s.disproveCut(side), s.disproveCut(alone)); r != nil {
				return r
			}
			from, to = to, from
		}
	}
	return nil
}

// disproveCut compares the links that leave some routers with what must cross them wherever the free nodes go.
func (s *state) disproveCut(side []bool) *Refusal {
	r, bins, crossing := &Refusal{Proved: true}, []int64(nil), load{}
	for link, room := range s.Links {
		if ends := s.Graph.Ends(link); side[ends[0]] != side[ends[1]] {
			r.Links, bins = append(r.Links, link), append(bins, room.Free)
		}
	}
	// The demands with a free end make a graph, in which vertex 0 is one side and 1 the other.
	loose, rates := graph.New(2+len(s.Nodes)), []int64(nil)
	vertex := func(n int) int {
		if router := s.Nodes[n].Router; router == Anywhere {
			return 2 + n
		} else if side[router] {
			return 0
		}
		return 1
	}
	for d := range s.Demands {
		demand := &s.Demands[d]
		switch a, b := vertex(demand.Nodes[0]), vertex(demand.Nodes[1]); {
		case a > 1 || b > 1:
			loose.Add(a, b, 0)
			rates = append(rates, demand.Rate*int64(demand.paths()))
		case a != b:
			crossing.add(demand, demand.paths())
		}
		if side[s.at[demand.Nodes[0]]] != side[s.at[demand.Nodes[1]]] {
			r.Demands = append(r.Demands, d)
		}
	}
	if len(rates) <= mostLoose {
		forced, _ := loose.Cut(0, 1, func(edge int) int64 { return rates[edge] })
		crossing.pieces += forced
	}
	if r.Need, r.Have = crossing.sum(), sum(bins); len(bins) == 0 || !crossing.exceeds(bins) {
		return nil
	}
	return r
}

const mostLoose = 1000 // a flow among more would take too long

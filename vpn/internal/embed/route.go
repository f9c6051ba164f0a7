package embed

import (
	"slices"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// A route is how a demand is carried. Its streams' edges are resources, so one
// within a router has that router's inside.
type route struct {
	first graph.Stream
	more  []graph.Stream
	fault int64 // how far it is from suiting the demand, as a rate
}

// A way is what is known of two routers, whatever the load.
type way struct {
	path            []int // the quickest; nil if there is none
	delay, capacity int64
	pair            *[2][]int // that share no link, once they are needed
}

func (s *state) way(from, to int) *way {
	if s.usual[from] == nil {
		s.usual[from] = make([]*way, len(s.Routers))
	}
	if w := s.usual[from][to]; w != nil {
		return w
	}
	w := &way{path: []int{s.inside(from)}, capacity: s.Routers[from].Internal.Capacity}
	if from != to {
		w.path = s.Graph.Path(from, to, anyLink)
		w.delay, w.capacity = s.Graph.Weight(w.path), s.capacity(w.path)
	}
	s.usual[from][to], s.steps = w, s.steps+20+10*len(w.path)
	return w
}

func anyLink(int) bool { return true }

func (s *state) capacity(path []int) int64 {
	least := int64(Unlimited)
	for _, l := range path {
		least = min(least, s.Links[l].Capacity)
	}
	return least
}

func (d *Demand) rate(capacity int64) int64 {
	if d.Sized != nil {
		return d.Sized(capacity)
	}
	return d.Rate
}

// choose returns a route for a demand that has none: the usual one if that has room,
// and otherwise the one that costs least with its fines.
func (s *state) choose(i int) route {
	d := &s.Demands[i]
	from, to := s.at[d.Nodes[0]], s.at[d.Nodes[1]]
	w := s.way(from, to)
	r := route{first: graph.Stream{Edges: w.path, Rate: d.rate(w.capacity)}}
	switch {
	case w.path == nil, from == to && d.Apart:
		return s.faulty(d, r, 0)
	case w.delay > d.MaxDelay:
		return s.faulty(d, r, 8*(w.delay-d.MaxDelay)/w.delay)
	case d.Via != nil:
		r.first = s.stream(d, s.alongVia(d))
	case from == to:
	case d.Protect:
		return s.choosePair(d, from, to)
	case s.avoidable(r.first), d.Sized != nil && r.first.Rate == 0:
		if path := s.cheapest(d, from, to, max(r.first.Rate, d.Rate), nil); path != nil {
			r.first = s.stream(d, path)
		}
	}
	if d.Split && from != to && s.fine(r.first) > 0 {
		return s.spread(d, from, to, r)
	}
	if d.Protect && from != to {
		r.more = []graph.Stream{{Edges: s.cheapest(d, from, to, r.first.Rate, r.first.Edges), Rate: r.first.Rate}}
	}
	return s.checked(d, r)
}

func (s *state) stream(d *Demand, path []int) graph.Stream {
	return graph.Stream{Edges: path, Rate: d.rate(s.capacity(path))}
}

// faulty marks a route that is not allowed. The eighths lead the search toward one that is.
func (s *state) faulty(d *Demand, r route, eighths int64) route {
	r.fault = max(d.Rate, s.resources[s.seats(0)].scale) * (8 + 4*eighths) / 8
	return r
}

func (s *state) checked(d *Demand, r route) route {
	late := func(t graph.Stream) bool {
		return t.Edges == nil || t.Edges[0] < len(s.Links) && s.Graph.Weight(t.Edges) > d.MaxDelay
	}
	if d.Sized != nil && r.first.Rate == 0 || d.Via != nil && late(r.first) || slices.ContainsFunc(r.more, late) {
		return s.faulty(d, r, 0)
	}
	return r
}

// avoidable reports whether a stream lacks room on a link that there is a way round.
func (s *state) avoidable(t graph.Stream) bool {
	for _, l := range t.Edges {
		if s.resources[l].free < t.Rate && !s.bridges[l] {
			return true
		}
	}
	return false
}

func (s *state) fine(t graph.Stream) (sum int64) {
	for _, l := range t.Edges {
		sum += s.resources[l].price(t.Rate)
	}
	return sum
}

// price has some noise, or two demands could chase each other round the same paths for ever.
func (s *state) price(link int, rate int64) int64 {
	return 1 + rate + s.resources[link].price(rate) + rate*int64(s.random.Uint32()>>24)*s.noise>>10
}

func (s *state) cheapest(d *Demand, from, to int, rate int64, taken []int) []int {
	return s.Graph.Cheapest(from, to, d.MaxDelay, func(link int) int64 {
		if slices.Contains(taken, link) {
			return 0
		}
		return s.price(link, rate)
	})
}

func (s *state) alongVia(d *Demand) (path []int) {
	for _, choices := range d.Via {
		best, least := 0, int64(graph.Unreachable)
		for _, link := range choices {
			if p := s.price(link, d.Rate); p < least {
				best, least = link, p
			}
		}
		path = append(path, best)
	}
	return path
}

// choosePair takes the usual two paths if they have room. The cheapest path can be in
// the way of any second, so it also tries the quickest two among the links with room.
func (s *state) choosePair(d *Demand, from, to int) route {
	both := func(a, b []int) route {
		if s.Graph.Weight(b) < s.Graph.Weight(a) {
			a, b = b, a
		}
		first := s.stream(d, a)
		return s.checked(d, route{first: first, more: []graph.Stream{{Edges: b, Rate: first.Rate}}})
	}
	w := s.way(from, to)
	if w.pair == nil {
		w.pair = new([2][]int)
		w.pair[0], w.pair[1] = s.Graph.Pair(from, to, anyLink)
	}
	best := both(w.pair[0], w.pair[1])
	if w.pair[0] == nil || s.trouble(best) == 0 {
		return best
	}
	rate := max(best.first.Rate, d.Rate)
	first := s.cheapest(d, from, to, rate, nil)
	for _, r := range []route{
		both(first, s.cheapest(d, from, to, rate, first)),
		both(s.Graph.Pair(from, to, func(link int) bool { return s.resources[link].free >= rate })),
	} {
		if r.first.Edges != nil && r.fault == 0 && (best.fault != 0 || s.trouble(r)+r.cost() < s.trouble(best)+best.cost()) {
			best = r
		}
	}
	return best
}

func (s *state) trouble(pair route) int64 {
	return pair.fault + s.fine(pair.first) + s.fine(pair.more[0])
}

func (r route) cost() int64 { return r.first.Rate * int64(len(r.first.Edges)+len(r.more[0].Edges)) }

// spread uses what room there is. If that is too little, the rest goes on top of the single route.
func (s *state) spread(d *Demand, from, to int, single route) route {
	room := func(link int) int64 { return max(s.resources[link].free, 0) }
	need := graph.Need{From: from, To: to, Rate: d.Rate, Bound: d.MaxDelay, Paths: s.Paths, Least: s.Least}
	if streams := s.Graph.Spread(need, room); streams != nil {
		return route{first: streams[0], more: streams[1:]}
	}
	most, _ := s.Graph.Cut(from, to, room)
	if need.Rate, need.Paths = min(most, d.Rate-s.Least), s.Paths-1; need.Rate >= s.Least {
		if single.more = s.Graph.Spread(need, room); single.more != nil {
			single.first.Rate -= need.Rate
		}
	}
	return single
}

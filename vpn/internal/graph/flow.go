package graph

import "slices"

// A Stream is some of a flow, on one path.
type Stream struct {
	Edges []int
	Rate  int64
}

// A Need is a rate to be carried between two different vertices.
type Need struct {
	From, To int
	Rate     int64
	Bound    int64 // on each path's weight
	Paths    int   // at most
	Least    int64 // on each path
}

// Spread returns streams that carry n within the edges' room, the lightest first, or nil.
func (g *Graph) Spread(n Need, room func(edge int) int64) []Stream {
	// The lightest flow may have too many paths, or by undoing one make another too heavy.
	for _, least := range []int64{n.Least, max(n.Least, n.Rate/int64(4*n.Paths)), max(n.Least, n.Rate/int64(n.Paths))} {
		for _, undo := range []bool{true, false} {
			f := g.newFlow(room)
			f.fill(n, least, undo, 4*n.Paths)
			streams := Trim(f.streams(n), n.Rate, n.Least)
			if streams != nil && len(streams) <= n.Paths && !slices.ContainsFunc(streams, func(s Stream) bool { return g.Weight(s.Edges) > n.Bound }) {
				return streams
			}
		}
	}
	return nil
}

// Trim cuts streams down to a rate, from the last, and leaves none with less than least.
// It returns nil if they don't carry that much.
func Trim(streams []Stream, rate, least int64) (kept []Stream) {
	for _, s := range streams {
		if s.Rate = min(s.Rate, max(rate, least)); rate > 0 && s.Rate >= least {
			kept, rate = append(kept, s), rate-s.Rate
		}
	}
	for i := range kept {
		spare := min(max(-rate, 0), kept[i].Rate-least)
		kept[i].Rate, rate = kept[i].Rate-spare, rate+spare
	}
	if rate != 0 {
		return nil
	}
	return kept
}

// Cut returns the most that can flow between two different vertices, and the
// first one's side of a cut that has no more room than that.
func (g *Graph) Cut(from, to int, room func(edge int) int64) (most int64, side []bool) {
	f := g.newFlow(room)
	most = f.fill(Need{From: from, To: to, Rate: Unreachable}, 1, true, -1)
	side = make([]bool, len(g.arcs))
	for v, l := range g.length {
		side[v] = l.weight != Unreachable
	}
	return most, side
}

type flow struct {
	*Graph
	room    func(edge int) int64
	carried []int64 // by edge, from its first end to its second
}

func (g *Graph) newFlow(room func(edge int) int64) flow {
	return flow{g, room, make([]int64, len(g.ends))}
}

// leaving returns what an edge carries away from one of its ends.
func (f flow) leaving(v, edge int) int64 {
	if v == f.ends[edge][0] {
		return f.carried[edge]
	}
	return -f.carried[edge]
}

func (f flow) send(from int, path []int, rate int64) {
	for _, edge := range path {
		if from == f.ends[edge][0] {
			f.carried[edge] += rate
		} else {
			f.carried[edge] -= rate
		}
		from = f.across(int32(edge), from)
	}
}

// narrowest returns the least that has gives for any edge of a path.
func (f flow) narrowest(from int, path []int, has func(v, edge int) int64) int64 {
	least := int64(Unreachable)
	for _, edge := range path {
		least, from = min(least, has(from, edge)), f.across(int32(edge), from)
	}
	return least
}

// fill adds lightest paths with at least some room, for so many rounds unless that is
// negative, and returns what they carry. With undo, one may turn back what another sent.
func (f flow) fill(n Need, least int64, undo bool, rounds int) (sum int64) {
	spare := func(v, edge int) int64 {
		out := f.leaving(v, edge)
		if out < 0 && !undo {
			return 0
		}
		return f.room(edge) - out
	}
	for ; sum < n.Rate && rounds != 0; rounds-- {
		path := f.onward(n.From, n.To, func(v, edge int) bool { return spare(v, edge) >= least })
		if path == nil {
			break
		}
		rate := min(f.narrowest(n.From, path, spare), max(n.Rate-sum, n.Least))
		f.send(n.From, path, rate)
		sum += rate
	}
	return sum
}

// streams takes the flow apart.
func (f flow) streams(n Need) (all []Stream) {
	for {
		path := f.onward(n.From, n.To, func(v, edge int) bool { return f.leaving(v, edge) > 0 })
		if path == nil {
			return all
		}
		rate := f.narrowest(n.From, path, f.leaving)
		f.send(n.From, path, -rate)
		all = append(all, Stream{path, rate})
	}
}

// onward is Path for edges that may be usable in one direction only.
func (g *Graph) onward(from, to int, usable func(v, edge int) bool) []int {
	g.search(from, to, usable)
	path := g.follow(g.next, to)
	slices.Reverse(path)
	return path
}

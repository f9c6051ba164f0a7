package hose

import "slices"

// A Cut parts the routers in two, with hoses on both sides unless it has a Tried.
type Cut struct {
	Inside []bool // by router: the side with the lower sum of rates
	Links  []int  // all between the sides
	Rate   int64  // the most that the sides can exchange
	Flow   int64  // the most of that in one flow, which takes a single path
	Tried  int64  // what a design needed across it, if no cut lacks room for its Rate
}

// Carries reports whether links with this much room could carry the cut's traffic, if need
// be without the widest. If not, no design can.
func (c Cut) Carries(room []int64, survival Survival) bool {
	var sum, widest int64
	rooms := make([]int64, len(c.Links))
	for i, link := range c.Links {
		rooms[i] = room[link]
	}
	if slices.Sort(rooms); survival != None && len(rooms) > 0 {
		rooms = rooms[:len(rooms)-1]
	}
	for _, widest = range rooms {
		sum += widest
	}
	return sum >= c.Rate && widest >= c.Flow
}

// Bottleneck returns the cut that best explains why r has no design. One with too few
// links for any rate goes before one with too little room.
func (n *Network) Bottleneck(r Request) Cut {
	j := n.newJob(r)
	j.Room = slices.Repeat([]int64{unreachable}, len(r.Room))
	if cut, ok := j.stuck(j.Hoses[0].Router); ok {
		return cut
	}
	j.Room = r.Room
	var cuts []Cut
	for _, h := range j.Hoses[:min(len(j.Hoses), mostPlaces)] {
		if cut, ok := j.stuck(h.Router); ok {
			cuts = append(cuts, cut)
		}
		cuts = append(cuts, j.cut(func(router int) bool { return router == h.Router }))
	}
	if i := slices.IndexFunc(cuts, func(c Cut) bool { return !c.Carries(r.Room, r.Survival) }); i >= 0 {
		return cuts[i]
	}
	return j.crowded()
}

// crowded returns the cut at which the paths to the best hub are in each other's way.
func (j *job) crowded() Cut {
	hub := j.Hoses[0].Router
	if hubs := j.hubs(); len(hubs) > 0 {
		hub = hubs[0].router
	}
	near := func(router int) bool { return router == hub }
	if star, _ := j.star(hub, j.groups(hub)); star == nil {
		near = func(router int) bool { return j.length[router] != unreachable }
	}
	c := j.cut(near)
	for _, h := range j.Hoses {
		if !near(h.Router) {
			c.Tried += j.across(h.Rate) * int64(j.copies())
		}
	}
	return c
}

// stuck returns the cut that stops a star around a hose, if one does.
func (j *job) stuck(hub int) (Cut, bool) {
	if star, _ := j.star(hub, j.groups(hub)); star != nil {
		return Cut{}, false
	}
	// The search has reached the hub's side. Of the rest, only the part around the hose that it missed counts.
	beyond := make([]int64, len(j.links))
	for i, l := range j.links {
		if j.length[l.Ends[0]] == unreachable && j.length[l.Ends[1]] == unreachable {
			beyond[i] = 1
		}
	}
	j.search(j.missed, supply{beyond, 1, 1})
	return j.cut(func(router int) bool { return j.length[router] != unreachable }), true
}

func (j *job) cut(inside func(router int) bool) Cut {
	var sum, in, out int64
	for _, h := range j.Hoses {
		if inside(h.Router) {
			sum, in = sum+h.Rate, max(in, h.Peak)
		} else {
			out = max(out, h.Peak)
		}
	}
	c := Cut{Inside: make([]bool, len(j.arcs)), Rate: j.across(sum), Flow: max(j.Least, min(in, out, j.Most))}
	for router := range c.Inside {
		c.Inside[router] = inside(router) == (2*sum <= j.total)
	}
	for i, l := range j.links {
		if c.Inside[l.Ends[0]] != c.Inside[l.Ends[1]] {
			c.Links = append(c.Links, i)
		}
	}
	return c
}

package hose

import (
	"cmp"
	"math"
	"slices"
)

// Every tree has a node with at most half of all rates beyond each of its virtual links,
// so it takes as much of each link as if every hose had a path of its own to that hub.
// Finding a tree is therefore choosing a hub, and fitting those paths.

const leastHubs = 4 // are tried, whatever the effort

type hub struct {
	router int
	cost   int64   // if the paths to it are not in each other's way
	direct int64   // the same, with one path for each hose
	delay  float64 // of those paths, by their rates
}

// hubs returns those that each hose could reach alone, best first.
func (j *job) hubs() []hub {
	var hubs []hub
	for r := range j.arcs {
		if j.mayHost(r) {
			hubs = append(hubs, hub{router: r})
		}
	}
	for _, h := range j.Hoses {
		s := supply{j.Room, j.across(h.Rate), 1}
		lengths, unit := j.length, int64(hop)
		if j.Survival == None {
			j.search(h.Router, s)
		} else {
			lengths, unit = j.pairHops(h.Router, s), 1
		}
		hubs = slices.DeleteFunc(hubs, func(b hub) bool { return lengths[b.router] == unreachable })
		for i, b := range hubs {
			hubs[i].cost += s.rate * (lengths[b.router] / unit)
			hubs[i].direct += s.rate * (j.length[b.router] / hop)
			hubs[i].delay += float64(float64(s.rate) * float64(j.length[b.router]%hop)) // rounded, so never fused
		}
	}
	isCore := func(b hub) int {
		if j.hasHose(b.router) {
			return 0
		}
		return 1
	}
	slices.SortFunc(hubs, func(a, b hub) int {
		if a.cost != b.cost {
			return cmp.Compare(a.cost, b.cost)
		}
		return cmp.Or(isCore(a)-isCore(b), cmp.Compare(a.direct, b.direct), cmp.Compare(a.delay, b.delay), a.router-b.router)
	})
	return hubs
}

func (j *job) tree() (best Design) {
	hubs := j.hubs()
	limit := j.work + effort
	for i, b := range hubs {
		if best != nil && best.cost() <= b.cost || i >= leastHubs && j.work > limit {
			break
		}
		// Whichever group finds no room goes first the next time, or else the last.
		groups := j.groups(b.router)
		for range 2*len(groups) - 1 {
			star, stuck := j.star(b.router, groups)
			if star != nil && j.Survival == None {
				star = j.merge(b.router, star)
			}
			if best = cheaper(best, star); stuck == 0 || best != nil && best.cost() <= b.cost || j.work > limit {
				break
			}
			groups = slices.Concat(groups[stuck:stuck+1], groups[:stuck], groups[stuck+1:])
		}
	}
	return best
}

// groups returns the routers whose paths to the hub are found together, widest first.
// Single paths of one rate are a flow, for which the search is exact.
func (j *job) groups(hub int) (groups [][]int) {
	var last int64
	for _, h := range j.Hoses {
		if h.Router == hub {
			continue
		}
		if rate := j.across(h.Rate); groups == nil || rate != last || j.Survival != None {
			groups, last = append(groups, nil), rate
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], h.Router)
	}
	return groups
}

// star joins the hub to each hose. It also returns the group that it came to last.
func (j *job) star(hub int, groups [][]int) (d Design, last int) {
	room := slices.Clone(j.Room)
	for i, group := range groups {
		rate := j.across(j.rate[group[0]])
		if j.Survival != None {
			l := VirtualLink{Ends: [2]int{hub, group[0]}, Rate: rate}
			if !j.route(&l, 2, room) {
				return nil, i
			}
			l.take(room)
			d = append(d, l)
			continue
		}
		paths := j.paths(hub, group, supply{room, rate, math.MaxInt64})
		if paths == nil {
			return nil, i
		}
		for k, path := range paths {
			d = append(d, VirtualLink{Ends: [2]int{hub, group[k]}, Rate: rate, Path: path})
			d[len(d)-1].take(room)
		}
	}
	return d, len(groups) - 1
}

// A step is a router on the paths from the hub that are the same up to there.
type step struct {
	router, link, parent int
	ways                 int  // onward
	node                 bool // it may have one
	depth                int  // the nodes up to here, without the hub
}

// merge makes a star branch where its paths part, so that neighbours' traffic needn't
// go by the hub. That takes no more of any link.
func (j *job) merge(hub int, star Design) Design {
	steps, next := []step{{router: hub, node: true}}, make(map[[2]int]int)
	for _, l := range star {
		at := 0
		for _, link := range l.Path {
			key := [2]int{at, link}
			if next[key] == 0 {
				next[key], steps = len(steps), append(steps, step{router: j.beyond(link, steps[at].router), link: link, parent: at})
				steps[at].ways++
			}
			at = next[key]
		}
		steps[at].node = true
	}
	taken, deepest := map[int]bool{hub: true}, 0
	for i := 1; i < len(steps); i++ {
		s := &steps[i]
		s.node = s.node || s.ways > 1 && !j.hasHose(s.router) && !taken[s.router] && j.Vacant(s.router)
		if s.depth = steps[s.parent].depth; s.node {
			s.depth++
			taken[s.router], deepest = true, max(deepest, s.depth)
		}
	}

	// A tree that is too deep branches only at every so many nodes.
	stride := (deepest-1)/(j.MaxHops/2) + 1
	branches := func(s step) bool { return s.node && s.depth%stride == 0 }
	var d Design
	for _, s := range steps[1:] {
		if branches(s) || s.node && j.hasHose(s.router) {
			l := VirtualLink{Ends: [2]int{s.router}, Path: []int{s.link}}
			for s = steps[s.parent]; !branches(s); s = steps[s.parent] {
				l.Path = append(l.Path, s.link)
			}
			l.Ends[1] = s.router
			d = append(d, l)
		}
	}
	d = j.bypass(j.prune(d), hub)
	j.sizeTree(d)
	return d
}

// prune removes the branches that lead to no hose.
func (j *job) prune(d Design) Design {
	for before := 0; before != len(d); {
		at := d.meeting()
		idle := func(router int) bool { return len(at[router]) == 1 && !j.hasHose(router) }
		before, d = len(d), slices.DeleteFunc(d, func(l VirtualLink) bool { return idle(l.Ends[0]) || idle(l.Ends[1]) })
	}
	return d
}

// bypass removes a core node that only joins two virtual links, unless their paths meet again.
func (j *job) bypass(d Design, router int) Design {
	at := d.meeting()[router]
	if len(at) != 2 || j.hasHose(router) {
		return d
	}
	a, b := d[at[0]].From(router), d[at[1]].From(router)
	l := VirtualLink{Ends: [2]int{a.Ends[1], b.Ends[1]}, Path: append(reversed(a.Path), b.Path...)}
	r, seen := l.Ends[0], map[int]bool{l.Ends[0]: true}
	for _, link := range l.Path {
		if r = j.beyond(link, r); seen[r] {
			return d
		}
		seen[r] = true
	}
	d[at[0]] = l
	return slices.Delete(d, at[1], at[1]+1)
}

// sizeTree sets the rates, and returns the most virtual links between two nodes.
func (j *job) sizeTree(d Design) (hops int) {
	at := d.meeting()
	var walk func(router, over int) (side int64, depth int)
	walk = func(router, over int) (side int64, depth int) {
		side = j.rate[router]
		for _, i := range at[router] {
			if i != over {
				beyond, deeper := walk(d[i].Ends[0]+d[i].Ends[1]-router, i)
				d[i].Rate = j.across(beyond)
				side, hops, depth = side+beyond, max(hops, depth+deeper+1), max(depth, deeper+1)
			}
		}
		return side, depth
	}
	walk(d[0].Ends[0], -1)
	return hops
}

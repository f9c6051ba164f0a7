package hose

import (
	"cmp"
	"maps"
	"slices"
)

const mostPlaces = 8 // that a new hose is tried at

// adapt returns the running design with the rates that are needed now, or nil. It keeps
// each virtual link that still leads to a hose, on its paths if they have room. A new hose
// gets one virtual link to a node of a tree, or takes the place of one in a ring.
func (j *job) adapt() Design {
	if len(j.Running) == 0 {
		return nil
	}
	d, protected := j.Running.inOrder(), j.Running[0].Backup != nil
	ring := d != nil
	if !ring {
		d = j.prune(slices.Clone(j.Running))
	}
	if ring && (j.Survival != Rerouted || len(j.Hoses) < 3) || !ring && protected != (j.Survival != None) {
		return nil
	}
	at := d.meeting()
	if !ring && len(at) != len(d)+1 {
		return nil
	}
	for router := range at {
		if !j.mayHost(router) {
			return nil
		}
	}
	added := slices.DeleteFunc(slices.Clone(j.Hoses), func(h Hose) bool { return at[h.Router] != nil })
	if 2*len(added) > len(j.Hoses) {
		return nil // most of it is new
	}

	// The hoses come one at a time, so that the design is whole after each.
	part := j.Request
	part.Hoses = slices.DeleteFunc(slices.Clone(j.Hoses), func(h Hose) bool { return at[h.Router] == nil })
	d = j.newJob(part).fit(d, ring)
	for _, h := range added {
		if d == nil {
			break
		}
		part.Hoses = append(part.Hoses, h)
		d = j.newJob(part).join(d, ring, h.Router)
	}
	return d
}

// join adds a router to d at the cheapest of the places nearest to it.
func (j *job) join(d Design, ring bool, router int) (best Design) {
	j.search(router, supply{j.Room, j.across(j.rate[router]), 1})
	at := d.meeting()
	nodes := slices.SortedFunc(maps.Keys(at), func(a, b int) int { return cmp.Or(cmp.Compare(j.length[a], j.length[b]), a-b) })
	for _, node := range nodes[:min(len(nodes), mostPlaces)] {
		if !ring {
			best = cheaper(best, j.fit(append(slices.Clone(d), VirtualLink{Ends: [2]int{router, node}}), ring))
			continue
		}
		for _, i := range at[node] {
			detour := Design{{Ends: [2]int{d[i].Ends[0], router}}, {Ends: [2]int{router, d[i].Ends[1]}}}
			best = cheaper(best, j.fit(slices.Concat(d[:i], detour, d[i+1:]), ring))
		}
	}
	return best
}

// fit sets d's rates, and finds paths for the virtual links that have none with room.
// It returns d, or nil if it can't.
func (j *job) fit(d Design, ring bool) Design {
	hops, copies := len(d)-1, 1
	if ring {
		j.sizeRing(d)
	} else {
		hops, copies = j.sizeTree(d), j.copies()
	}
	if hops*copies > j.MaxHops {
		return nil
	}
	room := slices.Clone(j.Room)
	take := func(l VirtualLink) {
		if l.take(room); ring {
			for _, link := range l.Path {
				room[link] = 0
			}
		}
	}
	var moving []int
	for i, l := range d {
		if len(l.Path) > 0 && (copies == 1 || len(l.Backup) > 0) && l.fits(room) {
			take(l)
		} else {
			moving = append(moving, i)
		}
	}
	for _, i := range moving {
		if !j.route(&d[i], copies, room) {
			return nil
		}
		take(d[i])
	}
	return d
}

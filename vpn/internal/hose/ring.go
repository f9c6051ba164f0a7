package hose

import (
	"cmp"
	"slices"
)

// A ring's virtual links are in order, each starting where the last ends, and share no
// link. So a failure takes at most one, and leaves a line, which is a tree.

// sizeRing gives each virtual link the most that it has in any such line. That is enough
// for the whole ring too: those who send over a virtual link by shortest paths are a
// stretch of the ring before it, and those who receive are not in that stretch.
func (j *job) sizeRing(d Design) {
	for i := range d {
		var side int64
		d[i].Rate = 0
		for k := range len(d) - 1 {
			side += j.rate[d[(i+k)%len(d)].Ends[1]]
			d[i].Rate = max(d[i].Rate, j.across(side))
		}
	}
}

// ring returns the cheapest that it finds through all hoses, or nil.
func (j *job) ring() Design {
	if len(j.Hoses) < 3 || len(j.Hoses) > j.MaxHops+1 {
		return nil
	}
	// The order decides the rates, which lie between these.
	others := j.total - j.Hoses[0].Rate
	low, high := j.across(others/2), j.across(min(others, j.total/2))
	rates := []int64{high}
	if slices.ContainsFunc(j.Room, func(room int64) bool { return low <= room && room < high }) {
		rates = append(rates, low)
	}
	t := tour{job: j, room: slices.Clone(j.Room), low: low}
	for _, t.rate = range rates {
		for _, h := range j.Hoses {
			t.limit = j.work + effort/4/len(j.Hoses)
			t.extend(nil, h.Router, 0)
		}
	}
	return t.best
}

// A tour is a search for rings that tries the nearest hose first.
type tour struct {
	*job
	room      []int64 // none on the links that are taken
	rate, low int64   // that a link must have room for; that a virtual link has at least
	limit     int     // of the work, once the first try has ended
	best      Design
}

// extend completes a line of so many links, which has come to a router.
func (t *tour) extend(line Design, at, links int) {
	if len(line) == len(t.Hoses) {
		d := slices.Clone(line)
		if t.sizeRing(d); !slices.ContainsFunc(d, func(l VirtualLink) bool { return !l.fits(t.Room) }) {
			t.best = cheaper(t.best, d)
		}
		return
	}
	t.search(at, supply{t.room, t.rate, 1})
	var next Design
	for _, h := range t.Hoses {
		left := slices.IndexFunc(line, func(l VirtualLink) bool { return l.Ends[0] == h.Router })
		if h.Router == at || left > 0 {
			continue
		}
		if t.length[h.Router] == unreachable {
			return
		}
		if left < 0 || len(line) == len(t.Hoses)-1 {
			next = append(next, VirtualLink{Ends: [2]int{at, h.Router}, Path: t.found(at, h.Router)})
		}
	}
	slices.SortStableFunc(next, func(a, b VirtualLink) int { return cmp.Compare(t.length[a.Ends[1]], t.length[b.Ends[1]]) })
	for i, l := range next {
		least := links + len(l.Path) + len(t.Hoses) - len(line) - 1
		if i > 0 && t.work > t.limit || t.best != nil && t.low*int64(least) >= t.best.cost() {
			return
		}
		for _, link := range l.Path {
			t.room[link] = 0
		}
		t.extend(append(line, l), l.Ends[1], links+len(l.Path))
		for _, link := range l.Path {
			t.room[link] = t.Room[link]
		}
	}
}

// inOrder returns d as a ring, or nil if it is none.
func (d Design) inOrder() (ring Design) {
	at := d.meeting()
	for i, router := 0, d[0].Ends[0]; len(ring) == 0 || i != 0; {
		l := d[i].From(router)
		if router = l.Ends[1]; len(at[router]) != 2 {
			return nil
		}
		ring, i = append(ring, l), at[router][0]+at[router][1]-i
	}
	if len(ring) != len(d) {
		return nil
	}
	return ring
}

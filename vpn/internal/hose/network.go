package hose

import (
	"math"
	"slices"
	"time"
)

const (
	// A path's length is its links in units of hop, plus its microseconds, which break ties.
	hop         = 1 << 40
	unreachable = math.MaxInt64

	// effort is how many routers' links a search for something better may look at.
	effort = 1 << 18
)

// A Link joins two routers, which are numbered from 0.
type Link struct {
	Ends  [2]int
	Delay time.Duration
}

// A Network is routers and links. It is not safe for concurrent use.
type Network struct {
	links []Link
	arcs  [][]arc // by router
	work  int     // routers that searches have looked at

	// The last search, whose memory the next one reuses.
	length []int64
	back   []int // by router: the link that it was reached over
	queued []bool
	queue  []int

	flow   []int // by link: paths from Ends[0] to Ends[1], less those the other way
	missed int   // the router that paths last found none to
}

type arc struct {
	to, link int
	sign     int // of a flow along it
	length   int64
}

// New numbers the links in the order given.
func New(routers int, links []Link) *Network {
	n := &Network{
		links: links, arcs: make([][]arc, routers), flow: make([]int, len(links)),
		length: make([]int64, routers), back: make([]int, routers), queued: make([]bool, routers),
	}
	for i, l := range links {
		a, b, length := l.Ends[0], l.Ends[1], hop+l.Delay.Microseconds()
		n.arcs[a] = append(n.arcs[a], arc{b, i, 1, length})
		n.arcs[b] = append(n.arcs[b], arc{a, i, -1, length})
	}
	return n
}

func (n *Network) beyond(link, router int) int {
	return n.links[link].Ends[0] + n.links[link].Ends[1] - router
}

// A supply says how many paths of some rate each link can take.
type supply struct {
	room       []int64
	rate, most int64
}

func (s supply) takes(link, paths int) bool {
	return int64(paths) <= s.most && int64(paths)*s.rate <= s.room[link]
}

// search finds the shortest way to add a path from one router to each other. Going
// against the flow undoes a part of an earlier path, and so has a negative length.
// Since links are almost equally long, Bellman and Ford's queue is nearly breadth first.
func (n *Network) search(from int, s supply) {
	for r := range n.length {
		n.length[r] = unreachable
	}
	n.length[from], n.queue = 0, append(n.queue[:0], from)
	for i := 0; i < len(n.queue); i++ {
		r := n.queue[i]
		n.queued[r] = false
		for _, a := range n.arcs[r] {
			length, along := n.length[r]+a.length, a.sign*n.flow[a.link]
			if along < 0 {
				length = n.length[r] - a.length
			}
			if length < n.length[a.to] && (along < 0 || s.takes(a.link, along+1)) {
				if n.length[a.to], n.back[a.to] = length, a.link; !n.queued[a.to] {
					n.queued[a.to], n.queue = true, append(n.queue, a.to)
				}
			}
		}
	}
	n.work += len(n.queue)
}

// found returns the last search's path to a router that it reached.
func (n *Network) found(from, to int) (path []int) {
	for ; to != from; to = n.beyond(n.back[to], to) {
		path = append(path, n.back[to])
	}
	slices.Reverse(path)
	return path
}

// paths returns one from a router to each of some others, so that they fit together
// and are shortest together. If there are none it returns nil, and the last search has
// reached the routers on the near side of the bottleneck.
func (n *Network) paths(from int, to []int, s supply) [][]int {
	defer clear(n.flow)
	for _, r := range to {
		if n.search(from, s); n.length[r] == unreachable {
			n.missed = r
			return nil
		}
		for ; r != from; r = n.beyond(n.back[r], r) {
			if link := n.back[r]; n.links[link].Ends[1] == r {
				n.flow[link]++
			} else {
				n.flow[link]--
			}
		}
	}
	paths := make([][]int, len(to))
	for i, r := range to {
		for r != from {
			a := n.arcs[r][slices.IndexFunc(n.arcs[r], func(a arc) bool { return a.sign*n.flow[a.link] < 0 })]
			n.flow[a.link] += a.sign
			paths[i], r = append(paths[i], a.link), a.to
		}
		slices.Reverse(paths[i])
	}
	return paths
}

// route gives l the shortest path with room, or two that share no link, the quicker first.
func (n *Network) route(l *VirtualLink, copies int, room []int64) bool {
	paths := n.paths(l.Ends[0], slices.Repeat(l.Ends[1:], copies), supply{room, l.Rate, 1})
	if paths == nil {
		return false
	}
	if l.Path, l.Backup = paths[0], nil; copies > 1 {
		if l.Backup = paths[1]; n.slower(l.Path, l.Backup) {
			l.Path, l.Backup = l.Backup, l.Path
		}
	}
	return true
}

func (n *Network) slower(a, b []int) bool {
	var more time.Duration
	for _, link := range a {
		more += n.links[link].Delay
	}
	for _, link := range b {
		more -= n.links[link].Delay
	}
	return more > 0 || more == 0 && len(a) > len(b)
}

func (l VirtualLink) fits(room []int64) bool {
	full := func(link int) bool { return room[link] < l.Rate }
	return !slices.ContainsFunc(l.Path, full) && !slices.ContainsFunc(l.Backup, full)
}

func (l VirtualLink) take(room []int64) {
	for _, link := range slices.Concat(l.Path, l.Backup) {
		room[link] -= l.Rate
	}
}

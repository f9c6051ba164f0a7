// Package hose designs virtual links that carry any traffic in which each router
// sends and receives no more than its rate (the hose model), for the least sum of
// bandwidth × links crossed.
//
// While links have room, the cheapest design is a tree of shortest paths to one hub
// (Goyal, Olver and Shepherd, "The VPN conjecture is true"). With too little room the
// problem is NP-hard, and the search is bounded.
package hose

import (
	"cmp"
	"slices"
)

// A Hose is all that enters and leaves a VPN at one router.
type Hose struct {
	Router int
	Rate   int64
	Peak   int64 // the most of that in one flow
}

// A VirtualLink joins the nodes on two routers. Its paths are links, from Ends[0] on.
type VirtualLink struct {
	Ends         [2]int
	Rate         int64
	Path, Backup []int
}

// A Design is a tree or a ring. It has a node on each router where a virtual link ends.
type Design []VirtualLink

// Survival says how a design outlives the failure of any one link.
type Survival int

// The ways to survive.
const (
	None     Survival = iota
	Doubled           // each virtual link has two paths that share no link
	Rerouted          // the same or, if that is cheaper, a ring that routing goes round
)

// A Request asks for one VPN's design.
type Request struct {
	Hoses       []Hose // on different routers
	Least, Most int64  // of any virtual link's rate
	MaxHops     int    // virtual links between any two nodes, of which a doubled one counts twice; at least 4
	Survival    Survival

	Room    []int64               // by link
	Vacant  func(router int) bool // whether one that has no hose may get a node
	Running Design                // to change as little as can be
}

// A job is a request that is being worked on.
type job struct {
	*Network
	Request
	rate  map[int]int64 // by router, of those with a hose
	total int64
}

func (n *Network) newJob(r Request) *job {
	j := &job{Network: n, Request: r, rate: make(map[int]int64, len(r.Hoses))}
	for _, h := range r.Hoses {
		j.rate[h.Router] = h.Rate
		j.total += h.Rate
	}
	j.Hoses = slices.SortedFunc(slices.Values(r.Hoses), func(a, b Hose) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), a.Router-b.Router)
	})
	return j
}

// Design reports whether it found one that fits. The same request gives the same.
func (n *Network) Design(r Request) (Design, bool) {
	if len(r.Hoses) < 2 {
		return nil, true
	}
	j := n.newJob(r)
	d := j.adapt()
	if d == nil {
		if d = j.tree(); r.Survival == Rerouted {
			d = cheaper(d, j.ring()) // a tie goes to the tree, whose paths are shorter
		}
	}
	return d, d != nil
}

// across returns the most that can pass between hoses with this sum of rates and all others.
func (j *job) across(side int64) int64 {
	return max(j.Least, min(side, j.total-side, j.Most))
}

func (j *job) hasHose(router int) bool {
	_, ok := j.rate[router]
	return ok
}

func (j *job) mayHost(router int) bool { return j.hasHose(router) || j.Vacant(router) }

// copies is how many paths a virtual link of a tree has.
func (j *job) copies() int { return 1 + min(int(j.Survival), 1) }

func (d Design) cost() (sum int64) {
	for _, l := range d {
		sum += l.Rate * int64(len(l.Path)+len(l.Backup))
	}
	return sum
}

// cheaper takes nil for no design, and prefers a.
func cheaper(a, b Design) Design {
	if a == nil || b != nil && b.cost() < a.cost() {
		return b
	}
	return a
}

// From returns l as it runs from one of its ends.
func (l VirtualLink) From(router int) VirtualLink {
	if l.Ends[0] != router {
		l.Ends, l.Path, l.Backup = [2]int{router, l.Ends[0]}, reversed(l.Path), reversed(l.Backup)
	}
	return l
}

func reversed(path []int) []int {
	path = slices.Clone(path)
	slices.Reverse(path)
	return path
}

// meeting returns the indexes of the virtual links that end on each router.
func (d Design) meeting() map[int][]int {
	at := make(map[int][]int, len(d)+1)
	for i, l := range d {
		at[l.Ends[0]], at[l.Ends[1]] = append(at[l.Ends[0]], i), append(at[l.Ends[1]], i)
	}
	return at
}

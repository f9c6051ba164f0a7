// Package embed places nodes on routers, and routes the demands between them, within
// capacity and at the least cost: the sum of each demand's rate times its hops.
//
// That is NP-hard, so it searches, by simulated annealing. It counts its own steps, draws
// from a fixed seed and uses no floating point, so a problem has one answer on every machine.
package embed

import "github.com/vns-router/vns/vpn/internal/graph"

const (
	// Anywhere stands for a router that is not given.
	Anywhere = -1

	// Unlimited is more than all demands together can ask of anything.
	Unlimited = 1 << 60
)

// A Problem numbers everything by its place in these slices.
type Problem struct {
	Graph   *graph.Graph // of the routers and links, with delays as weights
	Routers []Router
	Links   []Room
	Nodes   []Node
	Demands []Demand

	Paths int   // the most that a split demand may take
	Least int64 // on each of those
}

// Room is bandwidth.
type Room struct{ Capacity, Free int64 }

// A Router says what is left for the nodes that have none, and for demands between two nodes on it.
type Router struct {
	Nodes, CPU int64
	Internal   Room
}

// A Node is on its Router, or Anywhere.
type Node struct {
	Router int
	Was    int // where it should stay unless something is gained, or Anywhere
	CPU    int64
}

// A Demand asks for a rate between two different nodes.
type Demand struct {
	Nodes    [2]int
	Rate     int64
	MaxDelay int64
	Via      [][]int // the links to choose from for each hop, if its nodes' routers are given
	Protect  bool    // between two routers, it needs two paths that share no link
	Apart    bool    // its nodes can't share a router
	Split    bool

	// Sized, if set, gives the rate by a path's least capacity, or 0 if such a path
	// won't do. Rate is then the least that it can give.
	Sized func(capacity int64) int64
}

// A Fit has a router for each node, and paths for each demand: one, which is empty
// within a router, and then its backup or its further strands.
type Fit struct {
	Routers []int
	Paths   [][]graph.Stream
	Cost    int64
}

// A Refusal names a bottleneck. Unless it is proved, that is one of the best try.
type Refusal struct {
	Proved bool
	Lack
	Demands        []int // that suffer from it
	Node           int   // that does, for AtNode, Seats and CPU
	Links, Routers []int // that have too little; for bandwidth, within those routers
	Need, Have     int64 // Need may be the less, if the pieces don't fit
}

// A Lack is a kind of bottleneck.
type Lack int

// The kinds of bottleneck.
const (
	Across  Lack = iota // the bandwidth of some links, or within a router
	AtNode              // that around one node, even on the best router
	Overall             // that of all routers
	Seats               // room for nodes
	CPU
	Path // one that suits a demand, whatever the others do
	Home // a router from which each of a node's demands has such a path
)

// Solve returns a fit or a refusal.
func Solve(p Problem) (*Fit, *Refusal) {
	s := newState(p)
	if r := s.disproveSum(); r != nil {
		return nil, r
	}
	s.construct()
	if r := s.disprove(); r != nil {
		return nil, r
	}
	if s.improve(); s.excess > 0 {
		if r := s.disprove(); r != nil {
			return nil, r
		}
		if r := s.bottleneck(); !s.restart() {
			return nil, r
		}
		s.improve()
	}
	s.restoreUnimproved()
	return s.fit(), nil
}

package rip

import (
	"net/netip"
	"slices"
	"time"
)

// A route is all that is known about one prefix.
type route struct {
	prefix netip.Prefix
	own    bool
	offers []offer // at most one per neighbour
	path           // the best there is

	collectAt time.Time // until then, an unreachable route is kept to be advertised
	deadline  time.Time // when a timer of this route next expires; zero if none runs
	index     int       // in the table's deadlines, if deadline is set
}

// An offer is the latest that a neighbour has said about a prefix. It is kept
// even if it is too costly to use, since the link's cost may fall.
type offer struct {
	from    *neighbor
	metric  int // below infinity
	tag     uint16
	expires time.Time
}

// A path is a way to a prefix. The zero path leads to an own prefix.
type path struct {
	via  *neighbor // nil unless learned and usable
	cost int
	tag  uint16
}

var unreachable = path{cost: infinity}

// metric is what the path is advertised as. The owner's network counts as one
// (§3.5), so a path of cost 15 can be used but not passed on.
func (p path) metric() uint32 {
	return uint32(min(p.cost+1, infinity)) //nolint:gosec // From 1 to 16.
}

// best returns the cheapest path on offer, the current one if there is a tie
// (§3.9.2). The RFC's early switch away from an ageing route is left out: the
// alternative is remembered, and takes over at the timeout.
func (r *route) best() path {
	if r.own {
		return path{}
	}
	best := unreachable
	for _, o := range r.offers {
		cost := o.metric - 1 + o.from.Cost
		if cost < best.cost || cost == best.cost && cost < infinity && o.from == r.via {
			best = path{via: o.from, cost: cost, tag: o.tag} // §4.2: tags are passed on.
		}
	}
	return best
}

// forget drops n's offer, if it made one.
func (r *route) forget(n *neighbor) {
	r.offers = slices.DeleteFunc(r.offers, func(o offer) bool { return o.from == n })
}

// nextDeadline returns when the first timer still running after now expires.
func (r *route) nextDeadline(now time.Time) time.Time {
	var next time.Time
	if r.path == unreachable && r.collectAt.After(now) {
		next = r.collectAt
	}
	for _, o := range r.offers {
		next = earlier(next, o.expires)
	}
	return next
}

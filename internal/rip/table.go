package rip

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// The timers of a route (§3.8).
const (
	routeTimeout = 180 * time.Second
	garbageTime  = 120 * time.Second
)

var errFull = errors.New("routing table is full")

// A table is the routing table (§3.5). Whoever alters a route's offers or
// ownership, or the cost of a link, then calls settle.
type table struct {
	limit     int
	routes    map[netip.Prefix]*route
	deadlines deadlines
	flagged   map[netip.Prefix]bool // the route change flags (§3.10.1)
	changed   bool                  // Routes differs from what it was at the last Poll
	repairing bool                  // a flagged route was learned before, and has been lost or has moved
}

func newTable(limit int) table {
	return table{
		limit:   max(limit, 0),
		routes:  map[netip.Prefix]*route{},
		flagged: map[netip.Prefix]bool{},
	}
}

func (t *table) prefixes() []netip.Prefix {
	return slices.SortedFunc(maps.Keys(t.routes), netip.Prefix.Compare)
}

// lookup returns the path to exactly p.
func (t *table) lookup(p netip.Prefix) path {
	if r := t.routes[p]; r != nil {
		return r.path
	}
	return unreachable
}

func (t *table) add(p netip.Prefix) *route {
	r := &route{prefix: p, path: unreachable}
	t.routes[p] = r
	return r
}

// learn takes one entry of a response from n (§3.9.2).
func (t *table) learn(now time.Time, n *neighbor, e entry) error {
	p, err := e.prefix()
	if err != nil {
		return err
	}
	if e.metric < 1 || e.metric > infinity {
		return fmt.Errorf("%v: %w %d, want 1 to %d", p, errMetric, e.metric, infinity)
	}
	r := t.routes[p]
	if r == nil {
		if e.metric == infinity {
			return nil
		}
		if len(t.routes) >= t.limit {
			return fmt.Errorf("%v: %w at %d prefixes", p, errFull, t.limit)
		}
		r = t.add(p)
	}
	r.forget(n)
	if e.metric < infinity {
		r.offers = append(r.offers, offer{n, int(e.metric), e.tag, now.Add(routeTimeout)})
	}
	t.settle(now, r)
	return nil
}

// settle brings r up to date: it drops the offers that have timed out, takes
// the best of the rest, and deletes r once nothing is left to wait for (§3.8).
func (t *table) settle(now time.Time, r *route) {
	r.offers = slices.DeleteFunc(r.offers, func(o offer) bool { return !o.expires.After(now) })
	if best := r.best(); best != r.path {
		t.repairing = t.repairing || r.via != nil || best.via != nil && !r.collectAt.IsZero()
		t.adopt(r, best)
		if best == unreachable { // §3.9.2: only the first poison starts the deletion.
			r.collectAt = now.Add(garbageTime)
		}
	}
	t.deadlines.set(r, r.nextDeadline(now))
	if !r.own && r.deadline.IsZero() {
		delete(t.routes, r.prefix)
	}
}

// adopt moves r to a different path, and notes who must be told.
func (t *table) adopt(r *route, p path) {
	if p.via != r.via || p.via != nil && p.cost != r.cost {
		t.changed = true
	}
	r.path = p
	t.flagged[r.prefix] = true
}

// expire runs the route timers that are due.
func (t *table) expire(now time.Time) {
	for len(t.deadlines) > 0 && !t.deadlines.next().After(now) {
		t.settle(now, t.deadlines[0])
	}
}

// trim evicts the costliest routes until the table is within its limit. Their
// flags outlive them, so the next update still poisons them once.
func (t *table) trim() {
	excess := len(t.routes) - t.limit
	if excess <= 0 {
		return
	}
	routes := slices.SortedFunc(maps.Values(t.routes), func(a, b *route) int {
		return cmp.Or(cmp.Compare(b.cost, a.cost), b.prefix.Compare(a.prefix))
	})
	for _, r := range routes[:excess] {
		t.adopt(r, unreachable)
		t.deadlines.set(r, time.Time{})
		delete(t.routes, r.prefix)
	}
}

// takeFlagged returns the prefixes that have changed, and clears their flags.
func (t *table) takeFlagged() []netip.Prefix {
	prefixes := slices.SortedFunc(maps.Keys(t.flagged), netip.Prefix.Compare)
	// A cleared map would keep its size, and be as slow to walk as at its fullest.
	t.flagged, t.repairing = map[netip.Prefix]bool{}, false
	return prefixes
}

package bgp

import (
	"fmt"
	"net/netip"
	"sync"
)

// A rib is what a neighbour has announced, over its sessions of both families.
type rib struct {
	changed func() // is called when what is accepted may have changed, and must not block

	mu       sync.Mutex
	filter   *filter
	routes   map[netip.Prefix]route
	accepted int
	weight   int
	snapshot table // nil after a change
}

type route struct {
	path    path
	weight  int // 1, or more for bulky attributes
	verdict verdict
	stale   bool // it is from before a restart
}

// An update with no weight withdraws its prefix.
type update struct {
	prefix netip.Prefix
	path   path
	weight int
}

// newRIB starts with stale routes.
func newRIB(f *filter, stale table, changed func()) *rib {
	r := &rib{changed: changed, filter: f, routes: make(map[netip.Prefix]route)}
	for p, by := range stale {
		r.put(p, route{path: by, weight: 1, stale: true})
	}
	return r
}

func (r *rib) put(p netip.Prefix, x route) {
	r.remove(p)
	x.verdict = r.filter.judge(p, x.path)
	r.routes[p] = x
	r.count(x, 1)
}

func (r *rib) remove(p netip.Prefix) {
	if old, ok := r.routes[p]; ok {
		delete(r.routes, p)
		r.count(old, -1)
	}
}

func (r *rib) count(x route, sign int) {
	if r.weight += sign * x.weight; x.verdict == accepted {
		r.accepted, r.snapshot = r.accepted+sign, nil
		r.changed()
	}
}

func (r *rib) setFilter(f *filter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.filter = f
	for p, x := range r.routes {
		r.count(x, -1)
		x.verdict = f.judge(p, x.path)
		r.routes[p] = x
		r.count(x, 1)
	}
}

// take applies the updates of the session with a neighbour. If the rib is over a limit
// then, it drops all of that session's routes, and says which limit.
func (r *rib) take(from netip.Addr, updates []update) (excess string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, u := range updates {
		if u.weight == 0 {
			r.remove(u.prefix)
		} else {
			r.put(u.prefix, route{path: u.path, weight: u.weight})
		}
	}
	if r.excess() != "" {
		r.removeAll(from, true) // the neighbour is not to blame for those
	}
	if excess = r.excess(); excess != "" {
		r.removeAll(from, false)
	}
	return excess
}

func (r *rib) excess() string {
	switch {
	case r.accepted > r.filter.most:
		return fmt.Sprintf("sent more than the %d prefixes of max_prefixes", r.filter.most)
	case r.weight > r.filter.room:
		return fmt.Sprintf("sent more than the %d routes that a session holds, refused ones included", r.filter.room)
	}
	return ""
}

// drop forgets the routes of the session with a neighbour.
func (r *rib) drop(from netip.Addr, onlyStale bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.removeAll(from, onlyStale)
}

func (r *rib) removeAll(from netip.Addr, onlyStale bool) {
	for p, x := range r.routes {
		if p.Addr().Is4() == from.Is4() && (x.stale || !onlyStale) {
			r.remove(p)
		}
	}
}

// age makes the routes of the session with a neighbour stale. Those that were so
// already go (RFC 4724 §4.2).
func (r *rib) age(from netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.removeAll(from, true)
	for p, x := range r.routes {
		if x.stale = true; p.Addr().Is4() == from.Is4() {
			r.routes[p] = x
		}
	}
}

func (r *rib) table() table {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.snapshot == nil {
		r.snapshot = make(table, r.accepted)
		for p, x := range r.routes {
			if x.verdict == accepted {
				r.snapshot[p] = x.path
			}
		}
	}
	return r.snapshot
}

func (r *rib) limits() [2]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return [2]int{r.filter.most, r.filter.room}
}

// refused counts the routes that somebody should look at, and gives the first.
func (r *rib) refused() (n int, first netip.Prefix, why verdict) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for p, x := range r.routes {
		if x.verdict == accepted || x.verdict == needless {
			continue
		}
		if n++; n == 1 || p.Compare(first) < 0 {
			first, why = p, x.verdict
		}
	}
	return n, first, why
}

// Package routing fills the tables of all a router's nodes, each by its VPN's
// protocol unless a delegate does that, and routes the routers' own addresses over the declared links.
package routing

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

const (
	retryInterval = time.Second

	// What no customer's packet waits for is put off this long after a failure, so
	// that the news of a second one finds the engine free.
	tidyDelay = 400 * time.Millisecond
)

// An Engine is safe for concurrent use.
type Engine struct {
	// OnChange, if set, is called when Distances or Learned may have changed. No lock is held.
	OnChange func()
	// OnLearned, if set, is also told whose learned routes have.
	OnLearned func(table uint32)

	wake chan struct{}

	mu       sync.Mutex // guards all below, and every node
	host     Host
	plan     *vpn.Plan
	failures spf.Failures
	nodes    map[uint32]*node                       // by transit table
	learned  map[uint32]map[string][]layout.Learned // by transit table and source
	untidy   map[*node]bool
	tidyAt   time.Time // zero if there is nothing to do
	failure  error     // of the last try to program the kernel
}

// New returns an engine with nothing to do.
func New(h Host) *Engine {
	return &Engine{host: h, wake: make(chan struct{}, 1), untidy: make(map[*node]bool), learned: make(map[uint32]map[string][]layout.Learned)}
}

// Close leaves the routes in the kernel. Run must have returned.
func (e *Engine) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, n := range e.nodes {
		n.stopRIP()
	}
	e.host.Close()
}

// IsNew reports whether the kernel has no routes of an earlier engine's.
func (e *Engine) IsNew() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.host.IsEmpty()
}

// Apply starts routing by p, whose devices must exist, and by the failures that
// Reroute was last given.
func (e *Engine) Apply(p *vpn.Plan) error {
	defer e.tell()
	err := e.host.Reread(&e.mu)
	defer e.mu.Unlock()
	defer e.poke()
	old, now := e.nodes, e.host.Now()
	e.plan, e.nodes = p, make(map[uint32]*node)
	clear(e.untidy)
	for _, planned := range layout.Of(p).Nodes {
		n := newNode(planned)
		if was := old[n.Transit.Table]; was != nil && was.VPN.Name == n.VPN.Name && n.VPN.Routing == vpn.RIP {
			n.rip, was.rip = was.rip, nil
		}
		n.learn(e.learned[n.Transit.Table])
		n.survey(e.failures)
		n.search(now, true)
		n.turn(now)
		e.nodes[n.Transit.Table] = n
	}
	for table, n := range old {
		if n.stopRIP(); e.nodes[table] == nil {
			e.host.Set(table, netip.Addr{}, nil)
		}
		if now := e.nodes[table]; n.Access != n.Transit && (now == nil || now.Access != n.Access) {
			e.host.Set(n.Access.Table, netip.Addr{}, nil)
		}
	}
	maps.DeleteFunc(e.learned, func(table uint32, _ map[string][]layout.Learned) bool { return e.nodes[table] == nil })
	return e.resync(err)
}

// Repair puts back what the kernel has lost since Apply, and tells changed of each thing.
func (e *Engine) Repair(changed func(what string)) error {
	err := e.host.Reread(&e.mu)
	defer e.mu.Unlock()
	defer e.poke()
	// In the middle of a reroute, what differs need be nobody's doing.
	if e.tidyAt.IsZero() {
		e.host.Watch(changed)
		defer e.host.Watch(nil)
	}
	return e.resync(err)
}

// resync compares everything with the kernel, which has just been read, or has failed to be.
func (e *Engine) resync(reading error) error {
	var errs []error
	for _, n := range e.nodes {
		if e.untidy[n] = true; n.VPN.Routing == vpn.RIP {
			errs = append(errs, e.startRIP(n)) // its devices may be new
			n.configureRIP(e.host.Now())
			n.pollRIP(e.host.Now())
		}
	}
	e.failure = nil
	if e.note(reading); reading == nil {
		for _, n := range e.nodes {
			e.openEnds(n)
		}
		e.tidy()
	}
	return errors.Join(append(errs, e.failure)...)
}

// Reroute takes what is down now. It works in rounds over all nodes, so that no
// VPN waits for what another doesn't need at once.
func (e *Engine) Reroute(f spf.Failures) {
	defer e.tell()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.failures = f; e.plan == nil {
		return
	}
	defer e.poke()
	now := e.host.Now()

	// First what is held ready: backup paths, equal paths and alternates.
	urgent := make(map[*node]bool) // of those that must search
	for _, n := range e.nodes {
		c := n.survey(f)
		if c.any {
			e.untidy[n] = true
			e.openEnds(n)
		}
		if c.lost || c.mended {
			urgent[n] = c.lost
		}
		if c.lost && n.rip == nil {
			for to, links := range n.standIns {
				n.steer(e.host, to, links)
			}
		}
	}
	e.note(e.host.Flush())

	for n, isUrgent := range urgent {
		if n.search(now, isUrgent); n.rip != nil {
			n.configureRIP(now)
		}
	}
	e.tidySoon(now)
	e.step(now)
}

func (e *Engine) tidySoon(now time.Time) {
	if e.tidyAt.IsZero() {
		e.tidyAt = now.Add(tidyDelay)
	}
}

// openEnds gives each of n's virtual links that works its carrier and its path.
func (e *Engine) openEnds(n *node) {
	for link, end := range n.ends {
		if n.VPN.Routing.Delegated() {
			e.host.AnnounceCarrier(end.Device, !n.cut[link]) // it has no other news of a failure
		} else if !n.cut[link] {
			e.host.SetCarrier(end.Device, true)
		}
		switch {
		case n.fates[link] == spf.OnBackup:
			e.host.SetPath(end.Device, end.Backup)
		case end.Backup != "":
			e.host.SetPath(end.Device, end.Segment)
		case end.Strands != nil && !n.cut[link]:
			e.host.Spread(end.Device, slices.DeleteFunc(slices.Clone(end.Strands), func(s *layout.Segment) bool { return e.failures.On(s.Segments) != "" }))
		}
	}
}

// turn returns when n has more to turn, or zero.
func (e *Engine) turn(now time.Time, n *node) time.Time {
	turned, next := n.turn(now)
	steered := true
	for _, to := range turned {
		steered = n.rip != nil || n.steer(e.host, to, n.ways[to].First) && steered
	}
	if !steered {
		e.set(n)
	}
	if len(turned) > 0 || next.IsZero() {
		e.untidy[n] = true
		e.tidySoon(now)
	}
	return next
}

// set has the node speak from its loopback, so that it is one address in any traceroute.
func (e *Engine) set(n *node) {
	if !n.rip.listening() {
		e.host.Set(n.Transit.Table, n.Loopback, n.destinations())
	}
	if n.Access != n.Transit {
		e.host.Set(n.Access.Table, netip.Addr{}, n.learned)
	}
}

// tidy does the rest: the provider's routes, even shares, the routes to what is cut
// off, carriers, and the alternates for next time.
func (e *Engine) tidy() {
	e.host.RouteProvider(e.plan, e.failures.Links)
	for n := range e.untidy {
		e.set(n)
	}
	e.tidyAt = time.Time{}
	e.note(e.host.Flush())
	for n := range e.untidy {
		for link, end := range n.ends {
			e.host.SetCarrier(end.Device, !n.cut[link])
		}
		n.prepare()
	}
	clear(e.untidy)
	e.note(e.host.Flush())
}

// note has everything compared again soon, if err is one.
func (e *Engine) note(err error) {
	if err != nil {
		e.failure, e.tidyAt = errors.Join(e.failure, err), e.host.Now().Add(retryInterval)
	}
}

// Run keeps the protocols' time until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	for {
		next := e.Poll()
		select {
		case <-ctx.Done():
			return
		case <-e.wake:
		case <-time.After(time.Until(next)):
		}
	}
}

// Poll does what is due, and returns when there will be more. Without Run, call it
// then, and after anything that the engine has been told.
func (e *Engine) Poll() time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.host.Now()
	switch {
	case e.tidyAt.IsZero() || now.Before(e.tidyAt):
	case e.failure == nil:
		e.tidy()
	default:
		if err := e.resync(e.host.Read()); err != nil {
			slog.Warn("installing routes", "err", err)
		}
	}
	return e.step(now)
}

// step does what the protocols have due, and returns when there will be more to do.
func (e *Engine) step(now time.Time) time.Time {
	next := now.Add(time.Hour)
	wakeBy := func(t time.Time) {
		if !t.IsZero() && t.Before(next) {
			next = t
		}
	}
	for _, n := range e.nodes {
		if n.better != nil {
			wakeBy(e.turn(now, n))
		}
		if n.rip != nil {
			if !n.rip.due.After(now) && n.pollRIP(now) {
				e.set(n)
			}
			wakeBy(n.rip.due)
		}
	}
	e.note(e.host.Flush())
	wakeBy(e.tidyAt)
	return next
}

func (e *Engine) poke() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// State returns the state of the node with that transit table.
func (e *Engine) State(table uint32) State {
	e.mu.Lock()
	defer e.mu.Unlock()
	n := e.nodes[table]
	if n == nil {
		return State{}
	}
	s := n.state()
	s.Settled = e.settled(n)
	return s
}

// Settled is that field of State, without the cost of the others.
func (e *Engine) Settled(table uint32) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.nodes[table] != nil && e.settled(e.nodes[table])
}

func (e *Engine) settled(n *node) bool {
	return !e.untidy[n] && !n.rip.listening() && e.failure == nil && n.settled()
}

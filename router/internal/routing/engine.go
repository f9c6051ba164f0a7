// Package routing fills the tables of all a router's nodes, each by its VPN's
// protocol, and routes the routers' own addresses over the declared links.
package routing

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

const retryInterval = time.Second

// An Engine is safe for concurrent use.
type Engine struct {
	controllers []netip.AddrPort
	wake        chan struct{}

	mu        sync.Mutex // guards all below, and every node
	forwarder *vrf.Forwarder
	plan      *vpn.Plan
	nodes     map[uint32]*node // by transit table
	provider  []vrf.Route
	stale     map[uint32]bool // tables that the kernel may have otherwise
	failure   error           // of the last try to install them
}

// Open returns an engine with nothing to do. It will route the controllers'
// addresses toward the router that a plan says they are on or behind.
func Open(controllers []netip.AddrPort) (*Engine, error) {
	f, err := vrf.Open()
	if err != nil {
		return nil, err
	}
	return &Engine{controllers: controllers, wake: make(chan struct{}, 1), forwarder: f, stale: make(map[uint32]bool)}, nil
}

// Close leaves the routes in the kernel. Run must have returned.
func (e *Engine) Close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, n := range e.nodes {
		n.stopRIP()
	}
	e.forwarder.Close()
}

// Apply starts routing by p, whose devices must exist.
func (e *Engine) Apply(p *vpn.Plan, down map[string]bool) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	var errs []error
	old := e.nodes
	e.plan, e.nodes = p, make(map[uint32]*node)
	for _, planned := range layout.Of(p).Nodes {
		n := newNode(planned)
		if was := old[n.Transit.Table]; was != nil && was.VPN.Name == n.VPN.Name && n.VPN.Routing == vpn.RIP {
			n.rip, was.rip = was.rip, nil
		}
		e.nodes[n.Transit.Table] = n
	}
	for _, n := range old {
		n.stopRIP()
	}
	for _, n := range e.nodes {
		if n.VPN.Routing == vpn.RIP {
			errs = append(errs, e.startRIP(n))
		}
	}
	e.reroute(down)
	return errors.Join(append(errs, e.failure)...)
}

// Repair puts back what the kernel has lost since Apply, and tells changed of each route.
func (e *Engine) Repair(changed func(what string)) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.install() // what was due anyway is no repair
	var errs []error
	e.stale[unix.RT_TABLE_MAIN] = true
	for table, n := range e.nodes {
		if e.stale[table] = true; n.rip != nil {
			errs = append(errs, e.startRIP(n)) // its devices may be new
		}
	}
	e.forwarder.Changed = changed
	e.install()
	e.forwarder.Changed = nil
	return errors.Join(append(errs, e.failure)...)
}

// Reroute takes a new set of links that are down.
func (e *Engine) Reroute(down map[string]bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.plan != nil {
		e.reroute(down)
	}
}

func (e *Engine) reroute(down map[string]bool) {
	now := time.Now()
	e.provider = providerRoutes(e.plan, down, e.controllers)
	e.stale[unix.RT_TABLE_MAIN] = true
	for table, n := range e.nodes {
		n.survey(now, down)
		e.stale[table] = true
	}
	e.step(now)
	e.poke()
}

// Run keeps the protocols' time until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	for {
		e.mu.Lock()
		next := e.step(time.Now())
		e.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-e.wake:
		case <-time.After(time.Until(next)):
		}
	}
}

// step does what is due, and returns when there will be more.
func (e *Engine) step(now time.Time) time.Time {
	next := now.Add(time.Hour)
	for table, n := range e.nodes {
		if n.rip == nil {
			continue
		}
		if !n.rip.due.After(now) && n.pollRIP(now) {
			e.stale[table] = true
		}
		if n.rip.due.Before(next) {
			next = n.rip.due
		}
	}
	if e.install(); e.failure != nil && now.Add(retryInterval).Before(next) {
		return now.Add(retryInterval)
	}
	return next
}

// install writes the stale tables to the kernel, all in one go.
func (e *Engine) install() {
	var routes []vrf.Route
	for table := range e.stale {
		switch n := e.nodes[table]; {
		case table == unix.RT_TABLE_MAIN:
			routes = append(routes, e.provider...)
		case n == nil || n.rip.listening():
			delete(e.stale, table)
		default:
			routes = append(routes, n.kernelRoutes()...)
		}
	}
	var err error
	if len(e.stale) > 0 {
		err = e.forwarder.SetRoutes(routes, func(table uint32) bool { return e.stale[table] })
	}
	if err == nil {
		clear(e.stale)
	} else if e.failure == nil {
		slog.Warn("installing routes", "err", err)
	}
	e.failure = err
}

func (e *Engine) poke() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// A State is how a node's routing stands.
type State struct {
	Reachable map[string]bool         // the nodes that the protocol can find a way to
	Costs     map[netip.Prefix]uint32 // of the routes that it has
	Settled   bool                    // the kernel has the cheapest route to each of them, and no other
}

// State returns the state of the node with that transit table.
func (e *Engine) State(table uint32) State {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := State{Reachable: make(map[string]bool), Costs: make(map[netip.Prefix]uint32)}
	if n := e.nodes[table]; n != nil {
		for name := range n.paths {
			s.Reachable[name] = true
		}
		for p, r := range n.routes {
			s.Costs[p] = r.cost
		}
		s.Settled = n.settled() && !e.stale[table]
	}
	return s
}

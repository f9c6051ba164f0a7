// Package echo measures the delay and loss of each virtual link that ends on the router.
//
// A probe is addressed to the end that sends it, so the far node's kernel forwards it
// straight back, as with BFD's echoes. A ping would do, but a kernel answers those
// through one socket for all VRFs, which any site can keep full.
package echo

import (
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
)

const (
	usualInterval = time.Second
	mostASecond   = 200                        // for the whole router
	sliver        = 200                        // probes take at most one part in so many of a guarantee
	wireBits      = 8 * (packetSize + 70 + 38) // in a segment over IPv6, in Ethernet

	patience = 3 * time.Second // beyond the virtual link's own delay
	// The far end of a new virtual link may not have been made yet. Until it answers,
	// or this has passed, nothing counts as lost.
	grace = 30 * time.Second
)

// An End is a node's end of a virtual link.
type End struct {
	VPN, Number uint16
	Node        string
}

// Totals are those of an end's probes, since the daemon started or the end was made.
type Totals struct {
	Sent      uint64 // a probe counts once it is answered or given up
	Answered  uint64
	RoundTrip time.Duration // the sum over those that were answered
}

// A wire carries the probes of all ends.
type wire interface {
	index(device string) int // 0 if it is missing
	send(way) (ticket, error)
	roundTrip(ticket) (took time.Duration, back bool)
	forget(ticket)
	close()
}

// A Watcher probes the router's ends. It is safe for concurrent use.
type Watcher struct {
	wire wire // nil if it could not be opened

	mu   sync.Mutex
	ends map[End]*watched
	out  []probe // oldest first
}

type watched struct {
	way
	Totals
	interval time.Duration
	patience time.Duration
	timer    *time.Timer // nil once the end has gone
	dueBy    time.Time   // from when its probes must come back
}

type probe struct {
	ticket
	of   *watched
	sent time.Time
}

// Open returns a Watcher with no ends. One that can't probe stays so, since a router is of use without it.
func Open() *Watcher {
	s, err := openSockets()
	if err != nil {
		slog.Warn("round trips and loss are not measured; let the daemon open packet and ping sockets, and restart it", "err", err)
		return new(Watcher)
	}
	return &Watcher{wire: s}
}

// Close stops probing.
func (w *Watcher) Close() {
	if w.wire == nil {
		return
	}
	w.Watch(new(layout.Layout))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.out = nil
	w.wire.close()
}

// Watch makes l's ends the ones to probe. Those that it has already carry on.
func (w *Watcher) Watch(l *layout.Layout) {
	if w.wire == nil {
		return
	}
	// The kernel may keep this waiting, so it comes before the lock.
	wanted := make(map[End]*watched)
	for _, n := range l.Nodes {
		for _, e := range n.Ends {
			// Each direction carries the probes of both ends.
			thin := 2 * wireBits * sliver * time.Second / time.Duration(max(e.Bandwidth, 1))
			wanted[End{n.VPN.ID, e.Number, n.Name}] = &watched{
				way:      way{w.wire.index(e.Device), e.Address.Addr(), e.PeerAddress},
				interval: max(usualInterval, thin), patience: patience + 2*e.Impairment.Longest(),
			}
		}
	}
	crowded := time.Duration(len(wanted)) * time.Second / mostASecond

	w.mu.Lock()
	defer w.mu.Unlock()
	for key, e := range w.ends {
		if wanted[key] == nil {
			e.timer.Stop()
			e.timer = nil
		}
	}
	for key, e := range wanted {
		e.interval = max(e.interval, crowded)
		if old := w.ends[key]; old != nil {
			old.way, old.interval, old.patience, wanted[key] = e.way, e.interval, e.patience, old
			continue
		}
		e.dueBy = time.Now().Add(grace)
		e.timer = time.AfterFunc(rand.N(e.interval), func() { w.probe(e) }) //nolint:gosec // It is no secret.
	}
	w.ends = wanted
}

func (w *Watcher) probe(e *watched) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if e.timer == nil {
		return
	}
	e.timer.Reset(e.interval)
	for len(w.out) > 0 && w.settle(w.out[0]) {
		w.out = w.out[1:]
	}
	// A lack of memory here says nothing of the virtual link.
	if t, err := w.wire.send(e.way); err == nil {
		w.out = append(w.out, probe{t, e, time.Now()})
	}
}

// settle counts p, unless it may yet come back in time.
func (w *Watcher) settle(p probe) bool {
	overdue := time.Since(p.sent) > p.of.patience
	switch took, back := w.wire.roundTrip(p.ticket); {
	case back && took <= p.of.patience:
		p.of.Totals = Totals{p.of.Sent + 1, p.of.Answered + 1, p.of.RoundTrip + took}
		if p.sent.Before(p.of.dueBy) {
			p.of.dueBy = p.sent
		}
	case !overdue:
		return false
	case p.sent.After(p.of.dueBy):
		p.of.Sent++
	}
	w.wire.forget(p.ticket)
	return true
}

// Totals returns those of each end.
func (w *Watcher) Totals() map[End]Totals {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.out = slices.DeleteFunc(w.out, w.settle)
	all := make(map[End]Totals, len(w.ends))
	for key, e := range w.ends {
		all[key] = e.Totals
	}
	return all
}

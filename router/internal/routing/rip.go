package routing

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/router/internal/rip"
)

const (
	ripReach     = 15      // the largest cost that RIP can carry
	ripMaxRoutes = 100_000 // for one node

	// A new speaker leaves the kernel's table alone until it has heard all that
	// it should, or for this long. After a restart, that table is still good.
	ripListening = 5 * time.Second
)

// A ripNode joins a node's RIP speaker to its sockets. It outlives the plan.
type ripNode struct {
	*rip.Speaker
	sockets     map[uint16]*ripSocket // by virtual link
	due         time.Time
	listenUntil time.Time // zero once it has stopped listening
}

func (r *ripNode) listening() bool {
	return r != nil && !r.listenUntil.IsZero()
}

// startRIP gives n a speaker, and a socket on each of its virtual links.
func (e *Engine) startRIP(n *node) error {
	if n.rip == nil {
		n.rip = &ripNode{
			Speaker: rip.New(rand.Uint64(), ripMaxRoutes), sockets: make(map[uint16]*ripSocket),
			listenUntil: time.Now().Add(ripListening),
		}
	}
	r := n.rip
	for link, s := range r.sockets {
		if !s.isOn(n.ends[link].Device) {
			s.close()
			delete(r.sockets, link)
		}
	}
	var errs []error
	for link, end := range n.ends {
		if r.sockets[link] != nil {
			continue
		}
		s, err := openRIPSocket(end.Device)
		if err != nil {
			errs = append(errs, fmt.Errorf("RIP on %s: %w", end.Device, err))
			continue
		}
		r.sockets[link] = s
		go s.receive(func(from netip.AddrPort, data []byte) {
			e.mu.Lock()
			defer e.mu.Unlock()
			r.due = time.Now()
			if err := r.Receive(r.due, link, from, data); err != nil {
				slog.Debug("dropped a RIP packet", "device", end.Device, "err", err)
			}
			e.poke()
		})
	}
	return errors.Join(errs...)
}

func (n *node) stopRIP() {
	if n.rip != nil {
		for _, s := range n.rip.sockets {
			s.close()
		}
	}
}

// configureRIP tells the speaker of its own links alone. The rest of the VPN it
// must learn from its neighbours.
func (n *node) configureRIP(now time.Time, down map[string]bool) {
	var links []rip.Link
	for _, e := range n.Ends {
		if spf.Cut(e.VirtualLink, down) == "" {
			links = append(links, rip.Link{ID: e.Number, Peer: e.PeerAddress, Cost: int(e.Cost)})
		}
	}
	n.rip.Configure(now, links, n.owned[n.Name])
	n.rip.due, n.routes = now, nil
}

// pollRIP sends what is due, and reports whether the kernel's table must change.
func (n *node) pollRIP(now time.Time) bool {
	r := n.rip
	packets, changed, next := r.Poll(now)
	for _, p := range packets {
		if s := r.sockets[p.Link]; s != nil {
			s.send(p.To, p.Data)
		}
	}
	if changed || n.routes == nil {
		n.routes = make(map[netip.Prefix]route)
		for _, learned := range r.Routes() {
			n.routes[learned.Prefix] = route{learned.Link, uint32(learned.Cost)}
		}
	}

	r.due = next
	switch {
	case !r.listening():
	case n.settled() || !now.Before(r.listenUntil):
		r.listenUntil, changed = time.Time{}, true
	case r.listenUntil.Before(next):
		r.due = r.listenUntil
	}
	return changed
}

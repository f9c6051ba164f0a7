package routing

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/rip"
	"github.com/vns-router/vns/vrf"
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
	sockets     map[uint16]Socket // by virtual link
	routes      map[netip.Prefix]rip.Route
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
			Speaker: rip.New(e.host.Seed(n.Transit.Table), ripMaxRoutes), sockets: make(map[uint16]Socket),
			listenUntil: e.host.Now().Add(ripListening),
		}
	}
	r, ends := n.rip, n.endsByNumber()
	for link, s := range r.sockets {
		if !s.IsOn(ends[link].Device) {
			s.Close()
			delete(r.sockets, link)
		}
	}
	var errs []error
	for link, end := range ends {
		if r.sockets[link] != nil {
			continue
		}
		s, err := e.host.Listen(end.Device, netip.AddrPortFrom(rip.Group, rip.Port), func(from netip.AddrPort, data []byte) {
			e.mu.Lock()
			defer e.mu.Unlock()
			r.due = e.host.Now()
			if err := r.Receive(r.due, link, from, data); err != nil {
				slog.Debug("dropped a RIP packet", "device", end.Device, "err", err)
			}
			e.poke()
		})
		if err != nil {
			errs = append(errs, fmt.Errorf("RIP on %s: %w", end.Device, err))
			continue
		}
		r.sockets[link] = s
	}
	return errors.Join(errs...)
}

func (n *node) endsByNumber() map[uint16]layout.End {
	ends := make(map[uint16]layout.End, len(n.Ends))
	for _, e := range n.Ends {
		ends[e.Number] = e
	}
	return ends
}

func (n *node) stopRIP() {
	if n.rip != nil {
		for _, s := range n.rip.sockets {
			s.Close()
		}
	}
}

// configureRIP tells the speaker of its own links alone. The rest of the VPN it
// must learn from its neighbours.
func (n *node) configureRIP(now time.Time) {
	var links []rip.Link
	for _, link := range slices.Sorted(maps.Keys(n.ends)) {
		if e := n.ends[link]; !n.cut[link] {
			links = append(links, rip.Link{ID: e.Number, Peer: e.PeerAddress, Cost: int(e.Cost)})
		}
	}
	n.rip.Configure(now, links, n.owned[n.self])
	n.rip.due = now
}

// pollRIP sends what is due, and reports whether the kernel's table must change.
func (n *node) pollRIP(now time.Time) bool {
	r := n.rip
	packets, changed, next := r.Poll(now)
	for _, p := range packets {
		if s := r.sockets[p.Link]; s != nil {
			s.Send(p.To, p.Data) // RIP makes up for what is lost
		}
	}
	if changed {
		r.routes = make(map[netip.Prefix]rip.Route)
		for _, learned := range r.Routes() {
			r.routes[learned.Prefix] = learned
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

// ripDestinations has no keys: RIP moves each prefix by itself.
func (n *node) ripDestinations() (all []vrf.Destination) {
	prefixes := make(map[uint16][]netip.Prefix)
	for p, r := range n.rip.routes {
		prefixes[r.Link] = append(prefixes[r.Link], p)
	}
	for to, following := range n.following {
		if r, ok := n.rip.routes[n.owned[to][0]]; ok {
			prefixes[r.Link] = append(prefixes[r.Link], following...)
		}
	}
	for _, e := range n.Ends {
		all = append(all, vrf.Destination{Hops: []vrf.Hop{hopOf(e)}, Prefixes: ofFamily(prefixes[e.Number], false)},
			vrf.Destination{Hops: overIPv6([]vrf.Hop{hopOf(e)}), Prefixes: ofFamily(prefixes[e.Number], true)})
	}
	return all
}

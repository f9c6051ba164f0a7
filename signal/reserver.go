package signal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/signal/internal/rsvp"
	"github.com/vns-router/vns/vpn"
)

// reservePatience covers a router that restarts, and keys for the new class.
const reservePatience = 20 * time.Second

// A Reserver speaks RSVP for each of a router's nodes whose VPN has it on, in the network
// namespace of the process. The nodes share no lock. The zero Reserver is ready.
type Reserver struct {
	mu       sync.Mutex
	speakers map[class.Desk]*speaker
}

// A speaker joins one node's state machine to its sockets and a clock.
type speaker struct {
	mu      sync.Mutex
	machine *rsvp.Speaker
	node    *layout.Node
	sockets map[outlet]*rsvpSocket
	dropped uint64 // by sockets that have closed
	timer   *time.Timer
	ticked  chan struct{} // closed and replaced at each tick
	soon    bool
	closed  bool
}

// An outlet is what a socket is for: a virtual link's trunks, or with link 0 the hosts.
type outlet struct {
	link uint16
	kind socketKind
}

// Apply takes a plan whose devices are in place, and a way to each node's classes. Calls must not overlap.
func (r *Reserver) Apply(l *layout.Layout, deskOf func(*layout.Node) class.Desk) error {
	r.mu.Lock()
	old, next := maps.Clone(r.speakers), make(map[class.Desk]*speaker)
	r.mu.Unlock()
	var errs []error
	for _, n := range l.Nodes {
		if n.VPN.Signaling != vpn.RSVP {
			continue
		}
		desk := deskOf(n)
		s := old[desk]
		if delete(old, desk); s == nil {
			s = &speaker{ticked: make(chan struct{})}
			s.machine, s.timer = rsvp.New(time.Now(), desk, s.send), time.AfterFunc(time.Hour, s.tick)
		}
		next[desk] = s
		s.do(func(time.Time) { errs = append(errs, s.plug(n)) })
	}
	r.mu.Lock()
	r.speakers = next
	r.mu.Unlock()
	for _, s := range old {
		s.close()
	}
	return errors.Join(errs...)
}

// Close leaves all reservations in force.
func (r *Reserver) Close() {
	_ = r.Apply(new(layout.Layout), nil) // nothing is left to fail
}

// do runs f as the machine's only user. A burst of calls shares one tick.
func (s *speaker) do(f func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	if f(time.Now()); !s.soon {
		s.soon = true
		s.timer.Reset(5 * time.Millisecond)
	}
}

func (s *speaker) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	if next := s.machine.Tick(time.Now()); !next.IsZero() {
		s.timer.Reset(time.Until(next))
	}
	close(s.ticked)
	s.soon, s.ticked = false, make(chan struct{})
}

func (s *speaker) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.timer.Stop()
	for _, socket := range s.sockets {
		socket.close()
	}
}

// plug gives the node a socket on each virtual link, and others for its sites, so that a
// flood on one crowds out nothing on another.
func (s *speaker) plug(n *layout.Node) error {
	devices := make(map[outlet]string)
	for _, e := range n.Ends {
		devices[outlet{e.Number, trunks}] = e.Device
	}
	if len(n.Sites) > 0 {
		devices[outlet{0, hosts4}] = n.Access.Device
	}
	if len(n.Sites) > 0 && n.VPN.IPv6 {
		devices[outlet{0, hosts6}], devices[outlet{0, alerts6}] = n.Access.Device, n.Access.Device
	}
	maps.DeleteFunc(s.sockets, func(o outlet, socket *rsvpSocket) bool {
		stale := !socket.isOn(devices[o])
		if stale {
			s.dropped += socket.dropped()
			socket.close()
		}
		return stale
	})
	if s.node = n; s.sockets == nil {
		s.sockets = make(map[outlet]*rsvpSocket)
	}
	var errs []error
	for o, device := range devices {
		if s.sockets[o] != nil {
			continue
		}
		socket, err := openRSVPSocket(device, o.kind)
		if err != nil {
			errs = append(errs, fmt.Errorf("opening RSVP on %s: %w", device, err))
			continue
		}
		s.sockets[o] = socket
		go socket.receive(func(p rsvp.Packet, port string) {
			s.do(func(now time.Time) { s.receive(now, o.link, p, port) })
		})
	}
	return errors.Join(errs...)
}

// receive passes over what is another socket's: without encryption, the hosts' hears the links too.
func (s *speaker) receive(now time.Time, link uint16, p rsvp.Packet, port string) {
	for _, site := range s.node.Sites {
		if s.node.SiteDevice(site) == port {
			p.Site = site.Name
		}
	}
	isTrunks := false
	for _, e := range s.node.Ends {
		isTrunks = isTrunks || e.Device == port && e.Address.Addr() == p.To
	}
	if p.Link = link; isTrunks == (link != 0) {
		s.machine.Receive(now, p)
	}
}

func (s *speaker) send(p rsvp.Packet) {
	o := outlet{p.Link, trunks}
	if p.To.Is6() {
		o.kind = hosts6
	} else if p.Link == 0 {
		o.kind = hosts4
	}
	if socket := s.sockets[o]; socket != nil {
		socket.send(p)
	}
}

func (r *Reserver) speaker(d class.Desk) (*speaker, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.speakers[d]; s != nil {
		return s, nil
	}
	return nil, errNoSignaling
}

var errNoSignaling = errors.New("signaling is not set up on that node yet; see `vns status`")

// Reserve returns a reservation's id once every hop has it in force. If one refuses, or
// ctx ends, it is released. The class needs a match, and an order with its sites.
func (r *Reserver) Reserve(ctx context.Context, d class.Desk, a class.Added) (id string, err error) {
	s, err := r.speaker(d)
	if err != nil {
		return "", err
	}
	err = errNoSignaling
	if s.do(func(now time.Time) { id, err = s.machine.Reserve(now, a) }); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, reservePatience)
	defer cancel()
	for {
		s.mu.Lock()
		err, ticked := s.machine.Standing(id), s.ticked
		s.mu.Unlock()
		if _, waiting := errors.AsType[rsvp.Waiting](err); err == nil {
			return id, nil
		} else if !waiting || ctx.Err() != nil {
			if r.Release(d, id); waiting {
				err = fmt.Errorf("%w; see `vns status`", err)
			}
			return "", err
		}
		select {
		case <-ctx.Done():
		case <-ticked:
		}
	}
}

// Release ends a reservation that starts at the desk's node, and reports whether there was one.
func (r *Reserver) Release(d class.Desk, id string) (found bool) {
	if s, err := r.speaker(d); err == nil {
		s.do(func(now time.Time) { found = s.machine.Release(now, id) })
	}
	return found
}

// Standing returns why a reservation that starts at the desk's node is not in force, if it isn't.
func (r *Reserver) Standing(d class.Desk, id string) error {
	s, err := r.speaker(d)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.Standing(id)
}

// Counts returns how many messages the desk's node has got, and has dropped for either reason.
func (r *Reserver) Counts(d class.Desk) (received, malformed, excess uint64) {
	s, err := r.speaker(d)
	if err != nil {
		return 0, 0, 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	unread := s.dropped
	for _, socket := range s.sockets {
		unread += socket.dropped()
	}
	return s.machine.Received + unread, s.machine.Malformed, s.machine.Excess + unread
}

package rsvp

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
)

const (
	refresh    = 5 * time.Second
	firstRetry = 500 * time.Millisecond // until a Path is answered; it doubles up to refresh

	routePoll = 500 * time.Millisecond
	forcePoll = 20 * time.Millisecond // while a class is being set up

	// LinkTTL is that of messages between nodes. None that has been routed can have it (RFC 5082).
	LinkTTL = 255

	mostTrunks = 2048
)

// lifetime lets three refreshes in a row be lost (RFC 2205 §3.7).
func lifetime(period time.Duration) time.Duration { return period * 21 / 4 }

func jitter(period time.Duration) time.Duration { return period/2 + rand.N(period) }

// A Packet passes over one of the node's virtual links, or else is for hosts' sessions.
type Packet struct {
	Link     uint16
	Site     string // that it has come from, if any
	From, To netip.Addr
	TTL      uint8
	Alert    bool // it has the Router Alert option (RFC 2113)
	Data     []byte
}

// Counts are of the packets that a Speaker has got.
type Counts struct{ Received, Malformed, Excess uint64 }

// A Speaker is not safe for concurrent use. Call Tick after anything else, and when it says.
type Speaker struct {
	Counts
	desk    class.Desk
	send    func(Packet)
	started time.Time

	book    *class.Book
	classes map[string]class.Added // the book's reservations, by id
	nodes   map[netip.Addr]int     // by loopback: where the VPN has each

	trunks map[string]*trunk // by id
	routes map[netip.Addr][]uint16
	polled time.Time

	senders map[hostKey]*sender
	hosted  map[string]bool // the trunks that hosts' sessions have claimed
}

// New takes up the reservations that the desk has from an earlier daemon.
func New(now time.Time, desk class.Desk, send func(Packet)) *Speaker {
	s := &Speaker{desk: desk, send: send, started: now, trunks: make(map[string]*trunk), routes: make(map[netip.Addr][]uint16), senders: make(map[hostKey]*sender), hosted: make(map[string]bool)}
	s.look()
	for id, a := range s.classes {
		t := s.newTrunk(id)
		if t.restored = now.Add(lifetime(refresh)); a.Order != nil {
			t.order(a)
		}
		for _, link := range a.Links {
			t.next[link] = &branch{reservedUntil: t.restored}
		}
	}
	return s
}

// look notes what the desk has now.
func (s *Speaker) look() {
	b := s.desk.Book()
	if b == s.book {
		return
	}
	if s.book == nil || b.Node != s.book.Node {
		s.nodes = make(map[netip.Addr]int)
		for i, n := range b.VPN.Nodes {
			s.nodes[n.Loopback] = i
		}
		clear(s.routes)
		for _, t := range s.trunks {
			maps.DeleteFunc(t.previous, func(link uint16, _ arrival) bool { return b.End(link) == nil })
			maps.DeleteFunc(t.next, func(link uint16, _ *branch) bool { return b.End(link) == nil })
		}
	}
	s.book, s.classes = b, make(map[string]class.Added)
	for _, a := range b.Added {
		if a.Owner == "" {
			s.classes[a.Name] = a
		}
	}
}

// Receive takes one packet.
func (s *Speaker) Receive(now time.Time, p Packet) {
	s.Received++
	s.look()
	m, err := decode(p.Data)
	if err != nil || p.Link != 0 && !s.fromNode(now, p, m) || p.Link == 0 && !s.fromHost(now, p, m) {
		s.Malformed++
	}
}

// Tick does what is due, and returns when more is, or zero for never.
func (s *Speaker) Tick(now time.Time) (next time.Time) {
	s.look()
	polling := now.Sub(s.polled) >= routePoll
	if polling {
		clear(s.routes)
		s.polled = now
	}
	for _, t := range s.trunks {
		if polling || !t.due.IsZero() && !now.Before(t.due) {
			t.advance(now)
		}
		next = earlier(next, t.due)
	}
	s.tendSenders(now, polling)
	if len(s.trunks)+len(s.senders) > 0 {
		next = earlier(next, s.polled.Add(routePoll))
	}
	return next
}

func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (s *Speaker) toward(target netip.Addr) []uint16 {
	links, known := s.routes[target]
	if !known {
		// The desk may have a newer plan.
		links = slices.DeleteFunc(slices.Clone(s.desk.Toward(target)), func(link uint16) bool { return s.book.End(link) == nil })
		s.routes[target] = links
	}
	return links
}

// Package rip speaks RIP version 2 for one router with point-to-point links.
//
// A Speaker has no goroutines, sockets or clock: its owner hands it the time
// and the datagrams that arrive, and sends what Poll returns. Section numbers
// refer to RFC 2453.
//
// Three things go beyond the RFC, none of them changing the wire format. A
// Speaker remembers every neighbour's offer, not just the best, so it fails
// over without waiting for an update. It passes on the first few updates of a
// failure without the hold between them. And it repeats its request on a new link
// until that is answered, since the far end may not be listening yet.
package rip

import (
	"math/rand/v2"
	"net/netip"
	"time"
)

// Port is the UDP port that routers send from and listen on (§3.6).
const Port = 520

// Group is where requests and unsolicited updates are sent (§4.5).
var Group = netip.MustParseAddr("224.0.0.9")

// A Link is a point-to-point link that is up.
type Link struct {
	ID   uint16
	Peer netip.Addr
	Cost int // at least 1; above 15, nothing is routed over the link
}

// A Packet is a datagram to send from Port. Data belongs to the caller.
type Packet struct {
	Link uint16
	To   netip.AddrPort
	Data []byte
}

// A Route is the best usable way to a prefix that another router owns.
type Route struct {
	Prefix netip.Prefix
	Link   uint16
	Cost   int // the sum of the link costs to the owner, from 1 to 15
}

// A Speaker is the RIP process of one router. It is not safe for concurrent
// use, and the times given to it must not go backwards.
type Speaker struct {
	rand      *rand.Rand
	table     table
	neighbors []*neighbor // in the order given to Configure
	updateAt  time.Time   // of the next regular update
	holdUntil time.Time   // no triggered update goes before this

	burstPaidAt time.Time // when the updates that skipped the hold are paid for
}

// New returns a Speaker with no links, whose jitter is drawn from seed. It
// holds at most maxRoutes prefixes, counting its own and those being deleted.
func New(seed uint64, maxRoutes int) *Speaker {
	return &Speaker{
		rand:  rand.New(rand.NewPCG(seed, 0)), //nolint:gosec // Jitter is no secret, and must be repeatable.
		table: newTable(maxRoutes),
	}
}

// Routes returns the learned routes that are usable, sorted by prefix.
func (s *Speaker) Routes() []Route {
	var routes []Route
	for _, p := range s.table.prefixes() {
		if r := s.table.routes[p]; r.via != nil {
			routes = append(routes, Route{Prefix: p, Link: r.via.ID, Cost: r.cost})
		}
	}
	return routes
}

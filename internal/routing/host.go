package routing

import (
	"net/netip"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// A Host is all that an engine touches outside itself: a router's kernel and clock,
// or a simulation of those. A protocol that keeps to it can be simulated as it is.
type Host interface {
	Now() time.Time
	// Seed is for the jitter of the node with that transit table.
	Seed(table uint32) uint64
	// Listen joins a group on an end of a virtual link. It never calls heard before it returns.
	Listen(end string, group netip.AddrPort, heard func(from netip.AddrPort, data []byte)) (Socket, error)

	// RouteProvider is Set for the routers' own addresses.
	RouteProvider(p *vpn.Plan, down map[string]bool)
	// Watch has changed told of each thing that is put right, until it is given nil.
	Watch(changed func(what string))

	// The rest is as a [vrf.FIB] does it.
	Read() error
	Reread(mu sync.Locker) error
	IsEmpty() bool
	Find(device string)
	Set(table uint32, source netip.Addr, destinations []vrf.Destination)
	Steer(table uint32, key uint16, to []vrf.Hop) bool
	SetCarrier(end string, carrier bool)
	AnnounceCarrier(end string, carrier bool)
	SetPath(end, segment string)
	Spread(end string, strands []*layout.Segment)
	Flush() error
	Close()
}

// A Socket speaks UDP on one end of a virtual link, and hears nothing else.
type Socket interface {
	// IsOn reports whether the named device is still the one that it was opened on.
	IsOn(end string) bool
	// Send never waits: one VPN's full queue must not hold up the others' routing.
	Send(to netip.AddrPort, data []byte)
	Close()
}

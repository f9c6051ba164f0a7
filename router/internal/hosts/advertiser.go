package hosts

import (
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/ndp"

	"github.com/vns-router/vns/vpn"
)

// From RFC 4861 §6.2.1 and §10, and for prefixes RFC 9096 §3.4.
const (
	longestInterval  = 600 * time.Second
	shortestInterval = 200 * time.Second
	initialInterval  = 16 * time.Second
	initialCount     = 3
	longestDelay     = 500 * time.Millisecond
	leastGap         = 3 * time.Second

	routerLifetime    = 3 * longestInterval
	preferredLifetime = 45 * time.Minute
	validLifetime     = 90 * time.Minute

	prefixesPerMessage = 16 // leaves half of the least MTU to name servers
)

// A schedule says when a site gets its next advertisement (RFC 4861 §6.2.4 and
// §6.2.6). The zero schedule is due.
type schedule struct {
	next, last time.Time
	count      int
	asked      bool
}

func (s *schedule) sent(now time.Time) {
	interval := shortestInterval + rand.N(longestInterval-shortestInterval)
	if s.count++; s.count < initialCount {
		interval = initialInterval
	}
	s.last, s.next, s.asked = now, now.Add(interval), false
}

func (s *schedule) solicited(now time.Time) {
	if s.asked {
		return
	}
	if earliest := s.last.Add(leastGap); now.Before(earliest) {
		now = earliest
	}
	if due := now.Add(rand.N(longestDelay)); due.Before(s.next) {
		s.next = due
	}
	s.asked = true
}

// advertised is what a site's hosts may have been told. Each entry has the time at
// which it was withdrawn, or zero.
type advertised struct {
	Prefixes map[netip.Prefix]time.Time `json:"prefixes,omitempty"`
	DNS      map[netip.Addr]time.Time   `json:"dns,omitempty"`
}

// updated withdraws what s no longer has, until every host has forgotten it (RFC 9096 §3.5).
func (a advertised) updated(now time.Time, s vpn.Site) advertised {
	next := advertised{withdrawn(now, a.Prefixes), withdrawn(now, a.DNS)}
	for _, p := range s.Addresses {
		if p.Addr().Is6() {
			next.Prefixes[p.Masked()] = time.Time{}
		}
	}
	for _, server := range s.DNS {
		if server.Is6() {
			next.DNS[server] = time.Time{}
		}
	}
	return next
}

func withdrawn[K comparable](now time.Time, told map[K]time.Time) map[K]time.Time {
	gone := make(map[K]time.Time)
	for k, since := range told {
		if since.IsZero() {
			gone[k] = now
		} else if now.Sub(since) < validLifetime {
			gone[k] = since
		}
	}
	return gone
}

// messages returns as many advertisements as it takes to say it all.
func (a advertised) messages(lifetime time.Duration, mac net.HardwareAddr, mtu int) (all []*ndp.RouterAdvertisement) {
	common := []ndp.Option{ndp.NewMTU(uint32(mtu))}
	if mac != nil {
		common = append(common, &ndp.LinkLayerAddress{Direction: ndp.Source, Addr: mac})
	}
	servers := map[bool]*ndp.RecursiveDNSServer{true: {Lifetime: routerLifetime}, false: {}}
	for _, server := range slices.SortedFunc(maps.Keys(a.DNS), netip.Addr.Compare) {
		option := servers[a.DNS[server].IsZero()]
		if option.Servers = append(option.Servers, server); len(option.Servers) == 1 {
			common = append(common, option)
		}
	}
	for some := range slices.Chunk(slices.SortedFunc(maps.Keys(a.Prefixes), netip.Prefix.Compare), prefixesPerMessage) {
		m := &ndp.RouterAdvertisement{CurrentHopLimit: 64, RouterLifetime: lifetime, Options: slices.Clone(common)}
		for _, p := range some {
			option := &ndp.PrefixInformation{Prefix: p.Addr(), PrefixLength: uint8(p.Bits()), OnLink: true, AutonomousAddressConfiguration: p.Bits() == 64}
			if a.Prefixes[p].IsZero() {
				option.ValidLifetime, option.PreferredLifetime = validLifetime, preferredLifetime
			}
			m.Options = append(m.Options, option)
		}
		all = append(all, m)
	}
	return all
}

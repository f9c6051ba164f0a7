package rip

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestCostsAndPoisonedReverse(t *testing.T) {
	r := quietRouter(t, []Link{link(1, 3), link(2, 1)})
	r.offer(1, netA, 2)
	r.wantRoutes(Route{netA, 1, 4})
	r.wantSent("1: 10.1.0.0/16=16", "2: 10.1.0.0/16=5")

	r.wait(maxHold)
	r.offer(1, netA, 13)
	r.wantRoutes(Route{netA, 1, 15})
	r.wantSent("1: 10.1.0.0/16=16", "2: 10.1.0.0/16=16")

	r.offer(1, netA, 14)
	r.wantRoutes()
}

func TestBestRemainingOfferTakesOver(t *testing.T) {
	for name, lose := range map[string]func(*router){
		"poison":    func(r *router) { r.offer(1, netA, infinity) },
		"worse":     func(r *router) { r.offer(1, netA, 9) },
		"timeout":   func(r *router) { r.wait(routeTimeout - time.Second) },
		"link down": func(r *router) { r.configure(twoLinks[1:]) },
		"link cost": func(r *router) { r.configure([]Link{link(1, 9), link(2, 1)}) },
		"new peer":  func(r *router) { r.configure([]Link{{1, peer(9).Addr(), 1}, link(2, 1)}) },
	} {
		t.Run(name, func(t *testing.T) {
			r := quietRouter(t, twoLinks)
			r.offer(1, netA, 1)
			r.wait(time.Second)
			r.offer(2, netA, 5)
			r.wantRoutes(Route{netA, 1, 1})
			r.wantChanged(true)
			lose(r)
			r.wantRoutes(Route{netA, 2, 5})
			r.wantChanged(true)
		})
	}
}

func TestTieKeepsCurrentRoute(t *testing.T) {
	r := quietRouter(t, twoLinks)
	r.offer(2, netA, 3)
	r.wantChanged(true)
	for _, l := range []uint16{1, 2, 1} {
		r.offer(l, netA, 3)
		r.wantRoutes(Route{netA, 2, 3})
		r.wantChanged(false)
	}
}

func TestCheaperLinkRevivesOffer(t *testing.T) {
	r := quietRouter(t, []Link{link(1, math.MaxInt)})
	r.offer(1, netA, 10)
	r.wantRoutes()
	r.configure([]Link{link(1, 0)})
	r.wantRoutes(Route{netA, 1, 10})
}

func TestTimeoutAndGarbageCollection(t *testing.T) {
	r := quietRouter(t, twoLinks)
	r.offer(1, netA, 1)
	r.wait(100 * time.Second)
	r.offer(1, netA, 1)
	r.wait(180*time.Second - 1)
	r.wantRoutes(Route{netA, 1, 1})
	r.sent = nil
	r.wait(1)
	r.wantRoutes()
	r.wantSent("1: 10.1.0.0/16=16", "2: 10.1.0.0/16=16")

	r.wait(60 * time.Second)
	r.offer(1, netA, infinity) // Must not restart the deletion.
	r.wait(60*time.Second - 1)
	r.sent = nil
	r.receive(2, netip.AddrPortFrom(peer(2).Addr(), 4000), tableRequest.encode(), nil)
	r.wantSent("2: 10.1.0.0/16=16")
	r.wait(time.Hour)
	r.wantSent()
}

func TestNewRouteStopsGarbageCollection(t *testing.T) {
	r := quietRouter(t, oneLink)
	r.offer(1, netA, 1)
	r.offer(1, netA, infinity)
	r.wait(100 * time.Second)
	r.offer(1, netA, 2)
	r.wait(100 * time.Second)
	r.wantRoutes(Route{netA, 1, 2})
}

func TestConfigureIsIdempotent(t *testing.T) {
	r := quietRouter(t, twoLinks, netA)
	r.offer(1, netB, 1)
	r.wait(maxHold)
	r.sent, r.changed = nil, false
	r.configure([]Link{link(2, 1), link(1, 1)}, netA, netA)
	r.wantSent()
	r.wantChanged(false)
}

func TestOwnPrefixesThatRIPCannotCarryAreIgnored(t *testing.T) {
	r := newRouter(t, oneLink, netip.Prefix{}, netip.MustParsePrefix("2001:db8::/32"),
		netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.1.2.3/16"))
	r.wantSent("1: request", "1: 10.1.0.0/16=1")
}

func TestWithdrawnPrefixIsPoisonedThenLearned(t *testing.T) {
	r := quietRouter(t, twoLinks, netA)
	r.offer(2, netA, 3)
	r.wantRoutes()
	r.configure(twoLinks)
	r.wantRoutes()
	r.wantSent("1: 10.1.0.0/16=16", "2: 10.1.0.0/16=16")
	r.wait(maxHold)
	r.wantSent("2: request")
	r.offer(2, netA, 3)
	r.wantRoutes(Route{netA, 2, 3})
}

func TestTableLimit(t *testing.T) {
	r := quietRouter(t, oneLink)
	r.table.limit = 2
	r.offer(1, netA, 5)
	r.offer(1, netB, 1)
	r.receive(1, peer(1), response(newEntry(netC, 1, 0), newEntry(netB, 2, 0)), errFull)
	r.wantRoutes(Route{netA, 1, 5}, Route{netB, 1, 2})

	r.wait(2 * maxHold)
	r.sent, r.changed = nil, false
	r.configure(oneLink, netC)
	r.wantRoutes(Route{netB, 1, 2})
	r.wantChanged(true)
	r.wantSent("1: 10.1.0.0/16=16 10.3.0.0/16=1")

	r.configure(oneLink, subnets(3)...)
	if got := r.table.prefixes(); !slices.Equal(got, subnets(2)) {
		t.Errorf("holding %v, want %v", got, subnets(2))
	}
}

// BenchmarkRefresh should take about as long with either table.
func BenchmarkRefresh(b *testing.B) {
	for name, size := range map[string]int{"small": 100, "large": 10_000} {
		b.Run(name, func(b *testing.B) {
			r := quietRouter(b, twoLinks)
			r.table.limit = size
			var data []byte
			for _, p := range respond(nil, r.neighbors[0], peer(1), offers(subnets(size))) {
				data = p.Data
				r.receive(1, peer(1), data, nil)
			}
			for b.Loop() {
				r.receive(1, peer(1), data, nil)
			}
		})
	}
}

func offers(prefixes []netip.Prefix) (entries []entry) {
	for _, p := range prefixes {
		entries = append(entries, newEntry(p, 1, 0))
	}
	return entries
}

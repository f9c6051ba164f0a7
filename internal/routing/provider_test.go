package routing

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// A provider is a network whose routers have filled their main tables.
type provider struct {
	*vpn.Network
	down   map[string]bool
	tables map[string][]vrf.Destination
}

// forward passes a packet from table to table, and returns the routers that it visits.
func (p provider) forward(t *rapid.T, from string, to netip.Addr) []string {
	for trail := []string{from}; ; {
		at := trail[len(trail)-1]
		hops := lookUp(p.tables[at], to)
		if hops == nil {
			return trail
		}
		next := p.neighbour(t, at, hops[0])
		if slices.Contains(trail, next) {
			t.Fatalf("a packet for %s loops: %v, and %s again", to, trail, next)
		}
		trail = append(trail, next)
	}
}

func (p provider) neighbour(t *rapid.T, at string, r vrf.Hop) string {
	for _, l := range p.Links {
		for side, here := range l.Ends {
			if far := l.Ends[1-side]; here.Router == at && here.Port == r.Device && far.Address.Addr() == r.Gateway && !p.down[l.Name] {
				return far.Router
			}
		}
	}
	t.Fatalf("%s has a route over no working link: %+v", at, r)
	return ""
}

// expect checks that a packet takes the fewest hops to the nearest of an
// address's owners, or has no route if they are all cut off.
func (p provider) expect(t *rapid.T, from string, to netip.Addr, owners ...string) {
	var working []edge
	for _, l := range p.Links {
		if !p.down[l.Name] {
			working = append(working, edge{[2]string{l.Ends[0].Router, l.Ends[1].Router}, 1})
		}
	}
	var hops []int
	for router, distance := range distances(from, working) {
		if slices.Contains(owners, router) {
			hops = append(hops, int(distance))
		}
	}
	if hops == nil {
		hops, owners = []int{0}, []string{from}
	}
	if trail := p.forward(t, from, to); len(trail)-1 != slices.Min(hops) || !slices.Contains(owners, trail[len(trail)-1]) {
		t.Fatalf("a packet for %s visits %v; want %d hops to one of %v", to, trail, slices.Min(hops), owners)
	}
}

func TestProviderRoutesReachAllThatCanBeReached(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := compile(t, drawProvider(t))
		p, controller := provider{n, drawDown(t, n), make(map[string][]vrf.Destination)}, netip.MustParseAddr("203.0.113.9")
		sources := make(map[string]netip.Addr)
		for name, plan := range n.Plans() {
			sources[name], p.tables[name] = providerRoutes(plan, p.down, []netip.AddrPort{netip.AddrPortFrom(controller, 7400)})
		}
		for _, from := range n.Routers {
			if sources[from.Name] != from.Address {
				t.Fatalf("%s speaks from %s, not %s", from.Name, sources[from.Name], from.Address)
			}
			p.expect(t, from.Name, controller, n.Controller)
			for _, to := range n.Routers {
				p.expect(t, from.Name, to.Address, to.Name)
			}
			for _, l := range n.Links {
				p.expect(t, from.Name, l.Ends[1].Address.Addr(), l.Ends[0].Router, l.Ends[1].Router)
			}
		}
	})
}

// A route toward the controller's router would take such an address from where it is.
func TestControllerAtAKnownAddressAddsNoRoute(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := compile(t, drawProvider(t))
		plan := n.Plans()["r0"]
		_, want := providerRoutes(plan, nil, nil)
		for _, controller := range []netip.Addr{
			netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("2001:db8::1"), n.Links[2].Ends[1].Address.Addr(), n.Routers[3].Address,
		} {
			_, got := providerRoutes(plan, nil, []netip.AddrPort{netip.AddrPortFrom(controller, 7400)})
			if len(got) != len(want) || slices.ContainsFunc(got, func(d vrf.Destination) bool {
				return !slices.Equal(lookUp(want, d.Prefixes[0].Addr()), lookUp(got, d.Prefixes[0].Addr()))
			}) {
				t.Fatalf("with the controller at %s:\ngot  %v\nwant %v", controller, got, want)
			}
		}
	})
}

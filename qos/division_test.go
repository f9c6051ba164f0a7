package qos

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/florianl/go-tc"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Every run tries the same cases, unless -rapid.seed says otherwise.
func init() {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
}

// A story is random applies, reservations and delegates' calls in acme, beside globex.
type story struct {
	*rapid.T
	network *vpn.Network
	plan    *vpn.Plan
	book    class.Book // acme's, on west
}

const twoVPNs = `
version: 1
routers: {west: {address: 192.0.2.1}, east: {address: 192.0.2.2}}
links: [{between: [west:eth0, east:eth0], addresses: [198.51.100.0/31, 198.51.100.1/31], bandwidth: 30Mbit}]
vpns:
  globex:
    id: 11
    links: [{between: [west, east], bandwidth: 9Mbit}]
    classes: {a: {rate: 50%%, classes: {b: {match: {port: 1}, rate: 1Mbit, delay: 5ms, packet: 400}}}}
  acme:
    id: 10
    encryption: %s
    signaling: rsvp
    links: [{between: [west, east], bandwidth: %dkbit}, {between: [west, east], bandwidth: 8Mbit}]
    sites: {hq: {at: west, port: eth1, addresses: [10.1.1.1/24]}, branch: {at: east, addresses: [10.2.1.1/24]}}
    classes: {%s}
`

func newStory(t *rapid.T) *story {
	h := &story{T: t}
	h.apply()
	return h
}

func pick[T any](h *story, choices ...T) T { return rapid.SampledFrom(choices).Draw(h.T, "") }

func (h *story) apply() {
	file := fmt.Sprintf(twoVPNs, pick(h, "ipsec", "ipsec", "ipsec", "none"), pick(h, 12000, 4000, 2001), pick(h,
		"",
		"a: {match: {port: 1}, rate: 100%}",
		"a: {rate: 40%, classes: {b: {match: {port: 2}, rate: 50%}}}, c: {match: {dscp: ef}, rate: 64kbit, delay: 5ms, packet: 400}",
		"b: {match: {}, limit: 1Mbit}"))
	var err error
	if h.network, err = vpn.Compile("f", []byte(file), vpn.Options{Previous: h.network}); err != nil {
		h.Fatal(err)
	}
	h.plan = h.network.Plans()["west"]
	h.book.Replan(layout.Of(h.plan).Nodes[0])
}

// step reports whether it was an apply.
func (h *story) step() bool {
	a := class.Added{Links: pick(h, []uint16{1}, []uint16{2}, []uint16{1, 2})}
	a.Match = &vpn.Match{Ports: []vpn.PortRange{{First: 7, Last: pick[uint16](h, 7, 8, 9)}}}
	a.Rate = pick(h, vpn.Share{Rate: 8000}, vpn.Share{Rate: 333_333}, vpn.Share{Rate: 2e6}, vpn.Share{Part: 25e6}, vpn.Share{Part: 100e6})
	if a.Delay = pick(h, 0, 0, time.Millisecond, 7*time.Millisecond, time.Second); a.Delay != 0 {
		a.Packet = pick(h, 60, 1400)
	}
	switch pick(h, "reserve", "reserve", "put", "put", "put", "remove", "apply") {
	case "apply":
		h.apply()
		return true
	case "remove":
		if len(h.book.Added) > 0 {
			h.book.Remove(pick(h, h.book.Added...).Path())
		}
		return false
	case "reserve":
		a.Name, a.Order = class.ID(2, pick[uint16](h, 1, 2, 3, 4)), &class.Order{From: "hq", To: "branch"}
		a, _ = h.book.Between(a)
	case "put":
		a.Name, a.Parent, a.Owner = pick(h, "a", "b", "x"), pick(h, "", "", "a", "a/b", "x", "x/a"), "mine"
		if h.book.Tunnels != nil {
			a.From = h.book.Loopback
		}
	}
	before := h.book.Added
	if _, err := h.book.Put(a); err != nil && fmt.Sprint(before) != fmt.Sprint(h.book.Added) {
		h.Fatalf("it was refused, and changed something: %v", err)
	}
	return false
}

func (h *story) added(v *vpn.VPN) class.Set {
	if v.Name != "acme" {
		return nil
	}
	return class.Set{"west": h.book.Added}
}

func (c serviceCurve) bitsBy(t time.Duration) float64 {
	first := min(t, c.lasts)
	return float64(c.first)*first.Seconds() + float64(c.rate)*(t-first).Seconds()
}

func TestNoHistoryOverCommitsAClassOrChangesAnotherVPN(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		h, have := newStory(t), make(map[uint32]tc.Object)
		var others []hfscClass
		for range 30 {
			h.step()
			tree := trees(h.plan, layout.Of(h.plan), h.added)[0]
			if err := number(tree.divisions, have); err != nil {
				t.Fatal(err)
			}
			clear(have)
			for _, c := range tree.classes() {
				if have[c.id].Handle != 0 {
					t.Fatalf("two classes have the number %x", c.id)
				}
				have[c.id] = *c.object(1)
			}
			for _, d := range tree.divisions {
				checkCurves(t, d)
				if _, refused := class.Grow(d.VPN, d.VirtualLink, h.added(d.VPN)["west"]); refused != nil {
					t.Fatalf("the book has %s, and the tree doesn't: %v", refused[0].Path, refused[0])
				}
			}
			now := tree.divisions[2].classes()
			if others != nil && !slices.Equal(now, others) {
				t.Fatalf("globex had %v, and has %v", others, now)
			}
			others = now
		}
	})
}

// checkCurves holds the sum of the guarantees below each class to what it was admitted with,
// wherever any curve bends. It also holds each leaf to what its class was promised.
func checkCurves(t *rapid.T, d *division) {
	leaves, times := make(map[uint32]serviceCurve), []time.Duration{time.Microsecond, time.Hour}
	for _, c := range d.classes() {
		leaves[c.id], times = c.guarantee, append(times, c.guarantee.lasts)
	}
	for outer := range d.tree.All {
		for _, at := range times {
			var sum, count float64
			for inner := range outer.All {
				sum, count = sum+leaves[d.leaf(inner.Path)].bitsBy(at), count+1
			}
			most := serviceCurve{outer.Needs, outer.Delay, outer.Rate}
			if outer != d.tree {
				most.first, most.rate = most.first+nominal*vpn.Rate(count), most.rate+nominal*vpn.Rate(count)
			}
			if sum > most.bitsBy(at)*(1+1e-12) {
				t.Fatalf("by %v, %q is promised %v bits, and has %v", at, outer.Path, sum, most.bitsBy(at))
			}
		}
		if got := leaves[d.leaf(outer.Path)]; outer.Children == nil && (got.rate+1 < outer.Rate*99/100 || outer.Needs > outer.Rate && got.first+1 < outer.Needs*99/100) {
			t.Fatalf("%q has the curve %v, for %v and at first %v", outer.Path, got, outer.Rate, outer.Needs)
		}
	}
}

package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestLearnedPrefixesGoTheWayOfTheirNodes(t *testing.T) {
	const file = `version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 10M}]
vpns: {v: {id: 7, encryption: %s, links: [{between: [a, b], bandwidth: 1M}],
  sites: {near: {at: a, addresses: 10.1.0.1/24}, far: {at: b, addresses: [10.2.0.1/24, "fd00:2::1/64"]}}}}`
	prefix := netip.MustParsePrefix
	sources := map[string][]layout.Learned{
		"bgp": {
			{Prefix: prefix("10.8.0.0/16"), Node: "a", Device: "eth1", Gateway: netip.MustParseAddr("10.1.0.2")},
			{Prefix: prefix("fd00:8::/48"), Node: "b"},
			{Prefix: prefix("10.1.0.0/24"), Node: "b"},   // the file's
			{Prefix: prefix("100.96.0.1/32"), Node: "b"}, // a user's
			{Prefix: prefix("10.7.0.0/16"), Node: "gone"},
		},
		"users": {{Prefix: prefix("100.96.0.1/32"), Node: "a", Device: "users"}},
	}
	for encryption, want := range map[string]string{
		"ipsec": "10.8.0.0/16 eth1, 100.96.0.1/32 users, 198.18.0.2/32 vl7-1a, fd00:8::/48 ve7-1",
		"none": "10.2.0.0/24 vl7-1a, 10.8.0.0/16 eth1, 100.96.0.1/32 users, 198.18.0.2/32 vl7-1a, " +
			"fd00:2::/64 vl7-1a, fd00:8::/48 vl7-1a, fd56:4e53::c612:2/128 vl7-1a",
	} {
		network, err := vpn.Compile("f", fmt.Appendf(nil, file, encryption), vpn.Options{})
		if err != nil {
			t.Fatal(err)
		}
		n := newNode(layout.Of(network.Plans()["a"]).Nodes[0])
		n.learn(sources)
		n.search(time.Now(), true)
		n.turn(time.Now())
		all := n.destinations()
		if n.Access != n.Transit {
			all = append(all, n.learned...)
		}
		var routes []string
		for _, d := range all {
			for _, p := range d.Prefixes {
				if routes = append(routes, fmt.Sprint(p, " ", d.Hops[0].Device)); d.Hops[0].Gateway.Is4() && p.Addr().Is6() {
					t.Errorf("%v has the gateway %v", p, d.Hops[0].Gateway)
				}
			}
		}
		if slices.Sort(routes); strings.Join(routes, ", ") != want {
			t.Errorf("with %s: got %s, want %s", encryption, strings.Join(routes, ", "), want)
		}
	}
}

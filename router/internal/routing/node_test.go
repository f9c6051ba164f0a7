package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// drawVPN returns the rest of a file: one connected VPN whose nodes may share routers.
func drawVPN(t *rapid.T) string {
	var nodes, links, sites string
	for i := range rapid.IntRange(3, 6).Draw(t, "nodes") {
		nodes += fmt.Sprintf("n%d: {router: r%d}, ", i, rapid.IntRange(0, drawnRouters-1).Draw(t, "router"))
		if rapid.Bool().Draw(t, "edge") {
			sites += fmt.Sprintf("s%d: {at: n%[1]d, addresses: 10.%[1]d.0.1/24, routes: {10.%[1]d.8.0/24: 10.%[1]d.0.9}}, ", i)
		}
		for range min(i, 2) {
			links += fmt.Sprintf("{between: [n%d, n%d], bandwidth: 1M, cost: %d}, ",
				i, rapid.IntRange(0, i-1).Draw(t, "peer"), rapid.IntRange(1, 4).Draw(t, "cost"))
		}
	}
	return fmt.Sprintf("vpns: {v: {encryption: %s, nodes: {%s}, links: [%s], sites: {%s}}}\n",
		rapid.SampledFrom([]string{"ipsec", "none"}).Draw(t, "encryption"), nodes, links, sites)
}

func isCut(l *vpn.VirtualLink, down map[string]bool) bool {
	return slices.ContainsFunc(l.Segments, func(s vpn.Segment) bool { return down[s.Link] })
}

// travel passes a packet from table to table, and returns where it stops and at what cost.
func travel(t *rapid.T, nodes map[string]*node, down map[string]bool, at string, to netip.Addr) (string, uint32) {
	var cost uint32
	for range nodes {
		n := nodes[at]
		r, ok := lookUp(n.kernelRoutes(), to)
		if !ok {
			return at, cost
		}
		i := slices.IndexFunc(n.Ends, func(e layout.End) bool { return e.Device == r.Device && e.PeerAddress == r.Gateway })
		if i < 0 || isCut(n.Ends[i].VirtualLink, down) || r.Table != n.Transit.Table || r.Source != n.Loopback {
			t.Fatalf("%s has %+v; want it in the transit table, from the loopback, over a working virtual link", at, r)
		}
		at, cost = n.Ends[i].Peer, cost+n.Ends[i].Cost
	}
	t.Fatalf("a packet for %s loops", to)
	return "", 0
}

// Each node works from its own router's plan, which leaves much out.
func TestSPFNodesAgreeOnTheCheapestWays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		network := compile(t, drawProvider(t)+drawVPN(t))
		v, before, down := network.VPNs[0], drawDown(t, network), drawDown(t, network)
		nodes := make(map[string]*node)
		for _, plan := range network.Plans() {
			for _, planned := range layout.Of(plan).Nodes {
				n := newNode(planned)
				n.survey(time.Time{}, before)
				n.survey(time.Time{}, down)
				nodes[n.Name] = n
			}
		}
		var working []edge
		for _, l := range v.Links {
			if !isCut(&l, down) {
				working = append(working, edge{l.Between, l.Cost})
			}
		}

		for _, from := range v.Nodes {
			cheapest := distances(from.Name, working)
			expect := func(to netip.Addr, owner string) {
				if _, reachable := cheapest[owner]; !reachable {
					owner = from.Name
				}
				if at, cost := travel(t, nodes, down, from.Name, to); at != owner || cost != cheapest[owner] {
					t.Fatalf("from %s, a packet for %s stops at %s for %d; want %s for %d", from.Name, to, at, cost, owner, cheapest[owner])
				}
			}
			for _, to := range v.Nodes {
				expect(to.Loopback, to.Name)
			}
			for _, s := range v.Sites {
				if v.Encryption != vpn.Unencrypted {
					s.Node = from.Name // cleartext must find no route
				}
				expect(s.Addresses[0].Addr(), s.Node)
				expect(s.Routes[0].Prefix.Addr(), s.Node)
			}
			if !nodes[from.Name].settled() {
				t.Fatalf("%s has not settled", from.Name)
			}
		}
	})
}

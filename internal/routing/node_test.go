package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// drawVPN returns the rest of a file: one connected VPN whose nodes may share routers.
func drawVPN(t *rapid.T) string {
	var nodes, links, sites string
	var routers []int
	for i := range rapid.IntRange(3, 6).Draw(t, "nodes") {
		routers = append(routers, rapid.IntRange(0, drawnRouters-1).Draw(t, "router"))
		nodes += fmt.Sprintf("n%d: {router: r%d}, ", i, routers[i])
		if rapid.Bool().Draw(t, "edge") {
			sites += fmt.Sprintf("s%d: {at: n%[1]d, addresses: 10.%[1]d.0.1/24, routes: {10.%[1]d.8.0/24: 10.%[1]d.0.9}}, ", i)
		}
		for range min(i, 2) {
			peer := rapid.IntRange(0, i-1).Draw(t, "peer")
			links += fmt.Sprintf("{between: [n%d, n%d], bandwidth: 1M, cost: %d, protect: %v}, ",
				i, peer, rapid.IntRange(1, 4).Draw(t, "cost"), routers[i] != routers[peer] && rapid.IntRange(0, 3).Draw(t, "protect") == 3)
		}
	}
	return fmt.Sprintf("vpns: {v: {encryption: %s, nodes: {%s}, links: [%s], sites: {%s}}}\n",
		rapid.SampledFrom([]string{"ipsec", "none"}).Draw(t, "encryption"), nodes, links, sites)
}

func isCut(l *vpn.VirtualLink, down map[string]bool) bool {
	return !slices.ContainsFunc(l.Paths(), func(path vpn.VirtualLink) bool {
		return !slices.ContainsFunc(path.Segments, func(s vpn.Segment) bool { return down[s.Link] })
	})
}

// travel passes a packet from table to table, over every equal path, and returns
// where it stops and the most that it costs.
func travel(t *rapid.T, nodes map[string]*node, down map[string]bool, at string, to netip.Addr, hops int) (end string, cost uint32) {
	if hops > len(nodes) {
		t.Fatalf("a packet for %s loops", to)
	}
	n, end := nodes[at], at
	for j, hop := range lookUp(n.destinations(), to) {
		i := slices.IndexFunc(n.Ends, func(e layout.End) bool { return hopOf(e) == hop })
		if i < 0 || isCut(n.Ends[i].VirtualLink, down) {
			t.Fatalf("%s has %+v; want a working virtual link", at, hop)
		}
		stops, rest := travel(t, nodes, down, n.Ends[i].Peer, to, hops+1)
		if j > 0 && stops != end {
			stops = "several nodes"
		}
		end, cost = stops, max(cost, rest+n.Ends[i].Cost)
	}
	return end, cost
}

// nodesOf has each node work from its own router's plan, which leaves much out.
func nodesOf(network *vpn.Network, down map[string]bool) map[string]*node {
	nodes := make(map[string]*node)
	for _, plan := range network.Plans() {
		for _, planned := range layout.Of(plan).Nodes {
			n := newNode(planned)
			n.survey(spf.Failures{Links: down})
			n.search(time.Time{}, true)
			n.turn(time.Unix(1e9, 0))
			nodes[n.Name] = n
		}
	}
	return nodes
}

func expectCheapestWays(t *rapid.T, v vpn.VPN, nodes map[string]*node, down map[string]bool) {
	var working []edge
	for _, l := range v.Links {
		if !isCut(&l, down) {
			working = append(working, edge{l.Between, l.Cost})
		}
	}
	for from, n := range nodes {
		cheapest := distances(from, working)
		expect := func(to netip.Addr, owner string) {
			if _, reachable := cheapest[owner]; !reachable {
				owner = from
			}
			if at, cost := travel(t, nodes, down, from, to, 0); at != owner || cost != cheapest[owner] {
				t.Fatalf("from %s, a packet for %s stops at %s for %d; want %s for %d", from, to, at, cost, owner, cheapest[owner])
			}
		}
		for _, to := range v.Nodes {
			expect(to.Loopback, to.Name)
		}
		for _, s := range v.Sites {
			if v.Encryption != vpn.Unencrypted {
				s.Node = from // cleartext must find no route
			}
			expect(s.Addresses[0].Addr(), s.Node)
			expect(s.Routes[0].Prefix.Addr(), s.Node)
		}
		if !n.settled() {
			t.Fatalf("%s has not settled", from)
		}
	}
}

func TestSPFNodesAgreeOnTheCheapestWays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		network := compile(t, drawProvider(t)+drawVPN(t))
		down := drawDown(t, network)
		expectCheapestWays(t, network.VPNs[0], nodesOf(network, down), down)
	})
}

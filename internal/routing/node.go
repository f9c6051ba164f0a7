package routing

import (
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// When a virtual link comes back, a node that turned toward it before its next hop
// did would get its packets back. So nodes turn in order of their hops from the
// destination, this far apart (RFC 6976). The old ways work meanwhile.
const turnInterval = 200 * time.Millisecond

// A node works out one node's routes. Its slices follow the order of the VPN's
// nodes, or of its virtual links.
type node struct {
	*layout.Node
	graph spf.Graph
	self  int
	ends  map[int]layout.End
	owned [][]netip.Prefix // what each node puts into routing, its loopback first

	// What follows the route to each node's loopback: IPv6, which RIP-2 can't carry, and what is learned.
	following [][]netip.Prefix
	learned   []vrf.Destination // in the access table: by its own devices, or into tunnels

	fates      []spf.Fate
	cut        []bool
	ways       []spf.Way // that packets take; other protocols are only compared with them
	better     []spf.Way // that they are moving to; nil once they have
	betterAt   time.Time // when those were found
	alternates []int     // for those ways; nil until there has been time
	rip        *ripNode
}

func newNode(planned *layout.Node) *node {
	v := planned.VPN
	n := &node{Node: planned, graph: spf.Nodes(v), ends: make(map[int]layout.End), fates: make([]spf.Fate, len(v.Links)), cut: make([]bool, len(v.Links))}
	n.ways, n.following = make([]spf.Way, len(v.Nodes)), make([][]netip.Prefix, len(v.Nodes))
	links, nodes := make(map[uint16]int, len(v.Links)), make(map[string]int, len(v.Nodes))
	for i, l := range v.Links {
		links[l.Number] = i
	}
	for _, e := range n.Ends {
		n.ends[links[e.Number]] = e
	}
	for i, other := range v.Nodes {
		nodes[other.Name], n.owned = i, append(n.owned, []netip.Prefix{host(other.Loopback)})
		if other.Annex.IsValid() {
			n.owned[i] = append(n.owned[i], other.Annex)
		}
	}
	// With encryption, the customer's addresses stay at the edges.
	if n.self = nodes[n.Name]; v.Encryption == vpn.Unencrypted {
		for name, prefixes := range v.Edges() {
			n.owned[nodes[name]] = append(n.owned[nodes[name]], ofFamily(prefixes, false)...)
		}
	}
	return n
}

func host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func ofFamily(prefixes []netip.Prefix, is6 bool) []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(prefixes), func(p netip.Prefix) bool { return p.Addr().Is6() != is6 })
}

// A change is what failures have done to a node's virtual links.
type change struct {
	any, lost, mended bool // routing notices only the last two
}

func (n *node) survey(f spf.Failures) (c change) {
	for i := range n.VPN.Links {
		if fate := f.Of(n.VPN.ID, &n.VPN.Links[i]); fate != n.fates[i] || fate == spf.Partial { // it may be on other paths now
			c = change{true, c.lost || fate == spf.Cut, c.mended || n.cut[i]}
			n.fates[i], n.cut[i] = fate, fate == spf.Cut
		}
	}
	return c
}

// standIns yields, for each node whose way starts with a link that has since been
// cut, the links that can take over without a new search.
func (n *node) standIns(yield func(to int, links []int) bool) {
	isCut := func(link int) bool { return link == spf.None || n.cut[link] }
	for to, way := range n.ways {
		if !slices.ContainsFunc(way.First, isCut) {
			continue
		}
		links := slices.DeleteFunc(slices.Clone(way.First), isCut)
		if len(links) == 0 && n.alternates != nil && !isCut(n.alternates[to]) {
			links = n.alternates[to : to+1]
		}
		if len(links) > 0 && !yield(to, links) {
			return
		}
	}
}

// search finds the best ways, for turn to take. Unless it is urgent, that waits its turn.
func (n *node) search(now time.Time, urgent bool) {
	n.better, n.betterAt, n.alternates = n.graph.From(n.self, n.cut), now, nil
	if urgent || n.VPN.Routing != vpn.SPF {
		n.betterAt = time.Time{}
	}
	for to, way := range n.better {
		if n.VPN.Routing == vpn.RIP && way.Cost > ripReach {
			n.better[to] = spf.Way{Cost: spf.Unreachable}
		}
	}
}

// turn takes the better ways that are due. It returns the nodes whose way now starts
// otherwise, and when more are due, which is zero if none is left.
func (n *node) turn(now time.Time) (turned []int, next time.Time) {
	for to, way := range n.better {
		same := slices.Equal(way.First, n.ways[to].First)
		due := n.betterAt.Add(time.Duration(way.Hops-1) * turnInterval)
		switch {
		case !same && n.ways[to].First != nil && due.After(now):
			if next.IsZero() || due.Before(next) {
				next = due
			}
			continue
		case !same && way.First != nil:
			turned = append(turned, to)
		}
		n.ways[to] = way
	}
	if next.IsZero() {
		n.better = nil
	}
	return turned, next
}

// prepare has the alternates ready for the next failure.
func (n *node) prepare() {
	if n.alternates != nil || n.better != nil || n.VPN.Routing != vpn.SPF {
		return
	}
	n.alternates = n.graph.Alternates(n.self, n.cut, n.ways, func(a, b int) bool {
		return slices.ContainsFunc(n.VPN.Links[a].Segments, func(s vpn.Segment) bool {
			return slices.ContainsFunc(n.VPN.Links[b].Segments, func(t vpn.Segment) bool { return s.Link == t.Link })
		})
	})
}

func (n *node) hops(links []int) []vrf.Hop {
	hops := make([]vrf.Hop, len(links))
	for i, link := range links {
		hops[i] = hopOf(n.ends[link])
	}
	return hops
}

func hopOf(e layout.End) vrf.Hop {
	return vrf.Hop{Device: e.Device, Gateway: e.PeerAddress}
}

// destinations is the node's table, by its VPN's protocol.
func (n *node) destinations() (all []vrf.Destination) {
	if n.rip != nil {
		all = n.ripDestinations()
	}
	for to, way := range n.ways {
		if way.First == nil || n.VPN.Routing != vpn.SPF {
			continue
		}
		key, prefixes := n.VPN.Nodes[to].Number, append(ofFamily(n.following[to], false), n.owned[to]...)
		if all = append(all, vrf.Destination{Key: key, Hops: n.hops(way.First), Prefixes: prefixes}); n.routesIPv6() {
			all = append(all, vrf.Destination{Key: key | keyIPv6, Hops: overIPv6(n.hops(way.First)), Prefixes: ofFamily(n.following[to], true)})
		}
	}
	if n.Access == n.Transit {
		all = append(all, n.learned...)
	}
	return all
}

// IPv6 routes can't use IPv4 nexthops, so each node has a second group. No node's number has this bit.
const keyIPv6 = 1 << 15

func (n *node) routesIPv6() bool { return n.VPN.IPv6 && n.VPN.Encryption == vpn.Unencrypted }

func overIPv6(hops []vrf.Hop) []vrf.Hop {
	for i, h := range hops {
		hops[i].Gateway = layout.End{PeerAddress: h.Gateway}.PeerAddress6()
	}
	return hops
}

// steer turns the packets for a node to other links, and reports false if that takes a Set.
func (n *node) steer(h Host, to int, links []int) bool {
	key := n.VPN.Nodes[to].Number
	steered := h.Steer(n.Transit.Table, key, n.hops(links))
	return (!n.routesIPv6() || h.Steer(n.Transit.Table, key|keyIPv6, overIPv6(n.hops(links)))) && steered
}

// A State is how a node's routing stands.
type State struct {
	Reachable  map[string]bool             // the nodes that the protocol can find a way to
	Best       map[string][]string         // the ends that a delegate should find to each other node
	Costs      map[netip.Prefix]uint32     // of the routes that it has
	Alternates map[netip.Prefix]layout.End // that are held ready
	Settled    bool                        // the kernel has the cheapest route to each of those nodes, and no other
}

func (n *node) state() State {
	s := State{make(map[string]bool), make(map[string][]string), make(map[netip.Prefix]uint32), make(map[netip.Prefix]layout.End), false}
	for to, way := range n.ways {
		s.Reachable[n.VPN.Nodes[to].Name] = way.Cost != spf.Unreachable
		if n.VPN.Routing.Delegated() {
			for _, link := range way.First {
				s.Best[n.VPN.Nodes[to].Name] = append(s.Best[n.VPN.Nodes[to].Name], n.ends[link].Device)
			}
			continue
		}
		for _, p := range slices.Concat(n.owned[to], n.following[to]) {
			if n.rip == nil && way.First != nil {
				s.Costs[p] = way.Cost
			}
			if n.alternates != nil && n.alternates[to] != spf.None {
				s.Alternates[p] = n.ends[n.alternates[to]]
			}
		}
	}
	if n.rip != nil {
		for p, r := range n.rip.routes {
			s.Costs[p] = uint32(r.Cost)
		}
	}
	return s
}

func (n *node) settled() bool {
	if n.rip == nil {
		return n.better == nil
	}
	expected := 0
	for to, way := range n.ways {
		for _, p := range n.owned[to] {
			if way.First == nil {
				break
			}
			if expected++; uint32(n.rip.routes[p].Cost) != way.Cost {
				return false
			}
		}
	}
	return expected == len(n.rip.routes)
}

package routing

import (
	"maps"
	"net/netip"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

type node struct {
	*layout.Node
	ends  map[uint16]layout.End     // by virtual link
	owned map[string][]netip.Prefix // what each of the VPN's nodes puts into routing

	paths    map[string]spf.Path
	cheapest map[netip.Prefix]route // by those paths; RIP is only compared with it
	routes   map[netip.Prefix]route // by the VPN's protocol
	rip      *ripNode
}

type route struct {
	link uint16
	cost uint32
}

func newNode(planned *layout.Node) *node {
	n := &node{Node: planned, ends: make(map[uint16]layout.End), owned: make(map[string][]netip.Prefix)}
	for _, e := range n.Ends {
		n.ends[e.Number] = e
	}
	for _, other := range n.VPN.Nodes {
		n.owned[other.Name] = []netip.Prefix{netip.PrefixFrom(other.Loopback, 32)}
	}
	// With encryption, the customer's addresses stay at the edges.
	if n.VPN.Encryption == vpn.Unencrypted {
		for _, s := range n.VPN.Sites {
			n.owned[s.Node] = append(n.owned[s.Node], s.Prefixes()...)
		}
	}
	return n
}

// survey works out what the links that are down mean for the node.
func (n *node) survey(now time.Time, down map[string]bool) {
	n.paths, n.cheapest = spf.Nodes(n.Name, n.VPN.Links, down), make(map[netip.Prefix]route)
	for name, path := range n.paths {
		if n.rip != nil && path.Cost > ripReach {
			delete(n.paths, name)
		} else if name != n.Name {
			for _, p := range n.owned[name] {
				n.cheapest[p] = route{n.VPN.Links[path.First].Number, path.Cost}
			}
		}
	}
	if n.rip == nil {
		n.routes = n.cheapest
	} else {
		n.configureRIP(now, down)
	}
}

func (n *node) settled() bool {
	return maps.EqualFunc(n.routes, n.cheapest, func(a, b route) bool { return a.cost == b.cost })
}

// kernelRoutes has the node speak from its loopback, so that it is one address
// in any traceroute.
func (n *node) kernelRoutes() []vrf.Route {
	routes := make([]vrf.Route, 0, len(n.routes))
	for p, r := range n.routes {
		end := n.ends[r.link]
		routes = append(routes, vrf.Route{Table: n.Transit.Table, Prefix: p, Device: end.Device, Gateway: end.PeerAddress, Source: n.Loopback})
	}
	return routes
}

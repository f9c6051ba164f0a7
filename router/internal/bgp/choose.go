package bgp

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// backupPrepends is how much longer a backup attachment makes each path.
const backupPrepends = 3

// A view is what one node knows of its VPN, apart from BGP.
type view struct {
	Distances map[string]uint32 `json:"distances"` // to the nodes that it can reach
	users     []layout.Learned
	settling  map[string]bool // sites that come last for now
}

// A choice is the announcement that a node follows for a prefix.
type choice struct {
	site *vpn.Site
	path path
}

// An outlook is all that one node can reach.
type outlook struct {
	node *layout.Node
	view
	chosen map[netip.Prefix]choice
}

func (o outlook) reaches(node string) bool {
	_, ok := o.Distances[node]
	return ok || node == o.node.Name
}

// choose picks among the sites' announcements.
//
// Without encryption each node on the way chooses again. All agree on what is best but
// for distance, and each hop of a shortest path is nearer to the nearest of those, so no
// packet loops. Only spf is sure to take shortest paths: elsewhere they go by name.
func choose(n *layout.Node, v view, announced map[string]table) outlook {
	o := outlook{n, v, make(map[netip.Prefix]choice)}
	distance := func(s *vpn.Site) uint32 {
		switch {
		case s.Node == n.Name:
			return 0
		case n.VPN.Encryption == vpn.Unencrypted && n.VPN.Routing != vpn.SPF:
			return 1
		}
		return v.Distances[s.Node]
	}
	rank := func(s *vpn.Site) int {
		if v.settling[s.Name] {
			return 2 + min(len(s.BGP.BackupFor), 1)
		}
		return min(len(s.BGP.BackupFor), 1)
	}
	for i := range n.VPN.Sites {
		s := &n.VPN.Sites[i]
		if s.BGP == nil || !o.reaches(s.Node) {
			continue
		}
		for p, by := range announced[s.Name] {
			if !ofFamily(s.BGP.Neighbours, p.Addr()).IsValid() {
				continue
			}
			old, ok := o.chosen[p]
			if !ok || cmp.Or(rank(s)-rank(old.site), len(by)-len(old.path), cmp.Compare(distance(s), distance(old.site)), cmp.Compare(s.Name, old.site.Name)) < 0 {
				o.chosen[p] = choice{s, by}
			}
		}
	}
	return o
}

// ofFamily returns the address that has the family of like, or the zero one.
func ofFamily(addresses []netip.Addr, like netip.Addr) netip.Addr {
	for _, a := range addresses {
		if a.Is4() == like.Is4() {
			return a
		}
	}
	return netip.Addr{}
}

// routes returns the choices by prefix.
func (o outlook) routes() []layout.Learned {
	routes := make([]layout.Learned, 0, len(o.chosen))
	for p, c := range o.chosen {
		r := layout.Learned{Prefix: p, Node: c.site.Node}
		if r.Node == o.node.Name {
			r.Device, r.Gateway = o.node.SiteDevice(*c.site), ofFamily(c.site.BGP.Neighbours, p.Addr())
		}
		routes = append(routes, r)
	}
	slices.SortFunc(routes, func(a, b layout.Learned) int { return a.Prefix.Compare(b.Prefix) })
	return routes
}

// reachable returns each prefix that the node has a route to.
func (o outlook) reachable() table {
	t := make(table, len(o.chosen))
	for node, prefixes := range o.node.VPN.Edges() {
		if o.reaches(node) {
			for _, p := range prefixes {
				t[p] = nil
			}
		}
	}
	for _, user := range o.users {
		if o.reaches(user.Node) {
			t[user.Prefix] = nil
		}
	}
	for p, c := range o.chosen {
		t[p] = c.path
	}
	return t
}

// offer returns what the node announces to a site. GoBGP adds the local AS once more.
func (o outlook) offer(to vpn.Site) table {
	t := o.reachable()
	for _, s := range o.node.VPN.Sites {
		if routerOf(s) == routerOf(to) {
			for _, p := range s.Prefixes() {
				delete(t, p)
			}
		}
	}
	var prepended path
	if to.BGP.BackupFor != "" {
		prepended = slices.Repeat(path{to.BGP.LocalAS}, backupPrepends)
	}
	for p, by := range t {
		if c, ok := o.chosen[p]; ok && routerOf(*c.site) == routerOf(to) {
			delete(t, p)
			continue
		}
		// A router refuses a path with its own AS, which another site may have too.
		by = slices.Concat(prepended, by)
		for i, as := range by {
			if as == to.BGP.AS {
				by[i] = to.BGP.LocalAS
			}
		}
		t[p] = by
	}
	return t
}

// public returns what the node's VPN may announce outside, in order.
func (o outlook) public() []netip.Prefix {
	var public []netip.Prefix
	block := newPrefixSet(o.node.VPN.Internet.BGP.Block...)
	for p := range o.reachable() {
		if p.Bits() > 0 && block.covers(p) { // a default leads outside
			public = append(public, p)
		}
	}
	slices.SortFunc(public, netip.Prefix.Compare)
	return public
}

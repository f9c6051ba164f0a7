package routing

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// SetLearned replaces the routes that a node has from one source. It may come before
// the Apply that has that node, and the engine keeps the slice.
func (e *Engine) SetLearned(source string, table uint32, routes []layout.Learned) {
	if !e.setLearned(source, table, routes) {
		return
	}
	if e.tell(); e.OnLearned != nil {
		e.OnLearned(table)
	}
}

func (e *Engine) setLearned(source string, table uint32, routes []layout.Learned) (changed bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(routes) == 0 && len(e.learned[table][source]) == 0 {
		return false
	} else if e.learned[table] == nil {
		e.learned[table] = make(map[string][]layout.Learned)
	}
	changed, e.learned[table][source] = !slices.Equal(routes, e.learned[table][source]), routes
	n := e.nodes[table]
	if n == nil {
		return changed
	}
	found := map[string]bool{"": true}
	for _, r := range routes {
		if !found[r.Device] {
			found[r.Device] = true
			e.host.Find(r.Device)
		}
	}
	n.learn(e.learned[table])
	e.set(n)
	e.note(e.host.Flush())
	e.poke()
	return changed
}

// Learned returns what SetLearned was last given. The caller must not modify it.
func (e *Engine) Learned(source string, table uint32) []layout.Learned {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.learned[table][source]
}

// Distances returns a node's cost to each that link state says it can reach, itself too.
// It is nil before the node is applied.
func (e *Engine) Distances(table uint32) map[string]uint32 {
	e.mu.Lock()
	defer e.mu.Unlock()
	n := e.nodes[table]
	if n == nil {
		return nil
	}
	ways, costs := n.better, make(map[string]uint32)
	if ways == nil {
		ways = n.ways
	}
	for to, way := range ways {
		if way.Cost != spf.Unreachable {
			costs[n.VPN.Nodes[to].Name] = way.Cost
		}
	}
	return costs
}

func (e *Engine) tell() {
	if e.OnChange != nil {
		e.OnChange()
	}
}

// learn works out where the prefixes go that no protocol carries. Where two claim the
// same one, every node must agree: the file wins, and then the source that sorts last.
func (n *node) learn(sources map[string][]layout.Learned) {
	if n.learned = nil; len(sources) == 0 && !n.routesIPv6() {
		return
	}
	taken, nodes, edges := make(map[netip.Prefix]bool), make(map[string]int), n.VPN.Edges()
	for i, other := range n.VPN.Nodes {
		if nodes[other.Name], n.following[i] = i, nil; n.routesIPv6() {
			n.following[i] = append(ofFamily(edges[other.Name], true), host(layout.Loopback6(other.Loopback)))
			if a := other.Annex; a.IsValid() {
				n.following[i] = append(n.following[i], netip.PrefixFrom(layout.Loopback6(a.Addr()), 96+a.Bits()))
			}
		}
		for _, p := range edges[other.Name] {
			taken[p] = true
		}
	}
	tunnels := make(map[string]string)
	for _, t := range n.Tunnels {
		tunnels[t.Peer.Name] = t.Device
	}
	byHop := make(map[vrf.Hop][]netip.Prefix)
	for _, source := range slices.Backward(slices.Sorted(maps.Keys(sources))) {
		for _, r := range sources[source] {
			to, known := nodes[r.Node]
			hop := vrf.Hop{Device: tunnels[r.Node]}
			switch {
			case !known || taken[r.Prefix] || r.Prefix.Addr().Is6() && !n.VPN.IPv6:
				continue
			case to == n.self:
				hop = vrf.Hop{Device: r.Device, Gateway: r.Gateway}
			case n.VPN.Encryption == vpn.Unencrypted:
				n.following[to] = append(n.following[to], r.Prefix)
			}
			if taken[r.Prefix] = true; hop.Device != "" {
				byHop[hop] = append(byHop[hop], r.Prefix)
			}
		}
	}
	for hop, prefixes := range byHop {
		n.learned = append(n.learned, vrf.Destination{Hops: []vrf.Hop{hop}, Prefixes: prefixes})
	}
}

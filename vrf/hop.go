package vrf

import (
	"math"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/nft"
	"github.com/vns-router/vns/vpn"
)

// A hopMap gives a packet back the hop that forwarding takes, since nftables can't add.
type hopMap struct{ *nft.Set }

func newHopMap() hopMap {
	return hopMap{&nft.Set{Name: "hops", Key: []nft.Field{nft.IPv4.Hops}, Value: []nft.Field{nft.IPv4.Hops}}}
}

func (m hopMap) fill() {
	for hops := range uint8(math.MaxUint8) {
		m.Add(hops, hops+1)
	}
}

func (m hopMap) raise(f family) nft.Steps {
	if f.Number == nft.IPv6.Number {
		return slices.Concat(m.Fetch(f.Hops), write(7, 1, expr.CsumTypeNone))
	}
	return slices.Concat(m.Fetch(f.Hops), write(8, 1, expr.CsumTypeInet))
}

// A veil makes a designed VPN look like one router: a node that sends a customer's packet
// on to another takes no hop from it. The first can still say that it has expired, and the
// last takes one.
//
// Loops must still end. A design is a tree or a ring, so a packet that keeps going round
// either turns back somewhere, which costs it a hop, or follows routes that are being replaced.
type veil struct {
	outer *nft.Set // the devices by which packets come into the VPN
	inner *nft.Set // those that lead to other nodes
	turns *nft.Set // pairs of ends that lead to the same one
	own   twins    // the nodes' addresses, whose traces show every hop
	hops  hopMap
}

func newVeil() veil {
	return veil{
		outer: &nft.Set{Name: "outer", Key: []nft.Field{nft.Member}},
		inner: &nft.Set{Name: "inner", Key: []nft.Field{nft.Output}},
		turns: &nft.Set{Name: "turns", Key: []nft.Field{nft.Member, nft.Output}},
		own:   newTwins("transit", func(f family) nft.Set { return nft.Set{Key: []nft.Field{nft.Input, f.Source}, Ranges: true} }),
		hops:  newHopMap(),
	}
}

func (v veil) sets() []*nft.Set {
	return []*nft.Set{v.outer, v.inner, v.turns, v.own[0], v.own[1], v.hops.Set}
}

func (v veil) fill(nodes []*layout.Node) {
	if slices.ContainsFunc(nodes, func(n *layout.Node) bool { return n.VPN.Designed }) {
		v.hops.fill()
	}
	for _, n := range nodes {
		if n.VPN.Designed {
			v.add(n)
		}
	}
}

func (v veil) add(n *layout.Node) {
	v.outer.Add(n.Entrance())
	for _, s := range n.Sites {
		v.outer.Add(n.SiteDevice(s))
	}
	for _, d := range n.Doors {
		v.outer.Add(d.Device)
	}
	for _, t := range n.Tunnels {
		v.inner.Add(t.Device)
	}
	if n.VPN.Encryption != vpn.Unencrypted {
		return // a tunnel hides the nodes that it passes
	}
	for _, e := range n.Ends {
		v.inner.Add(e.Device)
		for _, other := range n.Ends {
			if other.Peer == e.Peer {
				v.turns.Add(e.Device, other.Device)
			}
		}
	}
	var own []netip.Addr
	for _, node := range n.VPN.Nodes {
		own = append(own, node.Loopback)
	}
	for _, l := range n.VPN.Links {
		own = append(own, l.Addresses[0].Addr(), l.Addresses[1].Addr())
	}
	first, last := slices.MinFunc(own, netip.Addr.Compare), slices.MaxFunc(own, netip.Addr.Compare)
	v.own[0].Add(n.Transit.Device, nft.Range{First: first, Last: last})
	v.own[1].Add(n.Transit.Device, nft.Range{First: layout.Loopback6(first), Last: layout.Loopback6(last)})
}

// rules are for what is forwarded to an inner device.
func (v veil) rules() []nft.Rule {
	return slices.Concat(
		both("it comes in here", func(_ int, f family) []nft.Steps { return []nft.Steps{v.outer.Has(), v.hops.raise(f), nft.Accept} }),
		one("it came by a tunnel", v.turns.Lacks(nft.Member, nft.Member), nft.Accept),
		one("it turns back", v.turns.Has(), nft.Accept),
		both("a customer's packet passes", func(i int, f family) []nft.Steps { return []nft.Steps{v.own[i].Lacks(), v.hops.raise(f)} }),
	)
}

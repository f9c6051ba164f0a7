package simulate

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// A node is a transit VRF: its table, and its ends.
type node struct {
	*vpn.Node
	router *router
	vpn    *overlay
	id     uint32 // of its table
	ends   []*end

	routes  map[netip.Prefix]*vrf.Destination
	groups  map[uint16]*vrf.Destination // by key
	lengths []int                       // of the prefixes, shortest first

	changedIn int // the round of tracing that must look at it again
}

func (n *node) changed(turned bool) { n.router.network.onChange(n, turned) }

func (n *node) busy() bool {
	return n.vpn.Routing.Delegated() && n.router.outsiders.isSet() || !n.router.engine.Settled(n.id)
}

// set replaces the table. To gain a further equal path is no turn.
func (n *node) set(destinations []vrf.Destination) {
	old, turned := n.routes, false
	n.routes, n.groups, n.lengths = make(map[netip.Prefix]*vrf.Destination, max(len(old), len(destinations))), nil, nil
	for i := range destinations {
		d := &destinations[i]
		for _, p := range d.Prefixes {
			if n.routes[p] = d; !slices.Contains(n.lengths, p.Bits()) {
				n.lengths = append(n.lengths, p.Bits())
			}
			turned = turned || old[p] == nil || slices.ContainsFunc(old[p].Hops, func(h vrf.Hop) bool { return !slices.Contains(d.Hops, h) })
		}
	}
	slices.Sort(n.lengths)
	n.changed(turned || len(old) != len(n.routes))
}

// steer rewrites a group's members in place, as the kernel is made to.
func (n *node) steer(key uint16, to []vrf.Hop) bool {
	if n.groups == nil {
		n.groups = make(map[uint16]*vrf.Destination, len(n.routes))
		for _, d := range n.routes {
			n.groups[d.Key] = d
		}
	}
	d := n.groups[key]
	if d == nil || len(to) == 0 {
		return false
	}
	for i, h := range d.Hops {
		if !slices.Contains(to, h) {
			d.Hops[i] = to[i%len(to)]
			n.changed(true)
		}
	}
	return true
}

// exit returns the end by which a flow leaves for an address, or nil.
func (n *node) exit(to netip.Addr, flow uint64) *end {
	for _, bits := range slices.Backward(n.lengths) {
		p, _ := to.Prefix(bits)
		if d := n.routes[p]; d != nil {
			// The kernel passes over a hop that has no carrier.
			first := mix(flow, uint64(n.id)) % uint64(len(d.Hops))
			for i := range d.Hops {
				if e := n.router.host.ends[d.Hops[(int(first)+i)%len(d.Hops)].Device]; e != nil && e.carrier {
					return e
				}
			}
		}
	}
	return nil
}

package simulate

import (
	"net/netip"
	"time"

	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// BIRD does OSPF and Babel, and can't run on virtual time. In its place, a node takes
// the shortest paths this long after its router has first heard of a change.
const outsiderDelay = time.Second

func (r *router) alertOutsiders() { r.outsiders.set(r.network.time().Add(outsiderDelay)) }

func (r *router) followOutsiders() {
	for _, n := range r.host.nodes {
		if !n.vpn.Routing.Delegated() {
			continue
		}
		var table []vrf.Destination
		best := r.engine.State(n.id).Best
		for _, to := range n.vpn.Nodes {
			d := vrf.Destination{Prefixes: []netip.Prefix{netip.PrefixFrom(to.Loopback, to.Loopback.BitLen())}}
			if n.vpn.Encryption == vpn.Unencrypted {
				d.Prefixes = append(d.Prefixes, n.vpn.edges[to.Name]...)
			}
			for _, device := range best[to.Name] {
				d.Hops = append(d.Hops, vrf.Hop{Device: device})
			}
			if d.Hops != nil {
				table = append(table, d)
			}
		}
		n.set(table)
	}
}

package simulate

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// An overlay is a VPN as its packets meet it.
type overlay struct {
	*vpn.VPN
	nodes map[string]*node
	edges map[string][]netip.Prefix
}

func (n *network) layOverlays() {
	n.vpns = make(map[string]*overlay, len(n.VPNs))
	drills := make(map[vpn.VirtualLinkID]bool)
	for i := range n.VPNs {
		v := &n.VPNs[i]
		n.vpns[v.Name] = &overlay{v, make(map[string]*node, len(v.Nodes)), v.Edges()}
		for _, l := range v.Links {
			if id := (vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}); n.drills[id] {
				drills[id] = true
			}
		}
	}
	n.drills = drills // a drill ends with its virtual link
}

// settled reports whether each node knows the truth about its own virtual links, and has no more to do.
func (v *overlay) settled(truth spf.Failures) bool {
	for _, n := range v.nodes {
		if n.busy() || slices.ContainsFunc(n.ends, func(e *end) bool {
			return n.router.failures.Of(v.ID, e.VirtualLink) != truth.Of(v.ID, e.VirtualLink)
		}) {
			return false
		}
	}
	return true
}

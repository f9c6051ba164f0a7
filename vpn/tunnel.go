package vpn

import "slices"

const (
	maxEdges       = 512 // of an encrypted VPN, whose tunnels are a full mesh
	maxTunnelIndex = 65535

	// These must fit in a mark, and in the names of devices.
	maxWireGuardNodes = 511
	maxWireGuardIndex = 9999
)

// assignTunnels gives each edge of an encrypted VPN a tunnel to every other.
func (c *compiler) assignTunnels(v *vpnDecl) {
	if v.Encryption != IPsec && v.Encryption != WireGuard {
		return
	}
	edges := slices.DeleteFunc(v.nodesByName(), func(n *nodeDecl) bool { return !n.edge || n.router == nil })
	if len(edges) > maxEdges {
		v.at.name.Errorf("vpn %q has sites on %d nodes, but with encryption the most is %d; split it, or attach the sites to fewer nodes", v.Name, len(edges), maxEdges)
		return
	}
	if !c.totals.tunnels.spend(len(edges)*(len(edges)-1), v.at.name) {
		return
	}

	indexes := routerPools{max: maxTunnelIndex}
	if v.Encryption == WireGuard {
		indexes.max = maxWireGuardIndex
	}
	for _, n := range v.previous.Nodes {
		for _, t := range n.Tunnels {
			indexes.on(n.Router).Retire(int(t.Index))
		}
	}
	for _, n := range edges {
		var previous map[string]Tunnel
		if old := v.previousNodes[n.Name]; old.Router == n.Router {
			previous = indexBy(old.Tunnels, func(t Tunnel) string { return t.Peer })
		}
		for _, peer := range edges {
			if peer != n {
				n.Tunnels = append(n.Tunnels, Tunnel{peer.Name, uint16(indexes.on(n.Router).Claim(int(previous[peer.Name].Index)))})
			}
		}
	}
	for _, n := range edges {
		for i := range n.Tunnels {
			t := &n.Tunnels[i]
			if t.Index == 0 {
				t.Index = uint16(indexes.on(n.Router).Take())
			}
			if t.Index == 0 {
				n.at.Errorf("vpn %q needs more than %d tunnels on router %q; move some of its edge nodes to other routers", v.Name, indexes.max, n.Router)
				return
			}
		}
	}
}

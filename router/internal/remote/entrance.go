package remote

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/roaming"
	"github.com/vns-router/vns/internal/wireguard/device"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

var deviceName = regexp.MustCompile(`^vp\d+-\d+u$`)

// An entrance is a node's device as it should be, but for its private key.
type entrance struct {
	vpn, node string
	config    device.Config
}

// layOut returns the devices by name, and the routes by their node's transit table.
// Plan and users change apart, so it passes over users that l has no place for.
func layOut(l *layout.Layout, users *signal.RemoteUsers) (map[string]entrance, map[uint32][]layout.Learned) {
	entrances, routes, byVPN := make(map[string]entrance), make(map[uint32][]layout.Learned), make(map[string][]signal.Entrance)
	if users != nil {
		for _, e := range users.All {
			byVPN[e.VPN] = append(byVPN[e.VPN], e)
		}
	}
	for _, n := range l.Nodes {
		if !n.IsEdge && n.VPN.Encryption != vpn.Unencrypted {
			continue
		}
		for _, e := range byVPN[n.VPN.Name] {
			route := layout.Learned{Node: e.Node}
			if e.Node == n.Name && e.Port != 0 {
				route.Device = n.Entrance()
				entrances[route.Device] = entranceOf(n, e)
			} else if e.Node == n.Name || !slices.ContainsFunc(n.VPN.Nodes, func(other vpn.Node) bool { return other.Name == e.Node }) {
				continue
			}
			for _, u := range e.Users {
				for _, route.Prefix = range prefixesOf(n.VPN, u) {
					routes[n.Transit.Table] = append(routes[n.Transit.Table], route)
				}
			}
		}
	}
	return entrances, routes
}

func entranceOf(n *layout.Node, e signal.Entrance) entrance {
	c := device.Config{
		Name: n.Entrance(), Alias: kernel.Alias(fmt.Sprintf("remote users in %s of %s/%s", n.Access.Device, e.VPN, e.Node)),
		Master: n.Access.Device, MTU: roaming.MTU(n.VPN), IPv6: n.VPN.IPv6, Port: e.Port,
	}
	for _, u := range e.Users {
		peer := device.Peer{AllowedIPs: prefixesOf(n.VPN, u)}
		copy(peer.PublicKey[:], u.PublicKey)
		c.Peers = append(c.Peers, peer)
	}
	return entrance{e.VPN, e.Node, c}
}

func prefixesOf(v *vpn.VPN, u signal.RemoteUser) (prefixes []netip.Prefix) {
	for _, a := range u.Addresses {
		if a.Is4() || v.IPv6 {
			prefixes = append(prefixes, roaming.Host(a))
		}
	}
	return prefixes
}

package diff

import (
	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/roaming"
	"github.com/vns-router/vns/vpn"
)

// Topology returns what a map of n needs, with the chosen VPN in full if n has it.
func Topology(revision uint32, n *vpn.Network, chosen string) *api.Topology {
	t := &api.Topology{Revision: revision, Controller: n.Controller}
	for _, r := range n.Routers {
		router := &api.TopologyRouter{Name: r.Name, Address: r.Address.String(), Description: n.Notes.Routers[r.Name]}
		if at, ok := n.Notes.Locations[r.Name]; ok {
			router.Location = at[:]
		}
		t.Routers = append(t.Routers, router)
	}
	load := Reserved(n)
	for _, l := range n.Links {
		a, b := l.Ends[0], l.Ends[1]
		t.Links = append(t.Links, &api.TopologyLink{
			Name: l.Name, Between: []string{a.Router, b.Router}, Ports: []string{a.Port, b.Port}, Description: n.Notes.Links[l.Name],
			Bandwidth: float64(l.Bandwidth), Reservable: reservable(l), Reserved: float64(load[l.Name]), DelayMs: float64(l.Delay) / 1e6,
		})
	}
	for i, v := range n.VPNs {
		outline := &api.VPNOutline{
			Name: v.Name, Id: uint32(v.ID), Description: n.Notes.VPNs[v.Name], Encryption: string(v.Encryption), Routing: string(v.Routing),
			Nodes: uint32(len(v.Nodes)), Sites: uint32(len(v.Sites)),
		}
		for _, l := range v.Links {
			outline.Bandwidth += float64(l.Bandwidth)
		}
		if t.Vpns = append(t.Vpns, outline); v.Name == chosen {
			t.Vpn = vpnTopology(&n.VPNs[i], n.Notes, linksOf(n))
		}
	}
	return t
}

func vpnTopology(v *vpn.VPN, noted vpn.Notes, links map[string]vpn.Link) *api.VPNTopology {
	t := &api.VPNTopology{
		Name: v.Name, Id: uint32(v.ID), Description: noted.VPNs[v.Name], Encryption: string(v.Encryption), Routing: string(v.Routing),
		Mtu: uint32(layout.CustomerMTU(v)), SelfService: v.SelfService != nil, Signaling: string(v.Signaling),
	}
	for _, n := range v.Nodes {
		t.Nodes = append(t.Nodes, &api.TopologyNode{Name: n.Name, Router: n.Router})
	}
	if roaming.Settings(v).Most > 0 {
		for _, n := range roaming.Edges(v) {
			t.RemoteUsersAt = append(t.RemoteUsersAt, n.Name)
		}
	}
	for _, l := range v.Links {
		link := &api.TopologyVirtualLink{
			Number: uint32(l.Number), Between: l.Between[:], Bandwidth: float64(l.Bandwidth), Limit: float64(l.Limit), Cost: l.Cost,
			Path: l.Path, Over: over(l.Segments), Paths: strands(l, links),
		}
		if t.Links = append(t.Links, link); l.Backup != nil {
			link.Protected, link.BackupOver = true, over(l.Backup.Segments)
		}
	}
	for _, s := range v.Sites {
		t.Sites = append(t.Sites, &api.TopologySite{
			Name: s.Name, At: s.Node, Description: noted.Sites[v.Name][s.Name], Port: s.Port, Vlan: uint32(s.VLAN), Addresses: texts(s.Addresses),
		})
	}
	return t
}

package controller

import (
	"context"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/vpn"
)

// Topology implements [api.ControllerHandler].
func (c *controller) Topology(_ context.Context, req *api.TopologyRequest) (*api.Topology, error) {
	rev := c.current()
	v, err := rev.vpn(req.Vpn)
	if err != nil && req.Vpn != "" {
		return nil, err
	}
	return c.placer.PlaceRouters(diff.Topology(rev.Number, rev.network, v.Name)), nil
}

// Topology implements [api.ControllerHandler]. A tenant's costs no more for the size of the network.
func (g guarded) Topology(ctx context.Context, req *api.TopologyRequest) (*api.Topology, error) {
	if callerOf(ctx).role != tenant {
		return g.controller.Topology(ctx, req)
	}
	ask := func() (*api.Topology, error) {
		rev := g.current()
		own, err := rev.vpn(req.Vpn)
		if err != nil {
			return nil, err
		}
		return diff.Topology(rev.Number, &vpn.Network{VPNs: []vpn.VPN{own}, Notes: rev.network.Notes}, own.Name), nil
	}
	return asTenant(ctx, g.controller, &req.Vpn, ask, func(all *api.Topology, own vpn.VPN) *api.Topology {
		v := all.Vpns[0]
		return &api.Topology{
			Revision: all.Revision, Vpn: g.allowanceOf(own.Name).placer.PlaceNodes(withoutProvider(all.Vpn)),
			Vpns: []*api.VPNOutline{{
				Name: v.Name, Id: v.Id, Description: v.Description, Encryption: v.Encryption, Routing: v.Routing, Nodes: v.Nodes, Sites: v.Sites, Bandwidth: v.Bandwidth,
			}},
		}
	})
}

func withoutProvider(v *api.VPNTopology) *api.VPNTopology {
	own := &api.VPNTopology{
		Name: v.Name, Id: v.Id, Description: v.Description, Encryption: v.Encryption, Routing: v.Routing, Mtu: v.Mtu, SelfService: v.SelfService, Signaling: v.Signaling,
		RemoteUsersAt: v.RemoteUsersAt,
	}
	for _, n := range v.Nodes {
		own.Nodes = append(own.Nodes, &api.TopologyNode{Name: n.Name})
	}
	for _, l := range v.Links {
		own.Links = append(own.Links, &api.TopologyVirtualLink{Number: l.Number, Between: l.Between, Bandwidth: l.Bandwidth, Limit: l.Limit, Cost: l.Cost, Protected: l.Protected})
	}
	for _, s := range v.Sites {
		own.Sites = append(own.Sites, &api.TopologySite{Name: s.Name, At: s.At, Description: s.Description, Vlan: s.Vlan, Addresses: s.Addresses})
	}
	return own
}

package router

import (
	"context"
	"fmt"
	"net/netip"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/traffic"
	"github.com/vns-router/vns/vpn"
)

// Traffic is one end of an experiment's flow. The caller has a connection for it alone.
func (d inspector) Traffic(ctx context.Context, stream *connect.BidiStream[api.TrafficRequest, api.TrafficResponse]) error {
	rpc.Demote(ctx)
	return refused(traffic.Serve(ctx, stream, d.placeFlow))
}

// placeFlow gives a flow the nodes' own addresses at its sites, so that no customer's host sees it.
func (d inspector) placeFlow(f *api.Flow) (p traffic.Place, err error) {
	var site, peer vpn.Site
	n, err := d.last().node(f.Vpn, func(n *layout.Node) bool {
		return findSite(n.Sites, f.Site, &site) && findSite(n.VPN.Sites, f.Peer, &peer)
	})
	if err != nil {
		return p, err
	}
	like := netip.IPv4Unspecified()
	if f.Ipv6 {
		like = netip.IPv6Unspecified()
	}
	p = traffic.Place{Local: class.AddressAt(site, like), Remote: class.AddressAt(peer, like), VRF: n.Access.Device}
	switch {
	case !p.Local.IsValid() || !p.Remote.IsValid():
		return p, fmt.Errorf("sites %s and %s don't both have an address of that IP version", site.Name, peer.Name)
	case f.Port != 0 && (f.Port < rpc.FirstTrafficPort || f.Port >= rpc.FirstTrafficPort+rpc.TrafficPorts):
		return p, fmt.Errorf("a node takes no traffic on port %d; let the receiver pick one", f.Port)
	}
	return p, nil
}

package router

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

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
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return refused(traffic.Serve(ctx, stream, func(f *api.Flow) (traffic.Place, error) {
		p, err := d.placeFlow(f)
		if err != nil || f.Protocol == "ping" {
			return p, err
		}
		return p, d.openVRF(ctx, p.VRF)
	}))
}

// openVRF has the guard let flows into a VRF until ctx ends. Left open, their ports would
// lead to the provider's own sockets too, as WireGuard shows those to every VRF.
func (d *daemon) openVRF(ctx context.Context, device string) error {
	count := func(more int) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.flows[device] += more; d.flows[device] == 0 {
			delete(d.flows, device)
		}
		if d.flows[device] == max(more, 0) { // the first has come, or the last has gone
			d.reconcile.Ring()
		}
	}
	count(1)
	context.AfterFunc(ctx, func() { count(-1) })
	return d.awaitPass(ctx, func() bool { return slices.Contains(d.outcome.opened, device) })
}

func (d *daemon) experimentVRFs() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.flows))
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

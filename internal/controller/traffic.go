package controller

import (
	"cmp"
	"context"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

// Traffic implements [api.ControllerHandler]. Its counts keep out of the control share
// on their way from the router.
func (c *controller) Traffic(ctx context.Context, user *connect.BidiStream[api.TrafficRequest, api.TrafficResponse]) error {
	first, err := user.Receive()
	if err != nil {
		return err
	}
	flow := cmp.Or(first.Flow, new(api.Flow))
	v, err := c.current().vpn(flow.Vpn)
	if err != nil {
		return err
	}
	site, peer, err := findSites(v, flow.Site, flow.Peer)
	if err != nil {
		return err
	}
	if flow.Vpn, flow.Site, flow.Peer = v.Name, site.Name, peer.Name; !flow.Receive {
		c.note(ctx, "traffic", "%.10s from site %s to %s of vpn %s", flow.Protocol, site.Name, peer.Name, v.Name)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go c.endWithAccess(ctx, cancel, &api.Place{Vpn: v.Name})
	_, err = ask(c, v, site.Node, func(_ api.InspectorClient, n vpn.Node) (*struct{}, error) {
		r, err := c.current().router(n.Router)
		if err != nil {
			return nil, err
		}
		conn := c.routers.newConn(r, rpc.Ordinary(c.routers.dial))
		defer conn.Close()
		router, err := api.OpenTraffic(ctx, api.NewInspectorClient(conn.Client, conn.URL, rpc.Limit).Traffic)
		if err != nil {
			return nil, err
		}
		go func() {
			defer cancel()
			for m, err := first, error(nil); err == nil; m, err = user.Receive() {
				_ = router.Send(m) // where sending fails, receiving says why
			}
		}()
		for {
			m, err := router.Receive()
			if err == nil {
				err = user.Send(m)
			}
			if err != nil || m.Last {
				return nil, err
			}
		}
	})
	return err
}

package controller

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

// captureGrace is how long after its end a capture may take to arrive.
const captureGrace = time.Minute

// Capture implements [api.ControllerHandler].
func (g guarded) Capture(ctx context.Context, req *api.CaptureRequest, user *connect.ServerStream[api.CaptureResponse]) error {
	_, err := asTenant(ctx, g.controller, &req.Vpn, func() (*struct{}, error) { return nil, g.capture(ctx, req, user.Send) }, whole)
	return err
}

// capture keeps out of the control share, on the way from the router and to the user.
func (c *controller) capture(ctx context.Context, req *api.CaptureRequest, send func(*api.CaptureResponse) error) error {
	v, err := c.capturable(ctx, req.Vpn)
	if err != nil {
		return err
	}
	if err := settleCapture(req, v); err != nil {
		return err
	}
	if callerOf(ctx).role == tenant {
		leave, err := c.allowanceOf(v.Name).enterLarge()
		if err != nil {
			return connect.NewError(connect.CodeResourceExhausted, err)
		}
		defer leave()
	}
	if err := c.write(ctx, func(w *draft) error { w.log("capture", "node %s of vpn %s", req.Node, v.Name); return nil }); err != nil {
		return err
	}
	rpc.Demote(ctx)

	call, cancel := context.WithTimeout(ctx, req.Lasts()+captureGrace)
	defer cancel()
	go c.endWithAccess(call, cancel, &api.Place{Vpn: v.Name})
	_, err = ask(c, v, req.Node, func(_ api.InspectorClient, n vpn.Node) (*struct{}, error) {
		r, err := c.current().router(n.Router)
		if err != nil {
			return nil, err
		}
		conn := c.routers.newConn(r, rpc.Ordinary(c.routers.dial))
		defer conn.Close()
		return nil, api.ReceiveCapture(call, api.NewInspectorClient(conn.Client, conn.URL, rpc.Limit, api.Uncompressed).Capture, req, send)
	})
	if _, lost := c.capturable(ctx, v.Name); err != nil {
		return cmp.Or(lost, err)
	}
	return nil
}

// capturable returns a VPN whose packets the caller may read. They show more than its
// figures do, so a tenant needs what it needs to enter a delegate.
func (c *controller) capturable(ctx context.Context, name string) (vpn.VPN, error) {
	who := callerOf(ctx)
	if _, known := c.who().bySecret[who.secret]; !known {
		return vpn.VPN{}, connect.NewError(connect.CodeUnauthenticated, errUnknownToken)
	}
	v, err := c.current().vpn(name)
	if err == nil && v.SelfService == nil && who.role == tenant {
		err = refusal(`only its provider can capture the packets of vpn %q; the provider can give it "self_service: true"`, v.Name)
	}
	return v, err
}

// settleCapture checks req, and gives it the names that the plan has.
func settleCapture(req *api.CaptureRequest, v vpn.VPN) error {
	if err := req.Check(); err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	n, err := findNode(v, req.Node)
	if err != nil {
		return err
	}
	req.Vpn, req.Node = v.Name, n.Name
	var sites, neighbours []string
	for _, s := range v.Sites {
		if s.Node == n.Name {
			sites = append(sites, s.Name)
		}
	}
	for _, l := range v.Links {
		if side := slices.Index(l.Between[:], n.Name); side >= 0 && !slices.Contains(neighbours, l.Between[1-side]) {
			neighbours = append(neighbours, l.Between[1-side])
		}
	}
	settle := func(kind string, asked, all []string) (err error) {
		for i := 0; i < len(asked) && err == nil; i++ {
			asked[i], err = find(fmt.Sprintf("node %q", n.Name), kind, asked[i], all, func(name string) string { return name })
		}
		return err
	}
	return cmp.Or(settle("site", req.Sites, sites), settle("neighbour", req.Neighbours, neighbours))
}

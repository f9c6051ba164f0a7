package router

import (
	"context"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
)

// Capture sends a node's packets. The caller has a connection for it alone.
func (d inspector) Capture(ctx context.Context, req *api.CaptureRequest, stream *connect.ServerStream[api.CaptureResponse]) error {
	if err := req.Check(); err != nil {
		return refused(err)
	}
	c, err := d.tapper.Open(req)
	if err != nil {
		return refused(err)
	}
	defer d.tapper.Close(c)
	rpc.Demote(ctx)
	return refused(c.Run(ctx, stream.Send))
}

package controller

import (
	"cmp"
	"context"
	"slices"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/version"
	"github.com/vns-router/vns/vpn"
)

// Versions implements [api.ControllerHandler]. The controller's own router comes first,
// since routers may lag behind the controller, but not lead.
func (c *controller) Versions(ctx context.Context, _ *api.VersionsRequest) (*api.VersionsResponse, error) {
	n := c.current().network
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	all := callEach(n.Routers, func(r vpn.Router) *api.Machine {
		if !c.who().members[r.Name].joined() {
			return &api.Machine{Name: r.Name, Problem: api.NotJoined}
		}
		m, err := c.routers.inspector(r).Version(ctx, &api.VersionsRequest{})
		if connect.CodeOf(err) == connect.CodeUnimplemented {
			m = &api.Machine{Problem: "too old to say"}
		} else if err != nil {
			m = &api.Machine{Problem: api.Offline}
		}
		m.Name = r.Name
		return m
	})
	if i := slices.IndexFunc(all, func(m *api.Machine) bool { return m.Name == n.Controller }); i > 0 {
		all = slices.Concat(all[i:i+1], all[:i], all[i+1:])
	}
	return &api.VersionsResponse{Controller: version.This(), Routers: all}, nil
}

// Upgrade implements [api.ControllerHandler]. The router alone judges the bundle.
func (c *controller) Upgrade(ctx context.Context, stream *connect.ClientStream[api.UpgradeRequest]) (*api.UpgradeResponse, error) {
	if !stream.Receive() {
		return nil, cmp.Or(stream.Err(), refusal("this needs a router and a bundle"))
	}
	r, err := c.current().router(stream.Msg().Router)
	if err != nil {
		return nil, err
	}
	answer, err := api.SendUpgrade(ctx, c.routers.inspector(r), r.Name, &api.UpgradeReader{Stream: stream, Rest: stream.Msg().Data})
	if rpc.Refused(err) {
		return nil, refusal("router %s: %s", r.Name, rpc.Reason(err))
	} else if err != nil {
		return nil, refusal("router %s has stopped answering (%s); see `vns version`, and try again", r.Name, rpc.Reason(err))
	}
	c.note(ctx, "upgrade", "router %s, into slot %s", r.Name, answer.Slot)
	return answer, nil
}

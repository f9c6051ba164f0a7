package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// guarded shows a tenant its own VPN, and nothing of the provider's network.
// Answers are built afresh, so a field that is added later is hidden by default.
type guarded struct{ *controller }

// asTenant calls f and, if the caller is a tenant, first checks that it asks
// about its own VPN and afterwards trims the answer.
func asTenant[T any](ctx context.Context, c *controller, name *string, f func() (*T, error), trim func(*T, vpn.VPN) *T) (*T, error) {
	who := callerOf(ctx)
	if who.role != tenant {
		return f()
	}
	if *name != "" && norm.NFC.String(*name) != who.vpn {
		return nil, connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%s is a tenant of vpn %q, and sees no other", who, who.vpn))
	}
	*name = who.vpn
	v, err := c.ownVPN(who)
	if err != nil {
		return nil, err
	}
	leave, err := c.allowanceOf(who.vpn).enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	answer, err := f()
	if connect.CodeOf(err) == connect.CodeUnavailable {
		return nil, connect.NewError(connect.CodeUnavailable, errors.New("that node does not answer; try again later"))
	} else if err != nil {
		_, gone := c.ownVPN(who) // meanwhile, and then err lists the others
		return nil, cmp.Or(gone, err)
	}
	return trim(answer, v), nil
}

func (c *controller) ownVPN(who caller) (vpn.VPN, error) {
	v, err := c.current().vpn(who.vpn)
	if err != nil {
		return v, connect.NewError(connect.CodeNotFound, fmt.Errorf("vpn %q is not running", who.vpn))
	}
	return v, nil
}

// storeFailure keeps from a tenant where the store is, and what ails it.
func storeFailure(ctx context.Context, err error) error {
	if who := callerOf(ctx); err != nil && who.role == tenant {
		if ctx.Err() == nil {
			slog.Warn("the store has failed a tenant's call", "who", who, "err", err)
		}
		return errors.New("the controller's store has failed; try again later, or tell your provider")
	}
	return err
}

// SetLink implements [api.ControllerHandler].
func (g guarded) SetLink(ctx context.Context, req *api.SetLinkRequest) (*api.SetLinkResponse, error) {
	set := func() (*api.SetLinkResponse, error) {
		if who := callerOf(ctx); who.role == tenant && req.State == api.Down {
			if err := g.allowanceOf(who.vpn).drill(); err != nil {
				return nil, err
			}
		}
		return g.controller.SetLink(ctx, req)
	}
	return asTenant(ctx, g.controller, &req.Vpn, set, func(all *api.SetLinkResponse, _ vpn.VPN) *api.SetLinkResponse {
		return &api.SetLinkResponse{Behind: all.Behind}
	})
}

// Events implements [api.ControllerHandler]. A tenant learns that a link beneath
// its VPN has failed, but not which.
func (g guarded) Events(ctx context.Context, req *api.EventsRequest) (*api.EventsResponse, error) {
	view := event.describe
	if who := callerOf(ctx); who.role == tenant {
		own, _ := g.current().vpn(who.vpn) // asTenant refuses one that is missing
		view = func(e event) *api.Event {
			if id, touched := e.VPNs[own.Name]; !touched || id != own.ID {
				return nil
			}
			shown := event{ID: e.ID, Time: e.Time, Kind: e.Kind, State: e.State, VPNs: map[string]uint16{own.Name: own.ID}}
			if e.Kind == "drill" {
				shown.Name = e.Name
			}
			if slices.Contains(e.InPart, own.Name) {
				shown.InPart = []string{own.Name}
			}
			return shown.describe()
		}
	}
	ask := func() (*api.EventsResponse, error) { return g.events(ctx, req, view) }
	return asTenant(ctx, g.controller, new(""), ask, func(own *api.EventsResponse, _ vpn.VPN) *api.EventsResponse { return own })
}

// Status implements [api.ControllerHandler].
func (g guarded) Status(ctx context.Context, req *api.StatusRequest) (*api.StatusResponse, error) {
	ask := func() (*api.StatusResponse, error) { return g.controller.Status(ctx, req) }
	return asTenant(ctx, g.controller, new(""), ask, func(all *api.StatusResponse, own vpn.VPN) *api.StatusResponse {
		s := &api.StatusResponse{Revision: all.Revision}
		for _, v := range all.Vpns {
			if v.Name == own.Name {
				// Not its notes, which name routers, links and ports.
				s.Vpns = []*api.VPNStatus{{Name: v.Name, Id: v.Id, Encryption: v.Encryption, Routing: v.Routing, Nodes: v.Nodes, Sites: v.Sites, State: v.State}}
				s.Converged, s.Healthy = v.State != api.Converging, v.State != api.Down && v.State != api.Unknown
			}
		}
		return s
	})
}

// Routes implements [api.ControllerHandler].
func (g guarded) Routes(ctx context.Context, req *api.RoutesRequest) (*api.RoutesResponse, error) {
	ask := func() (*api.RoutesResponse, error) { return g.controller.Routes(ctx, req) }
	return asTenant(ctx, g.controller, &req.Vpn, ask, func(all *api.RoutesResponse, _ vpn.VPN) *api.RoutesResponse {
		table := new(api.RoutesResponse)
		for _, r := range all.Routes {
			table.Routes = append(table.Routes, &api.Route{Table: r.Table, Prefix: r.Prefix, Origin: r.Origin, Via: r.Via, Gateway: r.Gateway, Cost: r.Cost, Alternate: r.Alternate})
		}
		return table
	})
}

// Trace implements [api.ControllerHandler].
func (g guarded) Trace(ctx context.Context, req *api.TraceRequest) (*api.TraceResponse, error) {
	ask := func() (*api.TraceResponse, error) { return g.controller.Trace(ctx, req) }
	return asTenant(ctx, g.controller, &req.Vpn, ask, func(all *api.TraceResponse, _ vpn.VPN) *api.TraceResponse {
		trace := &api.TraceResponse{Reached: all.Reached, TunnelRttMs: all.TunnelRttMs, Problem: all.Problem}
		for _, h := range all.Hops {
			trace.Hops = append(trace.Hops, &api.Hop{Node: h.Node, Address: h.Address, RttMs: h.RttMs})
		}
		return trace
	})
}

// Stats implements [api.ControllerHandler]. A tenant sees each virtual link as
// one hop: what enters it, and the drops and queues along all of it.
func (g guarded) Stats(ctx context.Context, req *api.StatsRequest) (*api.StatsResponse, error) {
	ask := func() (*api.StatsResponse, error) { return g.controller.Stats(ctx, req) }
	return asTenant(ctx, g.controller, &req.Vpn, ask, func(all *api.StatsResponse, own vpn.VPN) *api.StatsResponse {
		type share struct {
			link        uint32
			from, class string
			backup      bool
		}
		shareOf := func(u *api.Usage, class string) share { return share{u.VirtualLink, u.Between[0], class, u.Backup} }
		drops, queued := make(map[share]float64), make(map[share]float64)
		for _, u := range all.Usage {
			for _, c := range append(u.Classes, &api.ClassUsage{Drops: u.Drops, Queued: u.Queued}) {
				drops[shareOf(u, c.Name)] += c.Drops
				queued[shareOf(u, c.Name)] += c.Queued
			}
		}
		stats, split := new(api.StatsResponse), make(map[share]*api.Usage)
		for _, u := range all.Usage {
			if !slices.ContainsFunc(own.Nodes, func(n vpn.Node) bool { return n.Name == u.Between[0] && n.Router == u.From }) {
				continue
			}
			if first := split[shareOf(u, "")]; first != nil {
				if u.Path > 0 {
					addPath(first, u)
				}
				continue
			}
			for _, c := range u.Classes {
				c.Drops, c.Queued = drops[shareOf(u, c.Name)], queued[shareOf(u, c.Name)]
			}
			stats.Usage = append(stats.Usage, &api.Usage{
				Kind: u.Kind, Vpn: u.Vpn, VirtualLink: u.VirtualLink, Between: u.Between, Guaranteed: u.Guaranteed, Limit: u.Limit, Backup: u.Backup,
				Rate: u.Rate, Borrowed: u.Borrowed, Bytes: u.Bytes, Packets: u.Packets, Drops: drops[shareOf(u, "")], Queued: queued[shareOf(u, "")], Classes: u.Classes,
			})
			if u.Path > 0 {
				split[shareOf(u, "")] = stats.Usage[len(stats.Usage)-1]
			}
		}
		return stats
	})
}

// addPath adds what enters another path of a split virtual link. All have the same classes.
func addPath(sum, u *api.Usage) {
	sum.Guaranteed, sum.Limit, sum.Rate = sum.Guaranteed+u.Guaranteed, sum.Limit+u.Limit, sum.Rate+u.Rate
	sum.Bytes, sum.Packets, sum.Borrowed = sum.Bytes+u.Bytes, sum.Packets+u.Packets, max(0, sum.Rate-sum.Guaranteed)
	for i, c := range u.Classes[:min(len(u.Classes), len(sum.Classes))] {
		s := sum.Classes[i]
		s.Guaranteed, s.Limit, s.Rate = s.Guaranteed+c.Guaranteed, s.Limit+c.Limit, s.Rate+c.Rate
		s.Bytes, s.Packets, s.Borrowed = s.Bytes+c.Bytes, s.Packets+c.Packets, max(0, s.Rate-s.Guaranteed)
	}
}

// whole is for an answer that is all about the tenant's own VPN.
func whole[T any](answer *T, _ vpn.VPN) *T { return answer }

// Reserve implements [api.ControllerHandler].
func (g guarded) Reserve(ctx context.Context, req *api.ReserveRequest) (*api.Reservation, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.Reservation, error) { return g.controller.Reserve(ctx, req) }, whole)
}

// Reservations implements [api.ControllerHandler].
func (g guarded) Reservations(ctx context.Context, req *api.ReservationsRequest) (*api.ReservationsResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.ReservationsResponse, error) { return g.controller.Reservations(ctx, req) }, whole)
}

// Release implements [api.ControllerHandler].
func (g guarded) Release(ctx context.Context, req *api.ReleaseRequest) (*api.ReleaseResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.ReleaseResponse, error) { return g.controller.Release(ctx, req) }, whole)
}

// AddPeer implements [api.ControllerHandler].
func (g guarded) AddPeer(ctx context.Context, req *api.AddPeerRequest) (*api.AddPeerResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.AddPeerResponse, error) { return g.controller.AddPeer(ctx, req) }, whole)
}

// Peers implements [api.ControllerHandler].
func (g guarded) Peers(ctx context.Context, req *api.PeersRequest) (*api.PeersResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.PeersResponse, error) { return g.controller.Peers(ctx, req) }, whole)
}

// RemovePeer implements [api.ControllerHandler].
func (g guarded) RemovePeer(ctx context.Context, req *api.RemovePeerRequest) (*api.RemovePeerResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.RemovePeerResponse, error) { return g.controller.RemovePeer(ctx, req) }, whole)
}

// Deploy implements [api.ControllerHandler].
func (g guarded) Deploy(ctx context.Context, req *api.DeployRequest) (*api.DeployResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.DeployResponse, error) { return g.controller.Deploy(ctx, req) }, whole)
}

// Delegates implements [api.ControllerHandler].
func (g guarded) Delegates(ctx context.Context, req *api.DelegatesRequest) (*api.DelegatesResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.DelegatesResponse, error) { return g.controller.Delegates(ctx, req) }, whole)
}

// DelegateLog implements [api.ControllerHandler].
func (g guarded) DelegateLog(ctx context.Context, req *api.DelegateLogRequest) (*api.DelegateLogResponse, error) {
	req.At = cmp.Or(req.At, new(api.Place))
	return asTenant(ctx, g.controller, &req.At.Vpn, func() (*api.DelegateLogResponse, error) { return g.controller.DelegateLog(ctx, req) }, whole)
}

// RestartDelegate implements [api.ControllerHandler].
func (g guarded) RestartDelegate(ctx context.Context, req *api.RestartDelegateRequest) (*api.RestartDelegateResponse, error) {
	req.At = cmp.Or(req.At, new(api.Place))
	return asTenant(ctx, g.controller, &req.At.Vpn, func() (*api.RestartDelegateResponse, error) { return g.controller.RestartDelegate(ctx, req) }, whole)
}

// RemoveDelegate implements [api.ControllerHandler].
func (g guarded) RemoveDelegate(ctx context.Context, req *api.RemoveDelegateRequest) (*api.RemoveDelegateResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.RemoveDelegateResponse, error) { return g.controller.RemoveDelegate(ctx, req) }, whole)
}

// Exec implements [api.ControllerHandler].
func (g guarded) Exec(ctx context.Context, stream *connect.BidiStream[api.ExecRequest, api.ExecResponse]) error {
	first, err := stream.Receive()
	if err != nil {
		return err
	}
	first.At = cmp.Or(first.At, new(api.Place))
	_, err = asTenant(ctx, g.controller, &first.At.Vpn, func() (*struct{}, error) { return nil, g.exec(ctx, first, stream) }, whole)
	return err
}

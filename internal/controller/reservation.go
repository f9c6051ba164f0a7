package controller

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const reserveTimeout = time.Minute

// signaled returns a VPN that has reservations. The routers keep those, not the controller.
func (c *controller) signaled(name string) (vpn.VPN, error) {
	v, err := c.current().vpn(name)
	if err == nil && v.Signaling == "" {
		err = refusal(`vpn %q makes no reservations; give it "signaling: rsvp" in the network file`, v.Name)
	}
	return v, err
}

// reservable returns a VPN whose reservations the caller may change.
func (c *controller) reservable(ctx context.Context, name string) (vpn.VPN, error) {
	v, err := c.signaled(name)
	if err == nil && callerOf(ctx).role == tenant && v.SelfService == nil {
		err = connect.NewError(connect.CodePermissionDenied, fmt.Errorf(`only the provider reserves in vpn %q; it can give that "self_service: true"`, v.Name))
	}
	return v, err
}

// Reserve implements [api.ControllerHandler].
func (c *controller) Reserve(ctx context.Context, req *api.ReserveRequest) (*api.Reservation, error) {
	v, err := c.reservable(ctx, req.Vpn)
	if err != nil {
		return nil, err
	}
	from, to, err := findSites(v, req.From, req.To)
	if err != nil {
		return nil, err
	}
	if _, err := req.Class(layout.CustomerMTU(&v)); err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("nothing is reserved: %w", err))
	}
	if callerOf(ctx).role == tenant {
		if err := c.allowanceOf(v.Name).reserve(); err != nil {
			return nil, err
		}
	}
	call, cancel := context.WithTimeout(ctx, reserveTimeout)
	defer cancel()
	req.Vpn, req.From, req.To = v.Name, from.Name, to.Name
	r, err := ask(c, v, from.Node, func(router api.InspectorClient, _ vpn.Node) (*api.Reservation, error) {
		return router.Reserve(call, req)
	})
	if err != nil {
		return nil, err
	}
	c.note(ctx, "reserve", "%s in vpn %s: %v from %s to %s", r.Id, v.Name, vpn.Rate(r.Rate), r.From, r.To)
	all := c.reservations(ctx, v).Reservations
	if i := slices.IndexFunc(all, func(other *api.Reservation) bool { return other.Id == r.Id }); i >= 0 {
		r.Hops = all[i].Hops
	}
	return r, nil
}

// Reservations implements [api.ControllerHandler].
func (c *controller) Reservations(ctx context.Context, req *api.ReservationsRequest) (*api.ReservationsResponse, error) {
	v, err := c.signaled(req.Vpn)
	if err != nil {
		return nil, err
	}
	return c.reservations(ctx, v), nil
}

func (c *controller) reservations(ctx context.Context, v vpn.VPN) *api.ReservationsResponse {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	all, hops, heard := new(api.ReservationsResponse), make(map[string][]string), make(map[string]bool)
	for _, answer := range callEach(c.routersOf(v.Nodes), func(r vpn.Router) *api.ReservationsResponse {
		answer, _ := c.routers.inspector(r).Reservations(ctx, &api.ReservationsRequest{Vpn: v.Name})
		return answer
	}) {
		for _, r := range answer.GetReservations() {
			if hops[r.Id] = append(hops[r.Id], r.Hops...); r.From != "" {
				all.Reservations = append(all.Reservations, r)
			}
		}
		for _, n := range answer.GetNodes() {
			all.Nodes, heard[n.Node] = append(all.Nodes, n), true
		}
	}
	for _, r := range all.Reservations {
		r.Hops = inOrder(r.Hops, hops[r.Id])
	}
	for _, n := range v.Nodes {
		if !heard[n.Name] {
			all.Offline = append(all.Offline, n.Name)
		}
	}
	slices.SortFunc(all.Nodes, func(a, b *api.Signaling) int { return cmp.Compare(a.Node, b.Node) })
	return all
}

// inOrder returns the hops that follow from the first ones, and then the rest.
func inOrder(first, all []string) []string {
	hops := slices.Clone(first)
	for i := 0; i < len(hops); i++ {
		_, next, _ := strings.Cut(hops[i], ">")
		next, _, _ = strings.Cut(next, "#")
		for _, hop := range all {
			if strings.HasPrefix(hop, next+">") && !slices.Contains(hops, hop) {
				hops = append(hops, hop)
			}
		}
	}
	return slices.Compact(append(hops, slices.DeleteFunc(all, func(hop string) bool { return slices.Contains(hops, hop) })...))
}

// Release implements [api.ControllerHandler].
func (c *controller) Release(ctx context.Context, req *api.ReleaseRequest) (*api.ReleaseResponse, error) {
	v, err := c.reservable(ctx, req.Vpn)
	if err != nil {
		return nil, err
	}
	id := strings.ToLower(strings.TrimSpace(req.Id))
	head, _ := class.ParseID(id)
	i := slices.IndexFunc(v.Nodes, func(n vpn.Node) bool { return n.Number == head })
	if i < 0 {
		return nil, refusal("vpn %q has no reservation %.40q; see `vns reservations %s`", v.Name, req.Id, v.Name)
	}
	call, cancel := context.WithTimeout(ctx, routesTimeout)
	defer cancel()
	answer, err := ask(c, v, v.Nodes[i].Name, func(router api.InspectorClient, _ vpn.Node) (*api.ReleaseResponse, error) {
		return router.Release(call, &api.ReleaseRequest{Vpn: v.Name, Id: id})
	})
	if err == nil {
		c.note(ctx, "release", "%s in vpn %s", id, v.Name)
	}
	return answer, err
}

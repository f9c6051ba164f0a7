package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Reserve implements [api.InspectorHandler].
func (d inspector) Reserve(ctx context.Context, req *api.ReserveRequest) (*api.Reservation, error) {
	n, err := d.last().node(req.Vpn, func(n *layout.Node) bool { return findSite(n.Sites, req.From, new(vpn.Site)) })
	if err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, err)
	}
	a, id, desk := class.Added{Order: &class.Order{From: req.From, To: req.To}}, "", d.classes.Desk(n)
	if req.Seconds != 0 {
		a.Order.Until = time.Now().Add(time.Duration(req.Seconds) * time.Second).UTC()
	}
	if a.Class, err = req.Class(layout.CustomerMTU(n.VPN)); err == nil {
		id, err = d.reserver.Reserve(ctx, desk, a)
	}
	if err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("nothing is reserved: %w", err))
	}
	b := desk.Book()
	a, _ = b.Find(id)
	return d.describe(desk, b, a), nil
}

func (d inspector) describe(desk class.Desk, b *class.Book, a class.Added) *api.Reservation {
	r := &api.Reservation{Id: a.Name}
	for _, link := range a.Links {
		r.Hops = append(r.Hops, b.Hop(link))
	}
	if a.Order == nil {
		return r
	}
	r.From, r.To, r.ByHost, r.Match, r.State = a.Order.From, a.Order.To, a.Order.ByHost, a.Match.String(), api.Active
	r.Rate, r.DelayMs, r.Packet = float64(a.Rate.Rate), milliseconds(a.Delay), uint32(a.Packet)
	if !a.Order.Until.IsZero() {
		r.Until = a.Order.Until.Format(time.RFC3339)
	}
	if err := d.reserver.Standing(desk, a.Name); err != nil {
		r.State, r.Problem = api.Waiting, err.Error()
	}
	return r
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// desks returns those of a VPN's nodes.
func (d inspector) desks(name string) (all []class.Desk, err error) {
	l := d.last().layout
	for _, n := range cmp.Or(l, new(layout.Layout)).Nodes {
		if desk := d.classes.Desk(n); n.VPN.Name == name && desk != nil {
			all = append(all, desk)
		}
	}
	if all == nil {
		return nil, errors.New("that VPN is not set up here yet")
	}
	return all, nil
}

// Reservations implements [api.InspectorHandler].
func (d inspector) Reservations(_ context.Context, req *api.ReservationsRequest) (*api.ReservationsResponse, error) {
	response := new(api.ReservationsResponse)
	desks, err := d.desks(req.Vpn)
	for _, desk := range desks {
		b := desk.Book()
		for _, a := range b.Added {
			if a.Owner == "" {
				response.Reservations = append(response.Reservations, d.describe(desk, b, a))
			}
		}
		received, malformed, excess := d.reserver.Counts(desk)
		response.Nodes = append(response.Nodes, &api.Signaling{Node: b.Name, Received: float64(received), Malformed: float64(malformed), Excess: float64(excess)})
	}
	return response, err
}

// Release implements [api.InspectorHandler].
func (d inspector) Release(_ context.Context, req *api.ReleaseRequest) (*api.ReleaseResponse, error) {
	desks, err := d.desks(req.Vpn)
	if err == nil && !slices.ContainsFunc(desks, func(desk class.Desk) bool { return d.reserver.Release(desk, req.Id) }) {
		err = connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("vpn %q has no reservation %q; see `vns reservations %s`", req.Vpn, req.Id, req.Vpn))
	}
	return &api.ReleaseResponse{}, err
}

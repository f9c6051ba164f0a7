package router

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/bgp"
)

// followUsers puts remote users into effect without the cost of a pass.
func (d *daemon) followUsers(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.newUsers:
			d.users.Update()
		}
	}
}

func (d *daemon) routeToUsers(table uint32, routes []layout.Learned) {
	d.routing.SetLearned(bgp.UserSource, table, routes)
}

// Entrances says how a VPN's devices for remote users stand.
func (d inspector) Entrances(_ context.Context, req *api.PeersRequest) (*api.EntrancesResponse, error) {
	answer := new(api.EntrancesResponse)
	for _, s := range d.users.Statuses(req.Vpn) {
		e := &api.Entrance{Node: s.Node, PublicKey: s.PublicKey.String(), Port: uint32(s.Port)}
		if s.Err != nil {
			e.Problem, e.PortTaken = s.Err.Error(), errors.Is(s.Err, unix.EADDRINUSE)
		}
		for _, p := range s.Peers {
			peer := &api.Peer{PublicKey: p.PublicKey.String(), Received: float64(p.Received), Sent: float64(p.Sent)}
			if !p.Handshake.IsZero() {
				peer.LastHandshake = p.Handshake.UTC().Format(time.RFC3339)
			}
			e.Peers = append(e.Peers, peer)
		}
		answer.Entrances = append(answer.Entrances, e)
	}
	return answer, nil
}

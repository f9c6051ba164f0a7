package router

import (
	"context"
	"net/netip"
	"sync"

	"connectrpc.com/connect"
	"golang.org/x/sync/semaphore"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router/internal/bgp"
	"github.com/vns-router/vns/vpn"
)

// A bgpRouter is the [bgp.Router].
type bgpRouter struct {
	*daemon
	lines sync.Map // a *line for each vpn.Router
}

type line struct {
	*rpc.Conn
	opening *semaphore.Weighted // until there is a connection, each call would make its own
}

func (r *bgpRouter) close() {
	for _, l := range r.lines.Range {
		l.(*line).Close()
	}
}

func (r *bgpRouter) Device(name string) bgp.Device {
	link, err := r.ports.nl.LinkByName(name)
	if err != nil {
		return bgp.Device{}
	}
	a := link.Attrs()
	// Outside its VRF, a socket on it would be in the provider's network.
	return bgp.Device{Index: a.Index, Master: a.MasterIndex, Carrier: portOf(a).Carrier && a.MasterIndex != 0}
}

func (r *bgpRouter) Follow(ctx context.Context, from vpn.Router, req *api.FollowPrefixesRequest, take func(*api.PrefixNews) error) error {
	conn := rpc.NewConn(r.self, pki.Identity{Role: pki.Router, Name: from.Name}, netip.AddrPortFrom(from.Address, rpc.RouterPort).String(), rpc.Dial)
	kept, _ := r.lines.LoadOrStore(from, &line{conn, semaphore.NewWeighted(2)})
	l := kept.(*line)
	if err := l.opening.Acquire(ctx, 1); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	stream, err := api.NewPrefixesClient(l.Client, l.URL, rpc.Limit).Follow(ctx, req)
	if l.opening.Release(1); err != nil {
		cancel()
		return err
	}
	defer stream.Close()
	defer cancel() // first, or Close would read on to the end
	for stream.Receive() {
		if err := take(stream.Msg()); err != nil {
			return err
		}
	}
	return stream.Err()
}

// A prefixTeller implements [api.PrefixesHandler].
type prefixTeller struct{ *bgp.Speaker }

func (t prefixTeller) Follow(ctx context.Context, req *api.FollowPrefixesRequest, stream *connect.ServerStream[api.PrefixNews]) error {
	return t.Tell(ctx, rpc.Caller(ctx), req, stream.Send)
}

func (t prefixTeller) service() rpc.Service {
	return rpc.For(pki.Router)(api.NewPrefixesHandler(t, connect.WithReadMaxBytes(4<<10), connect.WithCompressMinBytes(1<<10)))
}

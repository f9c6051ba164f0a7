package router

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const newsPatience = 3 * time.Second

// linkWatch turns the carriers of the router's own links into link state, and
// link state into routes.
type linkWatch struct {
	mu         sync.Mutex
	plan       *vpn.Plan
	own        []*layout.Link
	down       map[string]bool // as routing last heard it
	neighbours map[neighbour]context.CancelFunc
}

type neighbour struct {
	name    string
	address netip.Addr // on the link, where it can be reached without routes
}

// startRouting hands over a plan whose devices are in place.
func (d *daemon) startRouting(ctx context.Context, p *vpn.Plan, l *layout.Layout) error {
	w := &d.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	restarted := w.plan == nil && p == d.stored
	w.plan, w.own = p, slices.Concat(l.Links, l.Coming)
	if d.surveyLinks(ctx); restarted && len(w.neighbours) > 0 {
		// The kernel's routes may go round a cut that only the neighbours still know of.
		select {
		case <-d.links.Informed():
		case <-time.After(newsPatience):
		}
		d.surveyLinks(ctx)
	}
	return d.routing.Apply(p, w.down)
}

// followLinks reroutes whenever a link goes down or comes up, here or elsewhere.
func (d *daemon) followLinks(ctx context.Context) {
	for w := &d.watch; ; {
		select {
		case <-ctx.Done():
			return
		case <-d.reroute:
		}
		w.mu.Lock()
		if was := w.down; w.plan != nil {
			if d.surveyLinks(ctx); !maps.Equal(was, w.down) {
				slog.Info("links changed", "down", slices.Sorted(maps.Keys(w.down)))
				d.routing.Reroute(w.down)
			}
		}
		w.mu.Unlock()
	}
}

// surveyLinks reads the carriers, and floods over the links that have one.
func (d *daemon) surveyLinks(ctx context.Context) {
	w := &d.watch
	var down []string
	was := w.neighbours
	w.neighbours = make(map[neighbour]context.CancelFunc)
	for _, l := range w.own {
		n := neighbour{l.Far.Router, l.Far.Address.Addr()}
		switch {
		case !d.ports.hasCarrier(l.Here.Port):
			if !slices.Contains(w.plan.Coming, *l.Link) {
				down = append(down, l.Name)
			}
		case was[n] != nil:
			w.neighbours[n] = was[n]
			delete(was, n)
		default:
			w.neighbours[n] = d.flood(ctx, n)
		}
	}
	for _, stop := range was {
		stop()
	}
	d.links.Set(w.plan, down)
	w.down = d.links.Down()
}

func (d *daemon) flood(ctx context.Context, n neighbour) context.CancelFunc {
	ctx, stop := context.WithCancel(ctx)
	conn := rpc.NewConn(d.self, pki.Identity{Role: pki.Router, Name: n.name}, netip.AddrPortFrom(n.address, rpc.RouterPort).String(), rpc.Dial)
	go func() {
		defer conn.Close()
		d.links.Flood(ctx, signal.Peer(*conn))
	}()
	return stop
}

package router

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const newsPatience = 3 * time.Second

// linkWatch turns what the router's own links do into link state, and link state
// into routes.
type linkWatch struct {
	mu         sync.Mutex
	plan       *vpn.Plan
	layout     *layout.Layout
	own        map[string]bfd.Status // as link state last heard them
	failures   spf.Failures          // as routing last heard them
	neighbours map[neighbour]context.CancelFunc
}

// A neighbour is flooded to over each link, at its address there, which can be
// reached without routes.
type neighbour struct {
	name    string
	address netip.Addr
}

// startRouting hands over a plan whose devices are in place.
func (d *daemon) startRouting(ctx context.Context, p *vpn.Plan, l *layout.Layout, first bool) error {
	if first && d.routing.IsNew() {
		// Neighbours send this way as soon as BFD is up, so the routes come before it.
		return errors.Join(d.routing.Apply(p), d.followPlan(ctx, p, l, false))
	}
	return errors.Join(d.followPlan(ctx, p, l, first), d.routing.Apply(p))
}

func (d *daemon) followPlan(ctx context.Context, p *vpn.Plan, l *layout.Layout, restarted bool) error {
	err, w := d.watchLinks(l), &d.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.plan, w.layout = p, l; restarted {
		d.catchUp(ctx)
	}
	d.surveyLinks(ctx)
	d.routing.Reroute(w.failures)
	return err
}

// catchUp learns what is down, since the kernel's routes may go round a cut that
// this daemon has not seen.
func (d *daemon) catchUp(ctx context.Context) {
	for patience := time.Now().Add(newsPatience); d.linksStarting() && time.Now().Before(patience); {
		time.Sleep(10 * time.Millisecond)
	}
	if d.surveyLinks(ctx); len(d.watch.neighbours) > 0 {
		select {
		case <-d.links.Informed():
		case <-time.After(newsPatience):
		}
	}
}

func (d *daemon) linksStarting() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(d.bfd.Statuses())), func(s bfd.Status) bool { return s.Starting })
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
		if was := w.failures; w.plan != nil {
			if d.surveyLinks(ctx); !maps.Equal(was.Links, w.failures.Links) || !maps.Equal(was.Drills, w.failures.Drills) {
				start := time.Now()
				d.routing.Reroute(w.failures)
				slog.Info("rerouted", "down", slices.Sorted(maps.Keys(w.failures.Links)), "drills", len(w.failures.Drills), "took", time.Since(start).Round(time.Microsecond))
			}
		}
		w.mu.Unlock()
	}
}

func (d *daemon) surveyLinks(ctx context.Context) {
	w := &d.watch
	was := w.own
	w.own = d.bfd.Statuses()
	var down []string
	for name, status := range w.own {
		if status.Fault != "" {
			down = append(down, name)
		}
		d.events.note(name, was[name], status)
	}
	slices.Sort(down)
	d.links.Set(w.plan, down)
	w.failures.Links, w.failures.Drills = d.links.Down()
	d.keepFlooding(ctx, was)
}

// keepFlooding floods over every link that can carry it.
func (d *daemon) keepFlooding(ctx context.Context, was map[string]bfd.Status) {
	w := &d.watch
	old := w.neighbours
	w.neighbours = make(map[neighbour]context.CancelFunc, len(old))
	keep := func(l *layout.Link, afresh bool) {
		if n := (neighbour{l.Far.Router, l.Far.Address.Addr()}); old[n] == nil || afresh {
			w.neighbours[n] = d.flood(ctx, n)
		} else {
			w.neighbours[n] = old[n]
			delete(old, n)
		}
	}
	for _, l := range w.layout.Links {
		if floods, afresh := w.own[l.Name].Floods(was[l.Name]); floods {
			keep(l, afresh)
		}
	}
	for _, l := range w.layout.Coming {
		keep(l, false)
	}
	for _, stop := range old {
		stop()
	}
}

func (d *daemon) flood(ctx context.Context, n neighbour) context.CancelFunc {
	ctx, stop := context.WithCancel(ctx)
	go d.links.Flood(ctx, n.name, func(ctx context.Context) (io.ReadWriteCloser, error) {
		return rpc.DialStream(ctx, d.self, pki.Identity{Role: pki.Router, Name: n.name}, netip.AddrPortFrom(n.address, rpc.RouterPort).String(), signal.FloodProtocol)
	})
	return stop
}

func (d *daemon) failures() (f spf.Failures) {
	f.Links, f.Drills = d.links.Down()
	return f
}

package router

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

const (
	fetchTimeout  = 2 * time.Minute
	fetchInterval = 5 * time.Second        // the controller sends changes; this only catches up
	joinInterval  = 250 * time.Millisecond // while there is no plan at all
)

type held struct {
	signal.Order
	digest string
}

// load takes up the plan on disk, if there is one.
func (d *daemon) load() error {
	path := filepath.Join(d.Dir, planFile)
	o, err := readPlan(path)
	if err != nil || o.Plan == nil {
		return err
	}
	if o.Plan.Router != d.self.Name {
		return fmt.Errorf("%s is the plan of router %q, but the credential names %q; use the right credential, or remove the plan", path, o.Plan.Router, d.self.Name)
	}
	d.held = held{o, signal.Digest(o.Plan)}
	d.reconcile.ring()
	return nil
}

// Check implements [signal.Router].
func (d *daemon) Check(p *vpn.Plan) ([]string, error) {
	f, err := vrf.Open()
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Check(p)
}

// Commit implements [signal.Router].
func (d *daemon) Commit(o signal.Order) error {
	return d.take(o, func(h held) bool { return o.Revision >= h.Revision })
}

// take stores o and has it carried out, if it is still news by then.
func (d *daemon) take(o signal.Order, isNews func(held) bool) error {
	digest := signal.Digest(o.Plan)
	d.mu.Lock()
	defer d.mu.Unlock()
	if digest == d.held.digest || !isNews(d.held) {
		return nil
	}
	if err := writePlan(filepath.Join(d.Dir, planFile), o); err != nil {
		return fmt.Errorf("storing the plan: %w", err)
	}
	d.held = held{o, digest}
	d.reconcile.ring()
	return nil
}

// followController asks for the first plan, and for any that was missed.
func (d *daemon) followController(ctx context.Context) {
	conn := rpc.NewConn(d.self, pki.TheController, d.Controller.String(), rpc.Dial)
	defer conn.Close()
	for failing := false; ; {
		asked := d.current()
		call, cancel := context.WithTimeout(ctx, fetchTimeout)
		o, err := signal.Peer(*conn).Fetch(call, asked.digest)
		cancel()
		if o.Plan != nil {
			err = d.take(o, func(h held) bool { return h.digest == asked.digest })
		}
		if err != nil && !failing && ctx.Err() == nil {
			slog.Warn("no plan from the controller; will keep trying", "err", rpc.Reason(err))
		} else if err == nil && failing {
			slog.Info("the controller answers")
		}
		failing = err != nil

		pause := fetchInterval
		if d.current().Plan == nil {
			pause = joinInterval
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (d *daemon) current() held {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.held
}

package router

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/vns-router/vns/internal/holder"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router/internal/delegate"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

const (
	fetchTimeout   = 2 * time.Minute
	fetchInterval  = 5 * time.Second        // the controller sends changes; this only catches up
	stagedInterval = time.Second            // while a change is open
	joinInterval   = 250 * time.Millisecond // while there is no plan at all
)

// follow passes on what the holder holds.
func (d *daemon) follow(h holder.Held) {
	d.self.Revoke(h.Revoked)
	d.links.SetDrills(h.Drills.Links)
	d.links.SetChange(h.Change, h.Confirmed)
	d.delegates.Hold(h.Deployments, h.Plans)
	if d.users.Hold(h.RemoteUsers) {
		d.newUsers.Ring()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if h.Plan != d.held.Plan {
		d.reconcile.Ring()
	}
	d.held = h
}

func (d *daemon) current() holder.Held {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.held
}

// Check implements [signal.Router].
func (d *daemon) Check(p *vpn.Plan) ([]string, error) {
	if err := delegate.Check(p); err != nil {
		return nil, err
	}
	f, err := vrf.Open()
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Check(p)
}

// Stage implements [signal.Router].
func (d *daemon) Stage(ctx context.Context, o signal.Order) error {
	before, wasWhole := d.current(), d.last().err == nil
	if err := d.holder.Stage(o); err != nil {
		return err
	}
	if err := d.delegates.Fetch(ctx, o.Plan); err != nil || d.current().Plan == before.Plan {
		return err
	}
	// A router that is failing already must be able to take the change that mends it.
	if err := d.awaitOutcome(ctx); err != nil || !wasWhole {
		return err
	}
	return d.last().err
}

// Commit implements [signal.Router].
func (d *daemon) Commit(change string) error {
	return d.holder.Commit(change)
}

// Advise implements [signal.Router].
func (d *daemon) Advise(ctx context.Context, a signal.Advice) (string, error) {
	d.holder.Heed(d.holder.Held(), a)
	err := d.awaitOutcome(ctx)
	return d.current().Digest, cmp.Or(err, d.last().err)
}

// followController asks for the first plan, and for whatever was missed.
func (d *daemon) followController(ctx context.Context) {
	conn := d.controllerConn()
	defer conn.Close()
	for failure := ""; ; {
		call, cancel := context.WithTimeout(ctx, fetchTimeout)
		err := d.holder.Ask(call, signal.Peer(*conn), d.links)
		cancel()
		switch d.hearsController.Store(err == nil); {
		case ctx.Err() != nil:
			return
		case err == nil:
			if failure != "" {
				slog.Info("the controller answers")
			}
			failure = ""
		case failure == "" || rpc.Refused(err) && rpc.Reason(err) != failure:
			failure = rpc.Reason(err)
			slog.Warn("no plan from the controller; will keep trying", "err", failure)
		}

		pause := fetchInterval
		if now := d.current(); now.Plan == nil && !rpc.Refused(err) {
			pause = joinInterval
		} else if now.Staged != "" || now.OnTrial {
			pause = stagedInterval
		}
		if !wake.Sleep(ctx, pause) {
			return
		}
	}
}

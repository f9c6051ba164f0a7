package router

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/holder"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vrf"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = 30 * time.Second
)

// An outcome is what came of carrying out a plan.
type outcome struct {
	holder.Held
	layout   *layout.Layout
	missing  []string // ports
	opened   []string // VRFs, to experiments' flows
	err      error
	draining bool // classes that have gone still hold packets
	wasWhole bool // once, with this plan and these ports
}

// carryOutPlans makes the kernel match the plan whenever either may have
// changed, and tries again after a failure.
func (d *daemon) carryOutPlans(ctx context.Context, metricsPort uint16) error {
	forwarder, err := vrf.Open()
	if err != nil {
		return err
	}
	defer forwarder.Close()
	forwarder.MetricsPort = metricsPort

	var again <-chan time.Time
	var drift wake.Alarm // nil before the first plan
	var rested time.Time
	for pause := firstRetry; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-d.reconcile:
		case <-again:
		case <-drift:
			select {
			case <-d.reconcile:
			case <-time.After(max(settle, time.Until(rested))):
			}
		}
		drift = d.drift
		drift.Silence()
		start := time.Now()
		err := d.carryOut(ctx, forwarder)
		d.upkeep.pass(time.Since(start), err)

		rest, next := restAfter(time.Since(start))
		if rested = time.Now().Add(rest); err != nil {
			next, pause = pause, min(2*pause, lastRetry)
		} else if pause = firstRetry; d.last().draining {
			next = max(firstRetry, rest)
		}
		again = time.After(next)
	}
}

// carryOut is one pass. If an earlier one left the same plan whole, then whatever
// this one finds to change is somebody else's doing. That may have failed the last.
func (d *daemon) carryOut(ctx context.Context, forwarder *vrf.Forwarder) error {
	last, o, found := d.last(), outcome{Held: d.current()}, repair{at: time.Now()}
	o.layout = layout.Of(o.Plan)
	o.missing = d.expectPorts(o.layout)
	o.opened = d.experimentVRFs()
	forwarder.Experiments = o.opened
	d.tapper.Evict(o.layout)
	o.err = errors.Join(d.delegates.Evict(o.layout), d.classes.Apply(o.Plan, o.layout, func() error {
		forwarder.Changed, d.shaper.Changed, d.keys.Changed, d.wireguard.Changed = found.note, found.note, found.note, found.note
		// Keys first: a tunnel that changes hands must not keep its old ones.
		err := errors.Join(d.keys.Apply(o.Plan), d.wireguard.Evict(o.Plan), d.users.Apply(o.layout, found.note, func() error { return forwarder.Apply(o.Plan) }))
		err = errors.Join(err, d.wireguard.Apply(o.Plan))
		d.renewTrees(o.Plan)
		err = errors.Join(err, d.shaper.Apply(o.Plan))
		o.draining = d.shaper.Draining()
		return err
	}))
	d.tapper.Apply()
	d.bgp.Apply(o.Plan, o.layout) // before routing, which would remove what a daemon before had learned
	repairing := o.Plan == last.Plan && last.wasWhole && slices.Equal(o.missing, last.missing) && slices.Equal(o.opened, last.opened)
	if repairing {
		o.err = errors.Join(o.err, d.watchLinks(o.layout), d.routing.Repair(found.note))
	} else {
		o.err = errors.Join(o.err, d.startRouting(ctx, o.Plan, o.layout, last.Plan == nil))
	}
	o.err = errors.Join(o.err, d.reserver.Apply(o.layout, d.classes.Desk), d.hosts.Apply(o.layout))
	o.wasWhole = repairing || o.err == nil
	d.delegates.Apply(o.layout)
	d.echoes.Watch(o.layout)

	if repairing && found.count > 0 {
		d.record(found)
	}
	if o.err != nil {
		slog.Error("the plan is not fully carried out", "revision", o.Revision, "err", o.err)
	} else if !repairing {
		slog.Info("plan carried out", "revision", o.Revision, "took", time.Since(found.at).Round(time.Millisecond), "changes", found.count, "missing_ports", o.missing)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.outcome = o
	close(d.carriedOut)
	d.carriedOut = make(chan struct{})
	return o.err
}

// awaitOutcome returns once the plan that is held has been carried out, well or not.
func (d *daemon) awaitOutcome(ctx context.Context) error {
	return d.awaitPass(ctx, func() bool { return d.outcome.Plan == d.held.Plan })
}

// awaitPass asks after each pass, with d.mu held, until the answer is true.
func (d *daemon) awaitPass(ctx context.Context, suffices func() bool) error {
	for {
		d.mu.Lock()
		done, next := suffices(), d.carriedOut
		d.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-next:
		}
	}
}

func (d *daemon) last() outcome {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.outcome
}

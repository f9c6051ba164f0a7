package router

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/vrf"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = 30 * time.Second
)

// An outcome is what came of carrying out a plan.
type outcome struct {
	held
	layout  *layout.Layout
	missing []string // ports
	err     error
}

// carryOutPlans makes the kernel match the plan whenever either may have
// changed, and tries again after a failure.
func (d *daemon) carryOutPlans(ctx context.Context) error {
	forwarder, err := vrf.Open()
	if err != nil {
		return err
	}
	defer forwarder.Close()
	shaper, err := qos.Open()
	if err != nil {
		return err
	}
	defer shaper.Close()

	var retry <-chan time.Time
	for pause := firstRetry; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-d.reconcile:
		case <-retry:
		}
		start, o := time.Now(), outcome{held: d.current()}
		o.layout = layout.Of(o.Plan)
		o.missing = d.expectPorts(o.layout)
		o.err = errors.Join(
			// Keys first: a tunnel that changes hands must not keep its old ones.
			d.keys.Apply(o.Plan),
			forwarder.Apply(o.Plan),
			shaper.Apply(o.Plan),
			d.startRouting(ctx, o.Plan, o.layout),
		)
		d.mu.Lock()
		d.outcome = o
		d.mu.Unlock()

		if o.err != nil {
			slog.Error("the plan is not fully carried out", "revision", o.Revision, "err", o.err)
			retry, pause = time.After(pause), min(2*pause, lastRetry)
		} else {
			slog.Info("plan carried out", "revision", o.Revision, "took", time.Since(start).Round(time.Millisecond), "missing_ports", o.missing)
			retry, pause = nil, firstRetry
		}
	}
}

func (d *daemon) last() outcome {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.outcome
}

// Package simulate runs an experiment with no kernel, on virtual time. Each router is
// the product's own BFD, link state and routing engine; this package is only their
// clock, cables and tables. The same experiment always gives the same result.
package simulate

import (
	"context"
	"fmt"
	"time"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/spf"
)

// lastAnswer is waited for this long after the end.
const lastAnswer = 5 * time.Second

// A run is one experiment under way.
type run struct {
	*experiment.Experiment
	*network
	result *experiment.Result
	origin time.Duration // on the clock, of the experiment's start

	trackers []*tracker
	loads    []*load
	round    int                      // of tracing
	turnedAt map[string]time.Duration // by VPN, the last time

	tracing, sharing alarm
}

// Run returns the judged result of an experiment that has passed [Check]. It ends early only with an error.
func Run(ctx context.Context, e *experiment.Experiment) (*experiment.Result, error) {
	n, err := start(ctx, keep(e.Start.Network, e.VPNs))
	if err != nil {
		return nil, err
	}
	r := &run{Experiment: e, network: n, result: e.NewResult(experiment.Simulated), origin: n.now, turnedAt: make(map[string]time.Duration)}
	if err := r.play(ctx); err != nil {
		return nil, err
	}
	e.Judge(r.result)
	disclose(r.result, networks(e))
	return r.result, nil
}

func (r *run) play(ctx context.Context) error {
	r.tracing, r.sharing = alarm{clock: &r.clock, ring: func() { r.retrace(false) }}, alarm{clock: &r.clock, ring: r.share}
	r.onChange = func(n *node, turned bool) {
		if n.changedIn = r.round; turned {
			r.turnedAt[n.vpn.Name] = r.elapsed()
		}
		r.tracing.soon()
	}
	r.startTraffic()
	for first, next := 0, 0; first < len(r.Events); first = next {
		at, until := r.Events[first].At, r.Duration
		if err := r.runTo(ctx, r.origin+at); err != nil {
			return err
		}
		for ; next < len(r.Events) && r.Events[next].At == at; next++ {
			if err := r.happen(ctx, r.Events[next]); err != nil {
				return err
			}
		}
		if r.retrace(true); next < len(r.Events) {
			until = r.Events[next].At
		}
		if err := r.runTo(ctx, r.origin+until); err != nil {
			return err
		}
		r.noteConvergence(first, next)
	}
	if err := r.runTo(ctx, r.origin+r.Duration+lastAnswer); err != nil {
		return err
	}
	for _, t := range r.trackers {
		if t.reported {
			r.result.Paths = append(r.result.Paths, t.history(r.result.Duration)...)
		}
	}
	return nil
}

func (r *run) happen(ctx context.Context, e experiment.Event) error {
	at := e.At.Seconds()
	r.result.Events = append(r.result.Events, experiment.Happening{Text: e.Text, Planned: at, At: at, Done: at})
	if e.Change != nil {
		if err := r.apply(ctx, keep(e.Change.Network, r.VPNs)); err != nil {
			return fmt.Errorf("%s: %w", e.Text, err)
		}
	}
	for _, c := range e.Cables {
		r.harm(r.cables[c.Link.Name], c.State)
	}
	for _, d := range e.Drills {
		r.drill(r.vpns[d.VPN], d.Link, d.State == experiment.Down)
	}
	return nil
}

// noteConvergence is for the events of one instant, just before the next.
func (r *run) noteConvergence(first, next int) {
	truth := spf.Failures{Links: make(map[string]bool), Drills: r.drills}
	for name, c := range r.cables {
		truth.Links[name] = !c.works()
	}
	var all []experiment.Convergence
	for _, name := range r.VPNs {
		if v := r.vpns[name]; v != nil {
			took := max(r.turnedAt[name]-r.Events[first].At, 0).Round(time.Microsecond)
			all = append(all, experiment.Convergence{VPN: name, Seconds: took.Seconds(), Settled: v.settled(truth)})
		}
	}
	for event := first; event < next; event++ {
		for _, c := range all {
			c.Event = event
			r.result.Convergence = append(r.result.Convergence, c)
		}
	}
}

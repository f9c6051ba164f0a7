// Package runner plays an experiment on a real network: a lab, or one VPN of a live one.
package runner

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/traffic"
)

// lead is the time in which every flow hears when the run starts.
const lead = 300 * time.Millisecond

// A Stage is the network that a run plays on.
type Stage struct {
	Client   *api.Client
	Revision uint32 // that the experiment was read against
	LabHome  string // if the network is a lab
	Live     string // the one VPN that may be touched, and only through the API; or empty
	Keep     bool   // nothing is undone, since the lab is about to go
	Progress io.Writer
}

type run struct {
	Stage
	*experiment.Experiment
	zero time.Time

	mu     sync.Mutex // for result's Problems and Notes
	result *experiment.Result
}

// Run plays e, undoes what that has changed, and returns the judged result. If ctx ends
// first, that has what was measured by then. An error means that nothing was begun.
func Run(ctx context.Context, e *experiment.Experiment, s Stage) (*experiment.Result, error) {
	r := &run{Stage: s, Experiment: e, result: e.NewResult(experiment.InLab)}
	if s.Live != "" {
		r.result.Mode = experiment.Live
	}
	if err := r.checkStart(ctx); err != nil {
		return nil, err
	}
	if err := r.checkChanges(ctx); err != nil {
		return nil, err
	}
	if err := r.awaitCalm(ctx); err != nil {
		return nil, err
	}
	playing, stop := context.WithCancel(ctx)
	defer stop()
	flows, err := r.openFlows(playing)
	if err != nil {
		return nil, err
	}
	paths, p := r.newTracker(playing), newPlayer(r)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if e.Calibrate && s.Live != "" {
		r.note("nothing was calibrated, since a live run touches no link")
	} else if e.Calibrate {
		if err := p.calibrate(playing, paths.all()); err != nil {
			return nil, err
		}
	}

	r.zero = time.Now().Add(lead)
	r.result.Started = r.zero.UTC().Format(time.RFC3339)
	fmt.Fprintf(r.Progress, "Running for %v\n", e.Duration)
	var work sync.WaitGroup
	for _, f := range flows {
		work.Go(func() { f.run(playing) })
	}
	work.Go(func() { paths.run(playing) })
	if failed := p.play(playing, paths); failed {
		stop()
	} else if !traffic.Sleep(ctx, r.zero.Add(e.Duration)) {
		r.problem("it was interrupted at %.1fs", max(0, r.now()))
	}
	work.Wait()
	if stop(); !s.Keep {
		p.undo(context.WithoutCancel(ctx))
	}

	for i, f := range flows {
		r.result.Series[i].Samples = f.samples()
	}
	r.result.Paths = paths.all()
	r.result.TimeRecoveries()
	e.Judge(r.result)
	return r.result, nil
}

// now is the time on the run's clock, in seconds.
func (r *run) now() float64 { return math.Round(time.Since(r.zero).Seconds()*1e3) / 1e3 }

func (r *run) problem(format string, args ...any) { r.add(&r.result.Problems, format, args...) }

func (r *run) note(format string, args ...any) { r.add(&r.result.Notes, format, args...) }

func (r *run) add(to *[]string, format string, args ...any) {
	for i, arg := range args {
		if err, ok := arg.(error); ok {
			args[i] = rpc.Reason(err)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if text := fmt.Sprintf(format, args...); !slices.Contains(*to, text) {
		*to = append(*to, text)
	}
}

// each calls f for all items, a few at once.
func each[E any](items []E, f func(E)) {
	var calls sync.WaitGroup
	turns := make(chan struct{}, 8)
	for _, item := range items {
		turns <- struct{}{}
		calls.Go(func() { f(item); <-turns })
	}
	calls.Wait()
}

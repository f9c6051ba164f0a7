package delegate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/sandbox"
	"github.com/vns-router/vns/vpn"
)

const (
	// patience is how long a protocol gets to learn its routes. Those of the sandbox
	// before stay for that long, or for lingering after it reaches every node.
	patience  = time.Minute
	lingering = 10 * time.Second

	// Copying is the daemon's work, so no cgroup counts it. One delegate can have this
	// part of a CPU for it, and a table's worth at once.
	copyingShare = time.Second / 10
	copyingBurst = 10 * time.Second
)

// A run is the life of one sandbox, or the part that this daemon sees.
type run struct {
	*delegate
	job     *job
	process *sandbox.Process
	note    note
	started bool

	wiring *wiring
	watch  *watch
	mirror *mirror

	amiss                 error // with its devices or templates
	freshUntil, holdUntil time.Time
	renderedAt            time.Time
	told                  string // the last complaint in its log
}

// live returns why the sandbox ended, or nil if it is to be replaced.
func (r *run) live(ctx context.Context) (err error) {
	r.mu.Lock()
	r.owner = r.job.node.VPN.Name
	r.mu.Unlock()
	if r.job.Routes {
		if r.mirror, err = openMirror(); err != nil {
			return err
		}
		if _, err := r.mirror.read(r.job.node.Transit.Table); err != nil {
			return err
		}
		r.mirror.held = maps.Clone(r.mirror.installed)
	}
	if r.process != nil {
		err = r.connect(r.process)
	} else {
		err = r.start(ctx)
	}
	if err != nil {
		return err
	}
	r.started, r.freshUntil, r.holdUntil = true, r.note.Since.Add(patience), r.note.Since.Add(patience)
	r.mu.Lock()
	r.delegate.process = r.process
	r.mu.Unlock()
	r.render(ctx)
	return r.tend(ctx)
}

func (r *run) start(ctx context.Context) error {
	archive, err := r.cache.archive(ctx, r.job)
	if err != nil {
		return err
	}
	spec := r.job.spec()
	r.process, err = r.box.Start(ctx, spec, archive, func(p *sandbox.Process) error {
		err := r.connect(p)
		if err == nil {
			spec.Facts = r.job.facts(r.wiring.names)
		}
		return cmp.Or(err, r.amiss)
	})
	if err != nil {
		return err
	}
	r.note = note{r.job.node.VPN.Name, r.job.identity, digest(spec.Facts), time.Now()}
	r.box.Logf("started %s", r.job.Name)
	return r.process.Note(r.note)
}

func (r *run) connect(p *sandbox.Process) (err error) {
	if r.wiring, err = openWiring(p, r.nl); err != nil {
		return err
	}
	r.rewire()
	if r.watch, err = openWatch(p); err == nil {
		r.watch.allowFor(len(r.job.node.Ends))
	}
	return err
}

func (r *run) rewire() {
	r.amiss = errors.Join(r.wiring.match(r.job), r.share(r.job.facts(r.wiring.names)))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.names = r.wiring.names
}

// render brings the templates up to date with the facts.
func (r *run) render(ctx context.Context) {
	spec := r.job.spec()
	if spec.Facts = r.job.facts(r.wiring.names); digest(spec.Facts) == r.note.Facts || r.amiss != nil {
		return
	}
	archive, err := r.cache.archive(ctx, r.job)
	if err == nil {
		err = r.process.Render(ctx, spec, archive)
	}
	if err == nil {
		r.note.Facts, r.renderedAt = digest(spec.Facts), time.Now()
		err = r.process.Note(r.note)
	}
	if err != nil {
		r.amiss = fmt.Errorf("rendering its templates again: %w", err)
	}
}

func (r *run) tend(ctx context.Context) error {
	budget := rate.NewLimiter(rate.Limit(copyingShare), int(copyingBurst))
	changed, rested := r.watch.changed, (<-chan time.Time)(nil)
	for due := true; ; {
		if due && rested == nil {
			start := time.Now()
			again := r.look()
			took := time.Since(start)
			rest := budget.ReserveN(time.Now(), int(min(took, copyingBurst))).Delay()
			if again {
				rest += time.Second
			}
			due, changed, rested = again, nil, time.After(rest)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-r.process.Ended():
			if time.Since(r.renderedAt) > lingering {
				return r.process.Why()
			}
			r.box.Logf("it ended once its templates were rendered again; starting afresh")
			r.update(r.job, func(s *Status) { *s = s.restarted(true) })
			return nil
		case <-r.watch.meddled:
			return errMeddling
		case <-rested:
			changed, rested = r.watch.changed, nil
		case <-changed:
			due = true
		case <-r.relearn:
			due = true
		case <-r.deadline():
			due = true
		case <-r.wake:
			now, replaced := r.next(r.job)
			if replaced {
				return nil
			}
			r.follow(ctx, now)
			due = true
		}
	}
}

// deadline is when the status or the routes change by time alone.
func (r *run) deadline() <-chan time.Time {
	for _, t := range []time.Time{r.holdUntil, r.note.Since.Add(steady), r.freshUntil} {
		if left := time.Until(t); left > 0 {
			return time.After(left)
		}
	}
	return nil
}

// follow takes a job that the same sandbox can do, and repairs what has been changed by hand.
func (r *run) follow(ctx context.Context, j *job) {
	old, ends := r.job, r.wiring.ends
	if r.job = j; j.topology != old.topology {
		r.freshUntil = time.Now().Add(patience)
	}
	r.watch.allowFor(len(j.node.Ends))
	r.rewire()
	r.render(ctx)
	if r.amiss = errors.Join(r.amiss, r.box.Limit(j.limits())); r.mirror == nil {
		return
	}
	differed, _ := r.mirror.read(j.node.Transit.Table) // the next pass reads it again
	if differed && j.topology == old.topology && slices.Equal(slices.Sorted(maps.Keys(ends)), slices.Sorted(maps.Keys(r.wiring.ends))) {
		r.repaired(fmt.Sprintf("the routes of %s's delegate on node %s", j.node.VPN.Name, j.node.Name))
	}
}

// look copies the routes, and updates the status. It reports whether to try again.
func (r *run) look() (again bool) {
	now := time.Now()
	s, problem := Status{State: api.Running, Since: r.note.Since}, r.amiss
	if r.mirror != nil {
		if !now.Before(r.holdUntil) {
			r.mirror.held = nil
		}
		var err error
		if r.mirror.installed == nil {
			_, err = r.mirror.read(r.job.node.Transit.Table)
		}
		if err == nil {
			err = r.mirror.copy(r.job.node, r.owners(), r.wiring, &s)
		}
		if problem, again = errors.Join(problem, err), err != nil; len(s.Learned) == len(r.job.node.VPN.Nodes)-1 && r.holdUntil.Sub(now) > lingering {
			r.holdUntil = now.Add(lingering)
		}
	}
	if problem != nil {
		s.Problem = problem.Error()
	}
	// By kind, or a table that grows would fill the log.
	if complaint := fmt.Sprint(s.Problem, s.Refusal, s.Excess > 0); complaint != r.told {
		r.told = complaint
		for _, text := range s.Complaints() {
			r.box.Logf("%s", text)
		}
	}
	r.update(r.job, func(old *Status) {
		s.Fresh, s.Awaited = old.Fresh && now.Before(r.freshUntil), old.Awaited
		if now.Sub(s.Since) < steady {
			s.Crashes = old.Crashes
		}
		*old = s
	})
	return again
}

func (r *run) owners() owners {
	n := r.job.node
	if r.Learned == nil || n.VPN.Encryption != vpn.Unencrypted {
		return ownersOf(n.VPN, nil)
	}
	return ownersOf(n.VPN, r.Learned(n.Transit.Table))
}

// end kills the sandbox, unless it is the daemon that ends.
func (r *run) end() {
	r.mu.Lock()
	r.delegate.process = nil
	r.mu.Unlock()
	leaving := r.ctx.Err() != nil
	if r.watch != nil {
		r.watch.close()
	}
	if r.process != nil && !leaving {
		_ = r.box.Kill() // the next start tries again, and says why
	}
	if r.wiring != nil {
		if !leaving {
			r.wiring.unplug()
		}
		r.wiring.close()
	}
	if r.process != nil {
		r.process.Close()
	}
	if r.mirror != nil {
		r.mirror.kernel.Close()
	}
}

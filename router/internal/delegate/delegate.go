package delegate

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/sandbox"
)

const (
	firstBackOff = time.Second
	lastBackOff  = time.Minute
	steady       = time.Minute // a run this long makes up for earlier crashes
)

// A delegate keeps one box doing its job.
type delegate struct {
	*Host
	box     sandbox.Box
	wake    chan struct{}
	relearn chan struct{} // what is learned may have changed

	mu      sync.Mutex
	job     *job // nil once it is to go
	restart bool
	status  Status
	owner   string // the VPN whose sandbox and log the box has
	process *sandbox.Process
	names   map[string]string
}

// A note is what the next daemon must know of a sandbox.
type note struct {
	VPN      string    `json:"vpn"`
	Identity string    `json:"identity"`
	Facts    string    `json:"facts"` // the digest of those that were rendered
	Since    time.Time `json:"since"`
}

// newDelegate's goroutine waits for the first assignment.
func (h *Host) newDelegate(box sandbox.Box) *delegate {
	d := &delegate{Host: h, box: box, wake: make(chan struct{}, 1), relearn: make(chan struct{}, 1)}
	h.running.Go(func() {
		for h.ctx.Err() == nil {
			select {
			case <-h.ctx.Done():
			case <-d.wake:
				if d.serve(); h.ctx.Err() == nil && h.retire(d) {
					return
				}
				ring(d.wake)
			}
		}
	})
	return d
}

func (d *delegate) assign(j *job, byProvider bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer ring(d.wake)
	switch old := d.job; {
	case j == nil:
	case old == nil || old.node.VPN.Name != j.node.VPN.Name:
		d.status = Status{}.restarted(byProvider)
	case old.identity != j.identity:
		d.status = d.status.restarted(byProvider)
	case old.Limits != j.Limits && d.status.State == api.Waiting: // they may be what it lacked
		d.restart, d.status = true, d.status.restarted(byProvider)
	case old.topology != j.topology && d.status.State != api.Waiting:
		d.status.Fresh, d.status.Awaited = true, true
	}
	d.job = j
}

func (d *delegate) current() *job {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.job
}

// serve runs one VPN's sandboxes, one after another, and clears up after the last.
// If the daemon ends first, it leaves all as it is.
func (d *delegate) serve() {
	var last note
	adopted := d.box.Adopt(&last)
	j := d.current()
	if adopted != nil && (j == nil || last.Identity != j.identity) {
		d.dismiss(adopted)
		adopted = nil
	}
	if j == nil || last.VPN != "" && last.VPN != j.node.VPN.Name {
		d.clear(j)
		return
	}

	ctx, cancel := context.WithCancel(d.ctx)
	var chores sync.WaitGroup
	startChores := sync.OnceFunc(func() {
		for _, chore := range []func(context.Context) error{d.box.KeepLog, d.serveCounters, d.serveControl} {
			chores.Go(func() {
				if err := chore(ctx); err != nil {
					slog.Warn("serving a delegate", "box", d.box.Name, "err", err)
				}
			})
		}
	})
	owner := j
	for crashes := 0; j != nil && j.node.VPN.Name == owner.node.VPN.Name && ctx.Err() == nil; j = d.current() {
		r := &run{delegate: d, job: j, process: adopted, note: last}
		err := errors.Join(d.box.Make(j.spec().User), d.box.Limit(j.limits()))
		if adopted = nil; err == nil {
			startChores()
			err = r.live(ctx)
		}
		if r.end(); err == nil || time.Since(r.note.Since) > steady && r.started {
			crashes = 0
		}
		if err != nil && ctx.Err() == nil {
			if crashes++; d.backOff(r.job, crashes, err) {
				crashes = 0
			}
		}
	}
	cancel()
	if chores.Wait(); d.ctx.Err() == nil {
		d.clear(owner)
	}
}

func (d *delegate) dismiss(p *sandbox.Process) {
	r := &run{delegate: d, process: p}
	r.wiring, _ = openWiring(p, d.nl) // without it, the kernel unplugs it
	r.end()
}

// clear removes the box, and the routes that it has left in a job's table.
func (d *delegate) clear(j *job) {
	d.mu.Lock()
	d.owner = ""
	d.mu.Unlock()
	err := d.box.Remove()
	if j != nil && j.Routes {
		err = errors.Join(err, sweep(j.node.Transit.Table, func(uint32) bool { return false }))
	}
	if err != nil {
		slog.Warn("removing a delegate", "box", d.box.Name, "err", err)
		time.Sleep(firstBackOff)
	}
}

// backOff returns early if the job is replaced. The node's routes stay meanwhile.
func (d *delegate) backOff(j *job, crashes int, why error) (replaced bool) {
	pause := min(firstBackOff<<min(crashes-1, 10), lastBackOff)
	d.box.Logf("%v; starting again in %v", why, pause)
	d.update(j, func(s *Status) {
		*s = Status{State: api.Waiting, Crashes: crashes, Problem: why.Error(), Reached: s.Reached, Fresh: s.Fresh && crashes < 2, Awaited: s.Awaited}
	})
	for timer := time.After(pause); ; {
		select {
		case <-d.ctx.Done():
			return false
		case <-timer:
			return false
		case <-d.wake:
			if _, replaced := d.next(j); replaced {
				return true
			}
		}
	}
}

// next returns the job as it is now, and whether that takes another sandbox than j.
func (d *delegate) next(j *job) (now *job, replaced bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	replaced, d.restart = d.restart || d.job == nil || d.job.identity != j.identity, false
	return d.job, replaced
}

package delegate

import (
	"fmt"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Status is how one delegate stands on one node.
type Status struct {
	vpn.Delegate
	Node     *layout.Node
	Deployed bool
	State    string
	Since    time.Time // it runs
	Crashes  int       // in a row
	Problem  string    // why it last ended, or what is amiss while it runs

	// Fresh means that it can't be expected to have all its routes yet. Only a change of
	// the provider's makes it Awaited too, since no tenant may hold up an apply.
	Fresh, Awaited bool

	Copied  int    // routes
	Held    int    // of the sandbox before
	Excess  int    // over the VPN's limit
	Refused int    // for what they are
	Refusal string // of the first

	// The ends that lead to each other node: by its own routes, and with those that are held.
	Learned, Reached map[string][]string
}

// Complaints says all that is amiss.
func (s Status) Complaints() (all []string) {
	if s.Problem != "" {
		all = append(all, s.Problem)
	}
	if s.Refused > 0 {
		all = append(all, fmt.Sprintf("refused %d of its routes: %s", s.Refused, s.Refusal))
	}
	if s.Excess > 0 {
		all = append(all, fmt.Sprintf(`left out %d of its routes, since "max_routes" is %d`, s.Excess, s.Copied))
	}
	return all
}

func (s Status) restarted(byProvider bool) Status {
	return Status{State: api.Starting, Fresh: true, Awaited: byProvider, Reached: s.Reached}
}

func (d *delegate) report() (s Status, ok bool) {
	d.mu.Lock()
	s, j := d.status, d.job
	d.mu.Unlock()
	if j == nil {
		return s, false
	}
	s.Delegate, s.Node, s.Deployed = j.Delegate, j.node, j.deployed
	return s, true
}

// Usage returns the bytes that a delegate holds, and the CPU time that it has had.
func (h *Host) Usage(s Status) (memory uint64, cpu time.Duration) {
	return h.yard.Box(boxName(s.Node, s.Slot)).Usage()
}

// update passes over news of a sandbox that is about to be replaced.
func (d *delegate) update(of *job, edit func(*Status)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.job != nil && !d.restart && d.job.identity == of.identity && d.job.topology == of.topology {
		edit(&d.status)
	}
}

package controller

import (
	"context"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/move"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A head is what the history says of a revision. Number 0 is the empty network.
type head struct {
	Number   uint32    `json:"number"`
	Change   string    `json:"change"` // names the try that made it
	Time     time.Time `json:"time"`
	User     string    `json:"user,omitzero"`
	FileName string    `json:"file_name"`
	Rollback uint32    `json:"rollback,omitzero"`
	Summary  string    `json:"summary"`

	ConfirmBy time.Time `json:"confirm_by,omitzero"`
	Offline   []string  `json:"offline,omitempty"` // routers that were, so confirming doesn't need them
}

func (h head) onTrial() bool {
	return !h.ConfirmBy.IsZero()
}

func (h head) describe() *api.Revision {
	return &api.Revision{
		Number: h.Number, Time: stamp(h.Time), User: h.User, FileName: h.FileName,
		Rollback: h.Rollback, Summary: h.Summary, ConfirmBy: stamp(h.ConfirmBy),
	}
}

// A record is a revision as it is stored.
type record struct {
	head
	source  []byte
	network *vpn.Network
	bundles map[string][]byte // by hash: those that it is the first to have, until it is stored
}

// A revision is a record as it runs. It is never modified.
type revision struct {
	record
	plans    map[string]*vpn.Plan
	digests  map[string]string
	follows  map[string]string // the digests of the one before
	moved    []vpn.VirtualLinkID
	replaced chan struct{} // closed once the next one has been rolled out
}

// next makes a revision of the record that follows r.
func (r *revision) next(of record) *revision {
	rev := &revision{of, of.network.Plans(), make(map[string]string), r.digests, move.Between(r.network, of.network), make(chan struct{})}
	for name, p := range rev.plans {
		rev.digests[name] = signal.Digest(p)
	}
	return rev
}

func emptyRevision() *revision {
	return &revision{record: record{network: new(vpn.Network)}, replaced: make(chan struct{})}
}

// touches reports whether r changed a router's plan.
func (r *revision) touches(router string) bool {
	return r.digests[router] != r.follows[router]
}

// order gives a router that is not in the network an empty plan, so that it
// clears up.
func (r *revision) order(router string) signal.Order {
	o := signal.Order{Change: r.Change, Revision: r.Number, Plan: r.plans[router], Follows: r.follows[router], Moved: r.moved}
	if o.Plan == nil {
		o.Plan = &vpn.Plan{Router: router}
	}
	return o
}

func (c *controller) loadRunning() (*revision, error) {
	rev, last := emptyRevision(), c.roster.Revision
	// The one before tells which virtual links may still be moving.
	for n := max(last, 2) - 1; n <= last; n++ {
		r, err := c.loadRecord(c.term, n)
		if err != nil {
			return nil, err
		}
		rev = rev.next(r)
	}
	return rev, nil
}

func (c *controller) loadRecord(ctx context.Context, n uint32) (r record, err error) {
	if err := c.get(ctx, numbered(headPrefix, n), &r.head); err != nil {
		return r, err
	}
	if r.source, err = c.store.Get(ctx, numbered(sourcePrefix, n)); err != nil {
		return r, err
	}
	return r, c.get(ctx, numbered(networkPrefix, n), &r.network)
}

// decide stores the next revision, which is the one step that makes it so.
func (c *controller) decide(ctx context.Context, next *revision) error {
	err := c.write(ctx, func(d *draft) error {
		d.Revision = next.Number
		d.put(numbered(headPrefix, next.Number), next.head)
		d.put(numbered(networkPrefix, next.Number), next.network)
		d.changes[numbered(sourcePrefix, next.Number)] = next.source
		for hash, archive := range next.bundles {
			d.changes[bundlePrefix+hash] = archive
		}
		if next.Rollback == 0 {
			d.log("apply", "revision %d: %s", next.Number, next.Summary)
		} else {
			d.log("rollback", "revision %d, back to %d: %s", next.Number, next.Rollback, next.Summary)
		}
		return nil
	})
	if err == nil {
		next.bundles = nil
		c.setRunning(next)
	}
	return err
}

func (c *controller) setRunning(rev *revision) {
	c.stopTrial()
	c.mu.Lock()
	c.running = rev
	c.mu.Unlock()
	c.startTrial(rev)
}

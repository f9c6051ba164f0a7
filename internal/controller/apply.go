package controller

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/vpn"
)

// Plan implements [api.ControllerHandler].
func (c *controller) Plan(ctx context.Context, req *api.PlanRequest) (*api.PlanResponse, error) {
	old := c.current()
	var next record
	var err error
	switch {
	case req.Rollback == nil:
		next, err = c.compile(ctx, old, req.FileName, req.Source, newUpload(req.Bundles, old, false), req.Rebalance)
	case req.Rebalance:
		err = connect.NewError(connect.CodeInvalidArgument, errors.New(`a rollback brings back the paths that it had; remove "rebalance"`))
	default:
		next, err = c.earlier(ctx, old, *req.Rollback)
	}
	if err != nil {
		return nil, err
	}
	return diff.Describe(old.Number, old.network, next.network), nil
}

// Apply implements [api.ControllerHandler].
func (c *controller) Apply(ctx context.Context, req *api.ApplyRequest) (*api.ApplyResponse, error) {
	return c.change(ctx, req.Conditions, func(old *revision) (record, error) {
		return c.compile(ctx, old, req.FileName, req.Source, newUpload(req.Bundles, old, req.KeepBundles), req.Rebalance)
	})
}

// Rollback implements [api.ControllerHandler].
func (c *controller) Rollback(ctx context.Context, req *api.RollbackRequest) (*api.ApplyResponse, error) {
	return c.change(ctx, req.Conditions, func(old *revision) (record, error) { return c.earlier(ctx, old, req.Revision) })
}

func (c *controller) compile(ctx context.Context, old *revision, name string, source []byte, sent *upload, rebalance bool) (record, error) {
	name = cmp.Or(name, "-")
	network, err := vpn.Compile(name, source, vpn.Options{Previous: old.network, Rebalance: rebalance, Strict: !c.Lab, Bundle: sent.hash})
	if err != nil {
		return record{}, connect.NewError(connect.CodeInvalidArgument, err)
	}
	if seat, err := old.router(old.network.Controller); err == nil && c.Lab {
		if network.Controller != seat.Name || !slices.ContainsFunc(network.Routers, func(r vpn.Router) bool { return r.Name == seat.Name && r.Address == seat.Address }) {
			return record{}, refusal("%s: this lab's controller runs on router %q at %s, and can't move; keep that, or start the lab again", name, seat.Name, seat.Address)
		}
	}
	fresh, err := c.unstored(ctx, sent.byHash)
	return record{head{FileName: name}, source, network, fresh}, err
}

// earlier returns revision n, or for 0 the one before the running one. It has the
// numbers, addresses and paths that it had then, which compiling again would not give.
func (c *controller) earlier(ctx context.Context, running *revision, n uint32) (record, error) {
	if n == 0 && running.Number < 2 {
		return record{}, refusal("there is no earlier revision to go back to; see `vns history`")
	}
	named := n != 0
	n = cmp.Or(n, running.Number-1)
	if err := running.has(n); err != nil {
		return record{}, err
	}
	r, err := c.loadRecord(ctx, n)
	if !named && r.onTrial() {
		return r, refusal("revision %d was never confirmed, and is rolled back already; to apply it again, run `vns rollback %[1]d`", n)
	}
	r.head = head{FileName: r.FileName, Rollback: n}
	return r, err
}

// change makes the next revision from the record that propose returns.
func (c *controller) change(ctx context.Context, how *api.Conditions, propose func(old *revision) (record, error)) (*api.ApplyResponse, error) {
	// Waiting in line would let this file undo the other's change unseen.
	if !c.changing.TryLock() {
		return nil, conflict("another change is under way")
	}
	defer c.changing.Unlock()
	old, how := c.current(), cmp.Or(how, new(api.Conditions))
	if how.IfRevision != nil && *how.IfRevision != old.Number {
		return nil, conflict("revision %d runs, not %d", old.Number, *how.IfRevision)
	}
	proposed, err := propose(old)
	if err != nil {
		return nil, err
	}
	changes := diff.Changes(old.network, proposed.network)
	if len(changes) == 0 && bytes.Equal(proposed.source, old.source) {
		return &api.ApplyResponse{Unchanged: true, Revision: old.Number, ConfirmBy: stamp(old.ConfirmBy)}, nil
	}
	r := &rollout{controller: c, old: old, allowOffline: how.AllowOffline, trial: time.Duration(how.ConfirmSeconds) * time.Second}
	if err := r.admitTrial(proposed); err != nil {
		return nil, err
	}
	// What an earlier change left to do must not fall on whoever this one names.
	if err := c.retire(); err != nil {
		return nil, err
	}
	proposed.User = callerOf(ctx).name
	r.next = old.next(proposed.after(old, changes))
	defer c.offer(proposed.bundles)()
	r.begin()
	err = r.run(ctx)
	if c.progress.end(err); err != nil {
		return nil, err
	}
	return &api.ApplyResponse{Revision: r.next.Number, Changes: changes, ConfirmBy: stamp(r.next.ConfirmBy), Behind: r.behind}, nil
}

// after returns r as the successor of old.
func (r record) after(old *revision, changes []*api.Change) record {
	r.Number, r.Change, r.Time, r.Summary = old.Number+1, rand.Text(), time.Now().UTC(), diff.Summary(changes)
	return r
}

func conflict(format string, args ...any) error {
	return connect.NewError(connect.CodeAborted, fmt.Errorf(format+"; nothing was changed. Look at `vns plan` again", args...))
}

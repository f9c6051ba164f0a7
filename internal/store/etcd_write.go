package store

import (
	"context"
	"fmt"
	"log/slog"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// What fits in a transaction under etcd's defaults of 128 operations and 1.5 MiB,
// with room for the fence.
const (
	maxOps   = 120
	maxBytes = 1 << 20
)

// Write is one transaction if the changes fit. Otherwise it stages them, commits
// by setting etcdCommitted, and then moves them into place.
func (s *etcdStore) Write(ctx context.Context, changes map[string][]byte) error {
	if err := checkSizes(changes); err != nil {
		return err
	}
	t, err := s.leading()
	if err != nil {
		return err
	}
	t.writing.Lock()
	defer t.writing.Unlock()
	if err := t.settle(ctx); err != nil {
		return err
	}

	var direct, staging []clientv3.Op
	for key, value := range changes {
		record, chunks := encode(key, value, t.steps+1)
		direct = append(append(direct, chunks...), install(key, record)...)
		// The record goes first, so that it leads to any chunks that are left over.
		staging = append(append(staging, clientv3.OpPut(etcdStaged+key, string(record))), chunks...)
	}
	if fitting(direct) == len(direct) {
		return t.commit(ctx, direct...)
	}

	t.settled = false
	if err = t.run(ctx, staging); err == nil {
		err = t.commit(ctx, clientv3.OpPut(etcdCommitted, ""))
	}
	if err != nil {
		return err
	}
	if err := t.settle(ctx); err != nil {
		slog.Warn("a change is stored, but the next must tidy up after it", "error", err)
	}
	return nil
}

// settle empties the staging area: into the data if it was committed.
func (t *term) settle(ctx context.Context) error {
	if t.settled {
		return nil
	}
	v, err := t.store.snapshot(ctx)
	if err != nil {
		return err
	}
	finish := discard
	if v.committed {
		finish = install
	}
	var ops []clientv3.Op
	err = v.scan(ctx, etcdStaged, "", clientv3.GetPrefixRangeEnd, func(key string, record []byte) error {
		ops = append(ops, finish(key, record)...)
		return nil
	})
	if err != nil {
		return err
	}
	// Records go before the mark: without it, their chunks would be discarded.
	err = t.run(ctx, append(ops, clientv3.OpDelete(etcdStaged, clientv3.WithPrefix()), clientv3.OpDelete(etcdCommitted)))
	t.settled = err == nil
	return err
}

// run does, in order, operations that change nothing that a reader sees.
func (t *term) run(ctx context.Context, ops []clientv3.Op) error {
	for len(ops) > 0 {
		n := fitting(ops)
		if _, err := t.step(ctx, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}

func (t *term) commit(ctx context.Context, ops ...clientv3.Op) error {
	unknown, err := t.step(ctx, ops)
	if unknown {
		return fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	return err
}

// fitting returns how many of ops go in one transaction.
func fitting(ops []clientv3.Op) int {
	size := 0
	for i, op := range ops {
		if size += len(op.KeyBytes()) + len(op.RangeBytes()) + len(op.ValueBytes()); size > maxBytes || i == maxOps {
			return i
		}
	}
	return len(ops)
}

// step does one transaction, at most once and only as the leader. Each requires
// that etcdStep is as the last one left it, and writes its own name there. So it
// is safe to repeat, a copy that arrives late does nothing, and a lost answer
// can be looked up. If the outcome stays unknown, step ends the term.
func (t *term) step(ctx context.Context, ops []clientv3.Op) (unknown bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	if t.ctx.Err() != nil {
		return false, errNotLeader
	}
	s, name := t.store, fmt.Sprintf("%d %s", t.steps+1, t.key)
	ops = append([]clientv3.Op{clientv3.OpPut(etcdStep, name)}, ops...)

	// A caller that gives up must not cost the term, so ctx no longer counts.
	unanswered := false
	r, err := retry(s.open, s, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		r, err := s.client.Txn(ctx).
			If(t.fence(), clientv3.Compare(clientv3.ModRevision(etcdStep), "=", t.stepRevision)).
			Then(ops...).Else(clientv3.OpGet(etcdStep)).Commit()
		unanswered = unanswered || err != nil && !refused(err)
		return r, err
	})
	if err == nil && r.Succeeded {
		t.steps, t.stepRevision = t.steps+1, r.Header.Revision
		return false, nil
	}

	refusal := err
	if refused(refusal) {
		// etcd applies the transaction that crosses its quota, and reports an error.
		r, err = s.read(s.open, clientv3.OpGet(etcdStep))
	}
	if err != nil {
		t.end(err)
		return true, err
	}
	var revision int64
	for _, last := range r.Responses[0].GetResponseRange().Kvs {
		if revision = last.ModRevision; string(last.Value) == name {
			t.steps, t.stepRevision = t.steps+1, revision
			return false, nil
		}
	}
	if refusal != nil {
		// An unanswered copy may yet arrive, and a successor may have hidden ours.
		if unknown = unanswered || revision != t.stepRevision; unknown {
			t.end(refusal)
		}
		return unknown, refusal
	}
	t.end(errNotLeader)
	return unanswered && revision != t.stepRevision, errNotLeader
}

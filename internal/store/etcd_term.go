package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

const leaseSeconds = 5

var errLeaseLost = errors.New("this controller's lease in etcd has ended")

// A term is one lease: the wait to lead, and then the time as the leader.
type term struct {
	store    *etcdStore
	ctx      context.Context
	end      context.CancelCauseFunc
	resigned chan struct{} // closed once the lease is revoked, or left to expire
	won      atomic.Bool

	key     string // in the election
	created int64  // the key's revision

	writing      sync.Mutex // guards the rest
	steps        uint64     // transactions by all leaders so far
	stepRevision int64
	settled      bool // nothing is staged
}

func (t *term) win(address string) error {
	s := t.store
	session, err := t.lease()
	if err != nil {
		return err
	}
	// A cancelled Campaign waits without limit to resign, so it runs aside.
	election, done := concurrency.NewElection(session, etcdControllers), make(chan error, 1)
	go func() {
		for {
			// Campaigning again on the same lease keeps the place in the queue. A member
			// that is cut off must say so, or the turn would come unnoticed.
			err := election.Campaign(clientv3.WithRequireLeader(t.ctx), address)
			if err == nil || t.ctx.Err() != nil || refused(err) && !errors.Is(err, rpctypes.ErrCompacted) {
				done <- err
				return
			}
			time.Sleep(pause)
		}
	}()
	select {
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	case err := <-done:
		if err != nil {
			return s.explain(err)
		}
	}
	t.key, t.created = election.Key(), election.Rev()
	if err := t.takeOver(); err != nil {
		return err
	}
	go t.watchKey(t.stepRevision)
	go t.compact(compactInterval)
	t.won.Store(true)
	return nil
}

// lease takes a lease that ends with the term, and the term with it.
func (t *term) lease() (*concurrency.Session, error) {
	s := t.store
	stop := context.AfterFunc(s.open, func() { t.end(errClosed) })
	session, err := retry(t.ctx, s, func(ctx context.Context) (*concurrency.Session, error) {
		lease, err := s.client.Grant(ctx, leaseSeconds)
		if err != nil {
			return nil, err
		}
		return concurrency.NewSession(s.client, concurrency.WithLease(lease.ID), concurrency.WithContext(t.ctx))
	})
	if err != nil {
		stop()
		close(t.resigned)
		return nil, err
	}
	go func() {
		defer close(t.resigned)
		defer stop()
		select {
		case <-session.Done():
			t.end(errLeaseLost)
		case <-t.ctx.Done():
		}
		ctx, cancel := context.WithTimeout(context.Background(), firstAttempt)
		defer cancel()
		_, _ = s.client.Revoke(ctx, session.Lease()) // or else it expires
	}()
	return session, nil
}

// takeOver carries on from the last leader. Its fenced writes also show that the
// lease has outlived the wait, which Campaign doesn't check.
func (t *term) takeOver() error {
	s := t.store
	r, err := s.read(t.ctx, clientv3.OpGet(etcdStep))
	if err != nil {
		return err
	}
	for _, last := range r.Responses[0].GetResponseRange().Kvs {
		number, _, _ := strings.Cut(string(last.Value), " ")
		if t.steps, err = strconv.ParseUint(number, 10, 64); err != nil {
			return fmt.Errorf("%s has a bad %s; delete /vns/ with `etcdctl del --prefix`, and then use `vns restore`", s.name, etcdStep)
		}
		t.stepRevision = last.ModRevision
	}
	if err := t.settle(t.ctx); err != nil {
		return err
	}
	return t.run(t.ctx, []clientv3.Op{clientv3.OpPut(etcdFormat, strconv.Itoa(format))})
}

// watchKey notices a revoked lease before the next renewal would.
func (t *term) watchKey(from int64) {
	for r := range t.store.client.Watch(t.ctx, t.key, clientv3.WithRev(from), clientv3.WithFilterPut()) {
		if len(r.Events) > 0 {
			t.end(errLeaseLost)
		}
	}
}

// fence holds while the term does: no key can come before the leader's.
func (t *term) fence() clientv3.Cmp {
	return clientv3.Compare(clientv3.CreateRevision(t.key), "=", t.created)
}

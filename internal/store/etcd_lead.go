package store

import (
	"context"
	"errors"
	"log/slog"

	clientv3 "go.etcd.io/etcd/client/v3"
)

func (s *etcdStore) Lead(ctx context.Context, address string) (context.Context, error) {
	for {
		t, err := s.newTerm(ctx)
		if err != nil {
			return nil, err
		}
		if err = t.win(address); err == nil {
			return t.ctx, nil
		}
		lost := t.ctx.Err() != nil
		t.end(err)
		<-t.resigned
		switch {
		case s.open.Err() != nil:
			return nil, errClosed
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !lost && !errors.Is(err, errUnavailable):
			return nil, err
		}
		slog.Warn("still waiting to lead", "error", context.Cause(t.ctx))
	}
}

func (s *etcdStore) newTerm(ctx context.Context) (*term, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open.Err() != nil {
		return nil, errClosed
	}
	if s.term != nil {
		if s.term.ctx.Err() == nil {
			return nil, errLeading
		}
		<-s.term.resigned
	}
	s.term = &term{store: s, resigned: make(chan struct{})}
	s.term.ctx, s.term.end = context.WithCancelCause(ctx)
	return s.term, nil
}

func (s *etcdStore) leading() (*term, error) {
	if s.open.Err() != nil {
		return nil, errClosed
	}
	if t := s.latest(); t != nil && t.won.Load() && t.ctx.Err() == nil {
		return t, nil
	}
	return nil, errNotLeader
}

func (s *etcdStore) Check(ctx context.Context) error {
	t, err := s.leading()
	if err != nil {
		return err
	}
	// Not the fence alone: etcd would answer a bare comparison without a quorum.
	r, err := s.read(ctx, clientv3.OpGet(t.key))
	if err != nil {
		return err
	}
	if key := r.Responses[0].GetResponseRange().Kvs; len(key) == 0 || key[0].CreateRevision != t.created {
		t.end(errLeaseLost)
	}
	if t.ctx.Err() != nil {
		return errNotLeader
	}
	return nil
}

func (s *etcdStore) Controllers(ctx context.Context) ([]string, error) {
	if t := s.latest(); t != nil && t.ctx.Err() != nil {
		<-t.resigned
	}
	r, err := s.read(ctx, clientv3.OpGet(etcdControllers+"/", clientv3.WithPrefix(), clientv3.WithSort(clientv3.SortByCreateRevision, clientv3.SortAscend)))
	if err != nil {
		return nil, err
	}
	var addresses []string
	for _, kv := range r.Responses[0].GetResponseRange().Kvs {
		addresses = append(addresses, string(kv.Value))
	}
	return addresses, nil
}

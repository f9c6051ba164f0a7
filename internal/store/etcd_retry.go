package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// A request that went to a dead etcd leader is dropped without an answer, so
	// attempts are short. Each is a second longer, for a cluster that is just slow.
	firstAttempt = 2 * time.Second
	patience     = 15 * time.Second
	pause        = 100 * time.Millisecond
	pingInterval = 10 * time.Second // the least that gRPC allows
)

// errUnavailable marks failures that may pass by themselves.
var errUnavailable = errors.New("unavailable")

// retry repeats a request that is safe to repeat, until etcd answers or refuses.
func retry[T any](ctx context.Context, s *etcdStore, request func(context.Context) (T, error)) (T, error) {
	deadline := time.Now().Add(patience)
	for limit := firstAttempt; ; limit += time.Second {
		attempt, cancel := context.WithTimeout(ctx, min(limit, time.Until(deadline)))
		response, err := request(attempt)
		cancel()
		switch {
		case err == nil:
			return response, nil
		case s.open.Err() != nil:
			return response, errClosed
		case errors.Is(ctx.Err(), context.Canceled):
			return response, ctx.Err()
		case refused(err):
			return response, s.explain(err)
		case ctx.Err() != nil || time.Until(deadline) < pause:
			return response, fmt.Errorf("%s is %w (%w): %s", s.name, errUnavailable, err, s.diagnose())
		}
		time.Sleep(pause)
	}
}

// read does its operations at one linearizable moment.
func (s *etcdStore) read(ctx context.Context, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return retry(ctx, s, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return s.client.Txn(ctx).Then(ops...).Commit()
	})
}

// refused reports whether err is an answer that asking again would not change.
func refused(err error) bool {
	e, ok := errors.AsType[rpctypes.EtcdError](err)
	if !ok {
		return false
	}
	switch e.Code() {
	case codes.InvalidArgument, codes.PermissionDenied, codes.Unauthenticated, codes.OutOfRange, codes.DataLoss:
		return true
	default:
		return errors.Is(err, rpctypes.ErrNoSpace)
	}
}

func (s *etcdStore) explain(err error) error {
	var cure string
	switch {
	case errors.Is(err, rpctypes.ErrNoSpace):
		cure = "it has reached its space quota: run `etcdctl compact` and `etcdctl defrag`, or raise --quota-backend-bytes, and then `etcdctl alarm disarm`"
	case errors.Is(err, rpctypes.ErrCompacted):
		cure = "its history was compacted during the read, so try again"
	case errors.Is(err, rpctypes.ErrTooManyOps), errors.Is(err, rpctypes.ErrRequestTooLarge):
		cure = "set --max-txn-ops and --max-request-bytes to at least their defaults"
	default:
		cure = "check its health, and that this client may read and write /vns/"
	}
	return fmt.Errorf("%s refused (%w); %s", s.name, err, cure)
}

// diagnose asks what one member can answer alone. It goes below the client,
// which reports every failure to connect as a timeout.
func (s *etcdStore) diagnose() string {
	ctx, cancel := context.WithTimeout(s.open, time.Second)
	defer cancel()
	request := &etcdserverpb.RangeRequest{Key: []byte(etcdFormat), Serializable: true}
	if _, err := etcdserverpb.NewKVClient(s.client.ActiveConnection()).Range(ctx, request, grpc.WaitForReady(false)); err != nil {
		return fmt.Sprintf("no endpoint can be reached (%s); check that etcd runs there, and the TLS files", status.Convert(err).Message())
	}
	return "a member answers, but has no quorum or is overloaded; bring more than half of the members up"
}

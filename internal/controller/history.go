package controller

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/internal/store"
)

// History implements [api.ControllerHandler].
func (c *controller) History(ctx context.Context, _ *api.HistoryRequest) (*api.HistoryResponse, error) {
	all := new(api.HistoryResponse)
	err := list(ctx, c.store, headPrefix, func(_ string, h head) { all.Revisions = append(all.Revisions, h.describe()) })
	return all, err
}

// Show implements [api.ControllerHandler].
func (c *controller) Show(ctx context.Context, req *api.ShowRequest) (*api.ShowResponse, error) {
	running := c.current()
	n := cmp.Or(req.Revision, running.Number)
	if err := running.has(n); err != nil {
		return nil, err
	}
	r, err := c.loadRecord(ctx, n)
	if req.Plain {
		r.source = source.Plain(r.source)
	}
	return &api.ShowResponse{Revision: r.describe(), Source: r.source}, err
}

// has refuses a number that is not r's or an earlier revision's.
func (r *revision) has(n uint32) error {
	switch {
	case r.Number == 0:
		return connect.NewError(connect.CodeNotFound, errors.New("there is no revision yet; make one with `vns apply FILE`"))
	case n > r.Number:
		return connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no revision %d, and the latest is %d; see `vns history`", n, r.Number))
	}
	return nil
}

// Follow implements [api.ControllerHandler].
func (c *controller) Follow(ctx context.Context, _ *api.FollowRequest, stream *connect.ServerStream[api.FollowResponse]) error {
	for {
		rev := c.current()
		if _, ok := c.who().bySecret[callerOf(ctx).secret]; !ok {
			return connect.NewError(connect.CodeUnauthenticated, errUnknownToken)
		}
		if rev.Number > 0 {
			network, err := json.Marshal(rev.network)
			if err != nil {
				return err
			}
			if err := stream.Send(&api.FollowResponse{Revision: rev.Number, Network: network}); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-rev.replaced:
		}
	}
}

// Backup implements [api.ControllerHandler]. It is audited, since it hands out
// the authority's key.
func (c *controller) Backup(ctx context.Context, _ *api.BackupRequest, stream *connect.ServerStream[api.BackupResponse]) error {
	c.note(ctx, "backup", "at revision %d", c.current().Number)
	w := bufio.NewWriterSize(pieces{stream}, 256<<10)
	if err := store.Backup(ctx, c.store, w); err != nil {
		return err
	}
	return w.Flush()
}

type pieces struct {
	stream *connect.ServerStream[api.BackupResponse]
}

func (p pieces) Write(data []byte) (int, error) {
	return len(data), p.stream.Send(&api.BackupResponse{Data: data})
}

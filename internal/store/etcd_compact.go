package store

import (
	"errors"
	"log/slog"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// compactInterval is also the least time that a List has to finish.
const compactInterval = 5 * time.Minute

// compact drops the history that is older than an interval, until the term ends.
// By default etcd keeps all of it, and stops taking writes at its quota.
func (t *term) compact(interval time.Duration) {
	for {
		v, err := t.store.snapshot(t.ctx)
		select {
		case <-t.ctx.Done():
			return
		case <-time.After(interval):
		}
		if err == nil {
			_, err = t.store.client.Compact(t.ctx, v.revision)
		}
		if err != nil && t.ctx.Err() == nil && !errors.Is(err, rpctypes.ErrCompacted) {
			slog.Warn("could not compact etcd's history; set --auto-compaction-retention on its members", "error", err)
		}
	}
}

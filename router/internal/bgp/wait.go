package bgp

import (
	"context"
	"time"
)

// An alarm wakes a loop. Rings that come while the loop is busy count as one.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

func (a alarm) silence() {
	select {
	case <-a:
	default:
	}
}

// serve calls job after each ring, until ctx ends. Then it rests, for long enough that
// no amount of ringing takes more than a fifth of a core, or of any lock.
func (a alarm) serve(ctx context.Context, rest time.Duration, job func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-a:
		}
		start := time.Now()
		job()
		sleep(ctx, max(rest, 4*time.Since(start)))
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

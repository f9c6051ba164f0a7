// Package wake has what the router's loops wait with.
package wake

import (
	"context"
	"time"
)

// An Alarm wakes a loop. Rings that come while the loop is busy count as one.
type Alarm chan struct{}

// NewAlarm returns one that is silent.
func NewAlarm() Alarm { return make(Alarm, 1) }

// Ring never waits.
func (a Alarm) Ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

// Silence forgets a ring.
func (a Alarm) Silence() {
	select {
	case <-a:
	default:
	}
}

// Serve calls job after each ring, until ctx ends. Then it rests, for long enough that
// no amount of ringing takes more than a fifth of a core, or of any lock.
func (a Alarm) Serve(ctx context.Context, rest time.Duration, job func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-a:
		}
		start := time.Now()
		job()
		Sleep(ctx, max(rest, 4*time.Since(start)))
	}
}

// Sleep reports whether ctx is still alive afterwards.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

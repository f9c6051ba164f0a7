package controller

import (
	"sync"
	"time"
)

// A batch does one job for many callers. Unlike a [shared] answer, the result is never
// older than the call. The zero value is ready.
type batch[T any] struct {
	mu      sync.Mutex
	started time.Time // the last run
	next    *run[T]   // nil if nobody waits
}

type run[T any] struct {
	result T
	done   chan struct{}
}

// do returns the result of a run that starts after it was called, and a gap or more after the one before.
func (b *batch[T]) do(gap time.Duration, job func() T) T {
	b.mu.Lock()
	r := b.next
	if r == nil {
		r = &run[T]{done: make(chan struct{})}
		b.next = r
		time.AfterFunc(time.Until(b.started.Add(gap)), func() {
			b.mu.Lock()
			b.started, b.next = time.Now(), nil
			b.mu.Unlock()
			r.result = job()
			close(r.done)
		})
	}
	b.mu.Unlock()
	<-r.done
	return r.result
}

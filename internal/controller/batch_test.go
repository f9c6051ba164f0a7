package controller

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestCallersShareRunsThatAreNeverStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const gap, slow = time.Second, 5 * time.Second
		var b batch[time.Time]
		var runs atomic.Int32
		var callers sync.WaitGroup
		for i := range 1000 {
			callers.Go(func() {
				time.Sleep(time.Duration(i) * 9 * time.Millisecond)
				called := time.Now()
				started := b.do(gap, func() time.Time { runs.Add(1); defer time.Sleep(slow); return time.Now() })
				if started.Before(called) || time.Since(called) > gap+slow {
					t.Errorf("caller %d waited %v for a run that started %v after its call", i, time.Since(called), started.Sub(called))
				}
			})
		}
		if callers.Wait(); runs.Load() != 10 {
			t.Errorf("%d runs in 9 s, want 10", runs.Load())
		}
	})
}

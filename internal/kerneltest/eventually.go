package kerneltest

import (
	"testing"
	"time"
)

// patience allows for an emulated CPU on a busy host.
const patience = 90 * time.Second

// Eventually waits until cond is true, and fails the test if it stays false.
// The failure reads "gave up waiting for" and then what.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	// Asking takes the CPU from what is waited for, so it gets rarer as the wait goes on.
	start := time.Now()
	for pause := 5 * time.Millisecond; !cond(); pause = min(2*pause, max(250*time.Millisecond, time.Since(start)/10)) {
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting for %s after %v", what, patience)
		}
		time.Sleep(pause)
	}
}

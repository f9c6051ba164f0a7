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
	deadline := time.Now().Add(patience)
	for pause := 5 * time.Millisecond; !cond(); pause = min(2*pause, 250*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s after %v", what, patience)
		}
		time.Sleep(pause)
	}
}

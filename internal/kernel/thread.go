package kernel

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// OnDoomedThread calls f on a thread that ends afterwards, so f may change it for good.
func OnDoomedThread(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			result <- f()
			return
		}
		// The main thread never ends, and /proc/self shows its namespaces.
		// Holding it makes the next goroutine take another.
		result <- OnDoomedThread(f)
		runtime.UnlockOSThread()
	}()
	return <-result
}

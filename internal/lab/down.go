package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

// Down ends the lab under home, in whatever state it is, and reports whether
// one was running. It returns when nothing is left of it.
func Down(ctx context.Context, home string) (wasRunning bool, err error) {
	d := dirOf(home)
	for ctx.Err() == nil {
		pid, err := d.owner()
		if err != nil {
			return wasRunning, err
		}
		if pid != 0 {
			wasRunning = true
			if err := end(pid); err != nil {
				return true, fmt.Errorf("end the lab in %s (process %d): %w; try as the user who started it", d, pid, err)
			}
		}
		if err := d.remove(); !errors.Is(err, errRunning) {
			return wasRunning, err
		}
	}
	return wasRunning, context.Cause(ctx)
}

// end ends an owner. It asks first, because an owner reaps its machine, and one
// that is killed leaves that to init.
func end(pid int) error {
	owner, err := os.FindProcess(pid)
	if err != nil {
		return err
	}
	for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGCONT} {
		if err := owner.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
			return err
		}
	}
	// The time also runs out on a zombie under an init that reaps nothing.
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if owner.Signal(syscall.Signal(0)) != nil {
			return nil
		}
	}
	if err := owner.Kill(); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/sandbox"
	"github.com/vns-router/vns/vpn"
)

// Config describes a lab to build.
type Config struct {
	Home     string // the state directory
	FileName string
	Source   []byte
	Bundles  map[string][]byte // by folder
	Kernel   string            // a Debian package for a guest to boot, or empty for apt's
	Progress io.Writer
}

// Up builds a lab, and returns its network once every VPN has converged. The
// lab runs until [Down]. If Up fails or ctx ends, nothing is left of it.
func Up(ctx context.Context, c Config) (*vpn.Network, error) {
	network, err := vpn.Compile(c.FileName, c.Source, vpn.Options{Bundle: func(folder string) (string, error) { return folder, nil }}) // the controller hashes them
	if err != nil {
		return nil, err
	}
	if err := errors.Join(checkReach(network), sandbox.CheckPrograms(network.VPNs)); err != nil {
		return nil, fmt.Errorf("%s: %w", c.FileName, err)
	}
	owner, err := ownerCommand(c)
	if err != nil {
		return nil, err
	}
	lifeline, err := owner.StdinPipe()
	if err != nil {
		return nil, err
	}
	defer lifeline.Close()
	replies, err := owner.StdoutPipe()
	if err != nil {
		return nil, err
	}
	defer replies.Close()
	if err := owner.Start(); err != nil {
		return nil, fmt.Errorf("start the lab's process: %w", err)
	}

	if _, err = awaitAnswer(ctx, replies, c.Progress); err == nil {
		err = build(ctx, c, network)
	}
	if err == nil {
		_, err = lifeline.Write([]byte{1})
	}
	if err != nil {
		lifeline.Close()
		_ = owner.Wait() // it has told us all that it knows
		return nil, abandon(ctx, dirOf(c.Home), err)
	}
	return network, nil
}

// ownerCommand returns a command that keeps nothing of the caller's: not its
// terminal, its working directory or its open files.
func ownerCommand(c Config) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if c.Kernel != "" {
		if c.Kernel, err = filepath.Abs(c.Kernel); err != nil {
			return nil, err
		}
	}
	// Files that we inherited would be passed on. Kernels before 5.11 can't prevent it.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	cmd := exec.Command(self, "lab", OwnCommand, c.Home, c.Kernel)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd, nil
}

// build has the supervisor build the network.
func build(ctx context.Context, c Config, network *vpn.Network) error {
	// The supervisor gives up first, with a better reason, unless the guest hangs.
	limit := patience(network) + 3*time.Minute
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("%w answering for %v", errLost, limit))
	defer cancel()
	conn, _, err := call(ctx, c.Home, request{Op: opUp, FileName: c.FileName, Source: c.Source, Bundles: c.Bundles, Network: network}, c.Progress)
	if err != nil {
		return err
	}
	return conn.Close()
}

// abandon clears up after an owner that has exited, and explains the failure.
func abandon(ctx context.Context, d dir, failure error) error {
	switch {
	case ctx.Err() != nil:
		failure = errors.New("interrupted; nothing is left of the lab")
	case errors.Is(failure, ErrNotRunning):
		failure = errLost
		fallthrough
	case errors.Is(failure, errLost):
		failure = fmt.Errorf("%w%s", failure, tail(d.file(logName), "the machine", 40))
	}
	// What remains is no obstacle to the next lab, and may be another's.
	_ = d.remove()
	return failure
}

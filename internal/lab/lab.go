// Package lab builds a whole network on one machine, and operates it.
//
// Three processes take part. A command connects to the owner, which stays on
// the host, holds the machine and relays each connection into it. There the
// supervisor wires namespaces together and runs the real daemons in them.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/machine/remote"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

// ErrNotRunning means that there is no lab under the given state directory.
var ErrNotRunning = errors.New("no lab is running")

// Admin returns the token of the built-in admin of the lab's controller.
func Admin(ctx context.Context, home string) (*pki.Token, error) {
	r, err := ask(ctx, home, request{Op: opAdmin})
	if err != nil {
		return nil, err
	}
	token, err := pki.ParseToken(r.Token)
	return &token, err
}

// Dial returns a function that reaches the lab's controller, whatever address it is given.
func Dial(home string) rpc.DialFunc {
	return func(ctx context.Context, _ string) (net.Conn, error) {
		conn, _, err := call(ctx, home, request{Op: opDial}, io.Discard)
		return conn, err
	}
}

// Console returns the URL at which this machine reaches the lab's controller. It
// stays the same for as long as the lab runs.
func Console(ctx context.Context, home string) (string, error) {
	r, err := ask(ctx, home, request{Op: opConsole})
	return r.URL, err
}

// Restart kills the daemon of a router, or the one named "controller", starts it
// again, and returns when it is ready.
func Restart(ctx context.Context, home, name string) error {
	_, err := ask(ctx, home, request{Op: opRestart, Where: name})
	return err
}

// Reboot is Restart for a whole router, which loses all of its kernel state.
func Reboot(ctx context.Context, home, router string) error {
	_, err := ask(ctx, home, request{Op: opReboot, Where: router})
	return err
}

// Restore fills the store of the lab's controller from a backup.
func Restore(ctx context.Context, home string, backup io.Reader, replace bool) error {
	const most = 256 << 20
	data, err := io.ReadAll(io.LimitReader(backup, most+1))
	if len(data) > most {
		return fmt.Errorf("a lab takes a backup of %d MiB at most; restore it under another $VNS_HOME", most>>20)
	} else if err == nil {
		_, err = ask(ctx, home, request{Op: opRestore, Source: data, Replace: replace})
	}
	return err
}

// Sync returns when the lab's routers, cables and hosts match the given
// revision or a later one.
func Sync(ctx context.Context, home string, revision uint64) error {
	_, err := ask(ctx, home, request{Op: opSync, Revision: revision})
	return err
}

// Places returns the names of the lab's routers, and of its hosts as VPN/SITE.
func Places(ctx context.Context, home string) (routers, hosts []string, err error) {
	r, err := ask(ctx, home, request{Op: opPlaces})
	return r.Routers, r.Hosts, err
}

// SetLink puts the links between routers a and b into a state: all of them, or
// only the one with that name if it is not empty.
func SetLink(ctx context.Context, home, a, b, name string, state LinkState) error {
	_, err := ask(ctx, home, request{Op: opLink, Between: [2]string{a, b}, Link: name, State: state})
	return err
}

// Trim makes every cable so much quicker than its link's delay, as far as that goes.
func Trim(ctx context.Context, home string, trim time.Duration) error {
	_, err := ask(ctx, home, request{Op: opTrim, Trim: trim})
	return err
}

// Exec runs a command on a router or a host, with this process's streams,
// signals, working directory and environment, and returns its exit status.
// Once the command runs, ctx has no effect.
func Exec(ctx context.Context, home, where string, args []string) (int, error) {
	dir, err := os.Getwd()
	if err != nil {
		return 0, fmt.Errorf("%w; change to a directory that exists", err)
	}
	conn, _, err := call(ctx, home, request{Op: opExec, Where: where}, io.Discard)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	return remote.Run(conn,
		remote.Command{Args: args, Env: environment(os.Environ()), Dir: dir},
		remote.Streams{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
}

// environment adapts the caller's variables to being root in the machine.
func environment(caller []string) []string {
	var env, path []string
	for _, v := range caller {
		switch name, value, _ := strings.Cut(v, "="); {
		case name == "PATH":
			path = filepath.SplitList(value)
		case name == "TMPDIR" && !strings.HasPrefix(value, "/tmp/"):
			// It would be read-only.
		default:
			env = append(env, v)
		}
	}
	for _, dir := range filepath.SplitList(machine.SystemPath) {
		if !slices.Contains(path, dir) {
			path = append(path, dir)
		}
	}
	return append(env, "PATH="+strings.Join(path, ":"))
}

// Package kerneltest runs tests as root on a kernel that has all that VNS needs.
//
// Files with such tests carry the build tag "kernel", and so does their TestMain:
//
//	func TestMain(m *testing.M) { kerneltest.Main(m) }
//
// The tests see the host's files read-only, under a writable /tmp. Nothing that
// they write comes back to the host, profiles included.
package kerneltest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/machine/remote"
)

const (
	serveFlag = "-kerneltest.serve"
	insideVar = "VNS_KERNELTEST"
	// self is the test binary, seen from the process that starts it in the machine.
	self = "/proc/self/exe"
)

// init takes over in the machine's program. That runs the tests in a child, so
// that their output and status reach the host even when they crash.
func init() {
	if !slices.Equal(os.Args[1:], []string{serveFlag}) {
		return
	}
	stream, ok := machine.Stream()
	if !ok {
		return
	}
	err := remote.Serve(stream, func(cmd *exec.Cmd) error {
		cmd.Args[0] = os.Args[0]
		return cmd.Start()
	})
	if err != nil {
		fail(err)
	}
	// Ending the machine now could lose the last of the stream: leave it to the host.
	_, _ = io.Copy(io.Discard, stream)
	os.Exit(0)
}

// Main runs all of the package's tests in one machine, and exits with their
// status. The machine runs TestMain anew, with this process's flags, working
// directory, PATH, HOME, CI, and variables that begin with VNS_ or GO.
func Main(m *testing.M) {
	if os.Getenv(insideVar) != "" {
		os.Exit(m.Run())
	}
	// The log shows only if the machine fails: anything else would confuse go test -json.
	var log bytes.Buffer
	status, err := runInMachine(&log)
	if err != nil {
		fail(fmt.Errorf("%w\n%s", err, &log))
	}
	os.Exit(status)
}

func runInMachine(log io.Writer) (status int, err error) {
	dir, err := os.Getwd()
	if err != nil {
		return 0, err
	}
	m, err := machine.Start(context.Background(), machine.Config{
		Args: []string{serveFlag}, Kernel: os.Getenv("VNS_KERNEL"), Progress: log, Console: log,
	})
	if err != nil {
		return 0, err
	}
	defer m.Close()
	// go test could not read this log, and without it caches no result.
	args := slices.DeleteFunc(slices.Clone(os.Args[1:]), func(arg string) bool {
		return strings.HasPrefix(arg, "-test.testlogfile=")
	})
	return remote.Run(m,
		remote.Command{Args: append([]string{self}, args...), Env: environment(), Dir: dir},
		remote.Streams{Stdin: strings.NewReader(""), Stdout: os.Stdout, Stderr: os.Stderr})
}

func environment() []string {
	env := []string{insideVar + "=1", "PATH=" + os.Getenv("PATH") + ":" + machine.SystemPath}
	for _, v := range os.Environ() {
		name, _, _ := strings.Cut(v, "=")
		if name == "HOME" || name == "CI" || strings.HasPrefix(name, "VNS_") ||
			strings.HasPrefix(name, "GO") && name != "GOTMPDIR" {
			env = append(env, v)
		}
	}
	return env
}

func fail(err error) {
	fmt.Fprintln(os.Stderr, "kerneltest:", err)
	os.Exit(1)
}

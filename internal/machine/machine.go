// Package machine runs the current executable as root on a kernel that has all
// that VNS needs: the host's if it will do, and otherwise a QEMU guest's.
//
// The program finds the same things in both: the host's files read-only, a
// writable /tmp and /run of its own, no network, and one stream to its owner.
// A machine ends with its program or its owner, and leaves nothing behind.
package machine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	streamFD   = 3             // where QEMU, init and the program each find the stream
	programVar = "VNS_MACHINE" // set in the program's environment
)

// Config describes a machine.
type Config struct {
	Args     []string  // the program's arguments, without its name
	Kernel   string    // a Debian package for a guest to boot, or empty for apt's
	Progress io.Writer // receives a line for each slow step of Start
	Console  io.Writer // receives the program's output, and the complaints of QEMU and the kernel
}

// A Machine is a running machine. Reading and writing it reach the program's [Stream].
type Machine struct {
	net.Conn
	process *os.Process
	done    chan struct{}
}

// Start starts a machine, and does not wait for it to boot. If the boot fails,
// the stream ends and the console says why.
func Start(ctx context.Context, c Config) (*Machine, error) {
	var cmd *exec.Cmd
	var err error
	if lack := probe(); lack == nil {
		cmd, err = container(c)
	} else {
		fmt.Fprintf(c.Progress, "Using a QEMU guest, since %v\n", lack)
		cmd, err = guest(ctx, c)
	}
	if err != nil {
		return nil, err
	}
	near, far, err := socketPair()
	if err != nil {
		return nil, err
	}
	cmd.ExtraFiles = append([]*os.File{far}, cmd.ExtraFiles...)
	defer func() {
		for _, f := range cmd.ExtraFiles {
			f.Close()
		}
	}()
	cmd.Stdout, cmd.Stderr = c.Console, c.Console
	cmd.SysProcAttr.Setsid = true // the terminal's signals are for the owner
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL

	m := &Machine{Conn: near, done: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Pdeathsig is sent when the forking thread ends, so keep that one.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(m.done)
		started <- cmd.Start()
		_ = cmd.Wait() // a machine's status says nothing: it is normally killed
	}()
	if err := <-started; err != nil {
		near.Close()
		return nil, fmt.Errorf("start the machine: %w", err)
	}
	m.process = cmd.Process
	return m, nil
}

// Close pulls the plug. It returns when all of the machine's processes are
// gone, and its console has been written out.
func (m *Machine) Close() error {
	if err := m.process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	<-m.done
	return m.Conn.Close()
}

// Stream hands over the program's end of the stream, once, if this process is
// a machine's program.
func Stream() (io.ReadWriteCloser, bool) {
	if os.Getenv(programVar) == "" || os.Unsetenv(programVar) != nil {
		return nil, false
	}
	unix.CloseOnExec(streamFD)
	return os.NewFile(streamFD, "stream"), true
}

// container returns the command that makes a machine of the host's kernel.
func container(c Config) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return &exec.Cmd{
		Path: self,
		Args: append([]string{containerInit}, c.Args...),
		SysProcAttr: &syscall.SysProcAttr{
			Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC,
		},
	}, nil
}

func socketPair() (net.Conn, *os.File, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	near, far := os.NewFile(uintptr(fds[0]), "stream"), os.NewFile(uintptr(fds[1]), "stream")
	defer near.Close()
	conn, err := net.FileConn(near)
	if err != nil {
		far.Close()
		return nil, nil, err
	}
	return conn, far, nil
}

package machine

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The names under which the executable is a machine's first process.
const (
	containerInit = "vns-machine"
	guestInit     = "/vns-guest"
)

// SystemPath is the PATH of a machine's program.
const SystemPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// init takes over when the executable is started as a machine's first process.
// That can't be left to main: a test binary's main is not ours, and may expect
// files that are not there yet.
func init() {
	if os.Getpid() != 1 {
		return
	}
	switch os.Args[0] {
	case containerInit:
		report(runContainer())
		os.Exit(1)
	case guestInit:
		report(runGuest())
		// Let the console drain, which the kernel would not wait for.
		report(unix.IoctlSetInt(unix.Stderr, unix.TCSBRK, 1))
		report(unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF))
		os.Exit(1)
	}
}

func report(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "machine:", err)
	}
}

func runContainer() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	// Private, so that no mount made from here on reaches the host.
	attr := unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY, Propagation: unix.MS_PRIVATE}
	if err := unix.MountSetattr(unix.AT_FDCWD, "/", unix.AT_RECURSIVE, &attr); err != nil {
		return fmt.Errorf("make the host's files read-only: %w", err)
	}
	executable, err := detachedMount(self)
	if err != nil {
		return err
	}
	program, err := furnish(executable, filepath.Base(self))
	if err != nil {
		return err
	}
	return runProgram(program, os.Args[1:], streamFD)
}

// runProgram runs the program to its end, and reaps orphans meanwhile.
func runProgram(program string, args []string, stream int) error {
	if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); err != nil {
		return fmt.Errorf("bring lo up: %w", err)
	}
	// Go would exit on the signals that a stray killall sends, and end the machine.
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP, unix.SIGINT, unix.SIGTERM)
	if err := unix.SetNonblock(stream, true); err != nil {
		return err
	}
	child, err := syscall.ForkExec(program, append([]string{program}, args...), &syscall.ProcAttr{
		Dir:   "/",
		Env:   []string{"PATH=" + SystemPath, programVar + "=1"},
		Files: []uintptr{0, 1, 2, streamFD: uintptr(stream)},
	})
	if err != nil {
		return fmt.Errorf("start %s: %w", program, err)
	}
	for {
		var status unix.WaitStatus
		switch pid, err := unix.Wait4(-1, &status, 0, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return os.NewSyscallError("wait4", err)
		case pid == child && status.Signaled():
			return fmt.Errorf("%s: %v", program, status.Signal())
		case pid == child:
			return nil
		}
	}
}

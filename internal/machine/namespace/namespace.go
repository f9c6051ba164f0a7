// Package namespace manages named network namespaces, the same that ip-netns(8) sees.
package namespace

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

const (
	dir     = "/run/netns"
	current = "/proc/thread-self/ns/net"
)

// A Namespace is a network namespace. Its netlink methods act inside it.
type Namespace struct {
	*netlink.Handle
	Name string
	file *os.File
}

var serial atomic.Int64

// New creates a namespace with nothing in it but lo, which is up. Its name is
// kind and a number.
func New(kind string) (*Namespace, error) {
	name := fmt.Sprint(kind, serial.Add(1))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, name)
	if err := unix.Mknod(path, unix.S_IFREG|0o444, 0); err != nil {
		return nil, fmt.Errorf("create %s: %w", path, err)
	}
	ns := &Namespace{Name: name}
	err := Throwaway(func() (err error) {
		if err := unix.Mount(current, path, "", unix.MS_BIND, ""); err != nil {
			return err
		}
		if ns.file, err = os.Open(path); err != nil {
			return err
		}
		if ns.Handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return ns.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
	})
	if err != nil {
		return nil, fmt.Errorf("create namespace %s: %w", name, errors.Join(err, unlink(path)))
	}
	return ns, nil
}

// Remove kills the processes in the namespace, and lets go of it.
func (ns *Namespace) Remove() error {
	ns.Close()
	return errors.Join(ns.killAll(), ns.file.Close(), unlink(ns.file.Name()))
}

// killAll goes round until it finds no process, since one may fork meanwhile.
func (ns *Namespace) killAll() error {
	self, err := ns.file.Stat()
	if err != nil {
		return err
	}
	for {
		processes, err := os.ReadDir("/proc")
		if err != nil {
			return err
		}
		found := false
		for _, p := range processes {
			// Our own main thread may be visiting, in Do.
			pid, err := strconv.Atoi(p.Name())
			if err != nil || pid == os.Getpid() {
				continue
			}
			if theirs, err := os.Stat("/proc/" + p.Name() + "/ns/net"); err == nil && os.SameFile(self, theirs) {
				found = unix.Kill(pid, unix.SIGKILL) == nil || found
			}
		}
		if !found {
			return nil
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func unlink(path string) error {
	return errors.Join(unix.Unmount(path, unix.MNT_DETACH), os.Remove(path))
}

// Fd identifies the namespace in netlink requests.
func (ns *Namespace) Fd() netlink.NsFd {
	return netlink.NsFd(ns.file.Fd())
}

// Do calls f inside the namespace, on the caller's goroutine. Sockets that f
// opens stay in the namespace; goroutines that it starts are not in it.
func (ns *Namespace) Do(f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open(current)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		// A thread that can't go home stays locked, and ends with the goroutine.
		if enter(home) == nil {
			runtime.UnlockOSThread()
		}
		home.Close()
	}()
	if err := enter(ns.file); err != nil {
		return err
	}
	return f()
}

// Start starts cmd inside the namespace, with a /sys that shows its devices.
func (ns *Namespace) Start(cmd *exec.Cmd) error {
	// A child takes its namespaces from the thread that forks it, so no helper
	// program has to run in between.
	return kernel.OnDoomedThread(func() error {
		if err := enter(ns.file); err != nil {
			return err
		}
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		if err := unix.Mount("sysfs", "/sys", "sysfs", 0, ""); err != nil {
			return fmt.Errorf("mount /sys: %w", err)
		}
		if err := unix.Mount("cgroup2", "/sys/fs/cgroup", "cgroup2", 0, ""); err != nil {
			return fmt.Errorf("mount /sys/fs/cgroup: %w", err)
		}
		return cmd.Start()
	})
}

// Throwaway calls f inside a new namespace that has no name.
func Throwaway(f func() error) error {
	return kernel.OnDoomedThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		return f()
	})
}

func enter(ns *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(ns.Fd()), unix.CLONE_NEWNET))
}

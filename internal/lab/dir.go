package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A dir is a lab's directory on the host. Nothing in it is trusted after a
// crash: whether a lab runs is told by locks, which end with their holders.
type dir string

const (
	socketName = "socket"
	lockName   = "lock"        // the owner holds a POSIX lock on it, which tells its process ID
	logName    = "machine.log" // the console; the machine inherits a BSD lock with it
)

var errRunning = errors.New("a lab is already running")

func dirOf(home string) dir {
	return dir(filepath.Join(home, "lab"))
}

func (d dir) file(name string) string {
	return filepath.Join(string(d), name)
}

// lock creates the directory and claims it until the result is closed, or
// returns errRunning.
func (d dir) lock() (*os.File, error) {
	for {
		// Whoever reaches the socket is root in the machine.
		if err := errors.Join(os.MkdirAll(string(d), 0o700), os.Chmod(string(d), 0o700)); err != nil {
			return nil, fmt.Errorf("%w\nSet VNS_HOME to a directory that you can write", err)
		}
		f, err := os.OpenFile(d.file(lockName), os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		if err := unix.FcntlFlock(f.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
			f.Close()
			if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
				return nil, errRunning
			}
			return nil, fmt.Errorf("lock %s: %w", f.Name(), err)
		}
		// The last holder may have removed the file since we opened it.
		var info unix.Stat_t
		if err := unix.Fstat(int(f.Fd()), &info); err != nil || info.Nlink > 0 {
			return f, err
		}
		f.Close()
	}
}

// owner returns the ID of the process that holds the lock, or 0.
func (d dir) owner() (int, error) {
	f, err := os.Open(d.file(lockName))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	defer f.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if err := unix.FcntlFlock(f.Fd(), unix.F_GETLK, &lock); err != nil || lock.Type == unix.F_UNLCK {
		return 0, err
	}
	if lock.Pid <= 0 {
		return 0, fmt.Errorf("the lab in %s was started in another container or on another machine; end it there", d)
	}
	return int(lock.Pid), nil
}

// openLog empties and locks the log. The caller holds the directory's lock, so
// it can only have to wait for a machine that is dying with its owner.
func (d dir) openLog() (*os.File, error) {
	f, err := os.OpenFile(d.file(logName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); err != nil {
		f.Close()
		return nil, fmt.Errorf("lock %s: %w", f.Name(), err)
	}
	return f, nil
}

// remove waits for the last of the machine, and removes the directory. It
// returns errRunning if that has an owner.
func (d dir) remove() error {
	if _, err := os.Stat(string(d)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	lock, err := d.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	log, err := d.openLog()
	if err != nil {
		return err
	}
	log.Close()
	for _, name := range []string{socketName, logName, lockName} {
		if err := os.Remove(d.file(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	// "lab" is a likely name for a user's own directory, whose files must stay.
	_ = os.Remove(string(d))
	return nil
}

// listen replaces the socket. The caller holds the lock.
func (d dir) listen() (l *net.UnixListener, err error) {
	if err := os.Remove(d.file(socketName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = d.withSocket(func(addr *net.UnixAddr) error {
		if l, err = net.ListenUnix("unix", addr); err == nil {
			l.SetUnlinkOnClose(false)
		}
		return err
	})
	return l, err
}

func (d dir) dial() (conn net.Conn, err error) {
	err = d.withSocket(func(addr *net.UnixAddr) error {
		conn, err = net.DialUnix("unix", nil, addr)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w in %s; start one with `vns lab up FILE`", ErrNotRunning, d)
	case errors.Is(err, unix.ECONNREFUSED):
		return nil, fmt.Errorf("%w in %s: the last one crashed, and %s may say why; start another with `vns lab up FILE`",
			ErrNotRunning, d, logName)
	case err != nil:
		return nil, fmt.Errorf("reach the lab in %s: %w", d, err)
	}
	return conn, nil
}

// withSocket calls f with an address for the socket that fits in the kernel's
// 108 bytes however long the directory's path is.
func (d dir) withSocket(f func(*net.UnixAddr) error) error {
	opened, err := os.Open(string(d))
	if err != nil {
		return err
	}
	defer opened.Close()
	return f(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", opened.Fd(), socketName)})
}

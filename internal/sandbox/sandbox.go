// Package sandbox runs a customer's program where it can touch nothing else: as
// root of its own namespaces, which is nobody outside them, under a seccomp filter
// and in a cgroup.
//
// No process of ours stays in a sandbox, and all that is known of one is in files
// under /run. So it outlives the daemon that started it, and the next can adopt it.
package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Yard holds one router's boxes. Routers that share a machine, as in a lab, are
// told apart by their network namespaces.
type Yard struct{ name string }

// YardHere returns that of the calling thread's network namespace.
func YardHere() (Yard, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return Yard{}, os.NewSyscallError("socket", err)
	}
	defer unix.Close(fd)
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return Yard{fmt.Sprint(yardPrefix, cookie)}, os.NewSyscallError("getsockopt", err)
}

const yardPrefix = "vns-delegates-"

func (y Yard) dir() string    { return filepath.Join("/run", y.name) }
func (y Yard) cgroup() cgroup { return cgroupRoot.child(y.name) }

// Boxes returns those that exist.
func (y Yard) Boxes() (boxes []Box) {
	entries, _ := os.ReadDir(y.dir()) // which is made with the first
	for _, e := range entries {
		boxes = append(boxes, y.Box(e.Name()))
	}
	return boxes
}

// Clear ends every sandbox, and leaves nothing of them.
func (y Yard) Clear() error {
	var errs []error
	for _, b := range y.Boxes() {
		errs = append(errs, b.Remove())
	}
	return errors.Join(append(errs, y.cgroup().remove(), os.RemoveAll(y.dir()))...)
}

// A Box is the place of one sandbox after another: their cgroup and their log.
type Box struct {
	Name string
	yard Yard
}

// Box names one, and changes nothing.
func (y Yard) Box(name string) Box { return Box{name, y} }

// The files of a box.
const (
	stateFile  = "state.json"
	outputFile = "output" // a FIFO
	logFile    = "log"
	sharedDir  = "shared" // which is [Shared] inside
	rootDir    = "root"   // a mount point
)

// Places inside a sandbox.
const (
	Shared    = "/vns"
	bundleDir = "/bundle"
)

func (b Box) file(name string) string { return filepath.Join(b.yard.dir(), b.Name, name) }
func (b Box) cgroup() cgroup          { return b.yard.cgroup().child(b.Name) }

// SharedFile is where to put a file that the sandbox can read in [Shared].
func (b Box) SharedFile(name string) string { return filepath.Join(b.file(sharedDir), name) }

// Make makes the box for a user, unless it exists.
func (b Box) Make(user int) error {
	var errs []error
	for _, dir := range []string{"..", ".", rootDir, sharedDir} {
		// The user must be able to pass, whatever the umask is.
		errs = append(errs, os.MkdirAll(b.file(dir), 0o711), os.Chmod(b.file(dir), 0o711))
	}
	if err := unix.Mkfifo(b.file(outputFile), 0o600); !errors.Is(err, fs.ErrExist) {
		errs = append(errs, err)
	}
	return errors.Join(append(errs,
		os.Chown(b.file(sharedDir), 0, user), os.Chmod(b.file(sharedDir), 0o750),
		os.Chown(b.file(outputFile), user, user), // so that it can open /dev/stdout
	)...)
}

// Kill gives the program no chance to withdraw its routes.
func (b Box) Kill() error { return b.cgroup().empty() }

// Remove ends the box's sandbox, and forgets it.
func (b Box) Remove() error {
	if err := b.cgroup().remove(); err != nil {
		return err
	}
	return os.RemoveAll(b.file("."))
}

package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// borrowed is all that a sandbox sees of the router's files, if the router has it.
var borrowed = []string{
	"/usr", "/bin", "/sbin", "/lib", "/lib64",
	"/etc/alternatives", "/etc/ld.so.cache", "/etc/iproute2", "/etc/protocols", "/etc/services",
	"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom",
}

// Routing daemons insist on users of their own. Here each is another name for root.
var ownFiles = map[string]string{
	"/etc/passwd":         "root:x:0:0::/tmp:/bin/sh\nfrr:x:0:0::/tmp:/bin/sh\nbird:x:0:0::/tmp:/bin/sh\n",
	"/etc/group":          "root:x:0:\nfrr:x:0:\nfrrvty:x:0:root,frr\nbird:x:0:\n",
	"/etc/hosts":          "127.0.0.1 localhost\n::1 localhost\n",
	"/etc/nsswitch.conf":  "passwd: files\ngroup: files\nhosts: files\n",
	"/etc/pam.d/frr":      "auth sufficient pam_permit.so\naccount sufficient pam_permit.so\n",
	"/etc/frr/vtysh.conf": "",
}

var ownLinks = map[string]string{
	"/dev/fd": "/proc/self/fd", "/dev/stdin": "fd/0", "/dev/stdout": "fd/1", "/dev/stderr": "fd/2", "/dev/shm": "/tmp", "/var/run": "/run",
}

// writable folders, and those in them, count toward the box's memory.
var writable = map[string][]string{bundleDir: nil, "/tmp": nil, "/run": {"bird", "frr"}, "/var": {"tmp/frr", "log/frr", "lib/frr", "lib/babeld"}}

// A builder goes on after a failure, and keeps the first.
type builder struct {
	root string
	err  error
}

func (b *builder) try(what string, err error) {
	if b.err == nil && err != nil {
		b.err = fmt.Errorf("setting up %s: %w", what, err)
	}
}

func (b *builder) mount(kind, dir string, flags uintptr) {
	b.try(dir, os.MkdirAll(b.root+dir, 0o755))
	b.try(dir, unix.Mount(kind, b.root+dir, kind, flags|unix.MS_NOSUID|unix.MS_NODEV, ""))
}

func (b *builder) write(path, text string) {
	b.try(path, errors.Join(os.MkdirAll(filepath.Dir(b.root+path), 0o755), os.WriteFile(b.root+path, []byte(text), 0o644)))
}

// bind passes over what the router doesn't have.
func (b *builder) bind(from, to string) {
	info, err := os.Lstat(from)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return
	case err != nil:
		b.try(to, err)
	case info.Mode()&fs.ModeSymlink != 0:
		target, err := os.Readlink(from)
		b.try(to, errors.Join(err, os.Symlink(target, b.root+to)))
		return
	case info.IsDir():
		b.try(to, os.MkdirAll(b.root+to, 0o755))
	default:
		b.write(to, "")
	}
	b.try(to, unix.Mount(from, b.root+to, "", unix.MS_BIND|unix.MS_REC, ""))
}

// makeRoot leaves the router's files behind for good.
func (o *order) makeRoot() error {
	unix.Umask(0o022)
	b := &builder{root: o.Root}
	b.try("/", unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	if b.mount("tmpfs", "/", 0); b.err != nil {
		return b.err
	}
	for path, text := range ownFiles {
		b.write(path, text)
	}
	for _, path := range borrowed {
		b.bind(path, path)
	}
	b.bind(o.Shared, Shared)

	// Of /sys, only its own devices.
	b.mount("sysfs", "/tmp", unix.MS_RDONLY|unix.MS_NOEXEC)
	for _, dir := range []string{"/class/net", "/devices/virtual/net"} {
		b.bind(b.root+"/tmp"+dir, "/sys"+dir)
	}
	b.try("/sys", unix.Unmount(b.root+"/tmp", unix.MNT_DETACH))
	b.try("/", unix.MountSetattr(unix.AT_FDCWD, b.root, unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY | unix.MOUNT_ATTR_NOSUID}))
	b.try("/", unix.MountSetattr(unix.AT_FDCWD, b.root, 0, &unix.MountAttr{Attr_clr: unix.MOUNT_ATTR_RDONLY})) // until it is whole

	b.mount("proc", "/proc", unix.MS_NOEXEC)
	b.try("/proc", unix.Mount("/dev/null", b.root+"/proc/cmdline", "", unix.MS_BIND, "")) // it may have the router's address
	for dir, inside := range writable {
		b.mount("tmpfs", dir, 0)
		for _, name := range inside {
			b.try(dir, os.MkdirAll(filepath.Join(b.root, dir, name), 0o755))
		}
	}
	for path, target := range ownLinks {
		b.try(path, os.Symlink(target, b.root+path))
	}
	b.try("/", unix.MountSetattr(unix.AT_FDCWD, b.root, 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}))

	const longestHostName = 64
	b.try("the host name", unix.Sethostname([]byte(o.Facts.Node[:min(len(o.Facts.Node), longestHostName)])))
	b.try("the root", errors.Join(os.Chdir(b.root), unix.PivotRoot(".", "."), unix.Unmount(".", unix.MNT_DETACH)))
	return b.err
}

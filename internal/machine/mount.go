package machine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// private holds the machine's own files.
const private = "/run/machine"

// furnish mounts what every machine has over the host's read-only files. It
// gives the executable, a detached mount, a path that outlasts the host's file.
func furnish(executable int, name string) (program string, err error) {
	for _, m := range []struct{ kind, dir, options string }{
		{"proc", "/proc", ""},
		{"sysfs", "/sys", ""},
		{"cgroup2", "/sys/fs/cgroup", ""},
		{"devpts", "/dev/pts", "ptmxmode=666"},
		{"tmpfs", "/dev/shm", ""},
		{"tmpfs", "/run", "mode=755"},
	} {
		if err := mount(m.kind, m.kind, m.dir, 0, m.options); err != nil {
			return "", err
		}
	}
	upper, work := private+"/tmp", private+"/work"
	program = filepath.Join(private, "bin", name)
	err = errors.Join(
		os.MkdirAll(upper, 0o755),
		unix.Chmod(upper, 0o1777),
		os.Mkdir(work, 0o755),
		mount("overlay", "overlay", "/tmp", 0, "lowerdir=/tmp,upperdir="+upper+",workdir="+work),
		os.Mkdir(filepath.Dir(program), 0o755),
		os.WriteFile(program, nil, 0o755),
		attach(executable, program),
	)
	return program, err
}

// Refresh makes the machine forget what it knew of the host's /tmp. An overlay
// assumes that the files beneath it never change, even that a missing one stays
// missing; a remount empties its cache of names.
func Refresh() error {
	return mount("", "", "/tmp", unix.MS_REMOUNT, "")
}

func mount(kind, source, dir string, flags uintptr, options string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if err := unix.Mount(source, dir, kind, flags, options); err != nil {
		return fmt.Errorf("mount %s on %s: %w", source, dir, err)
	}
	return nil
}

// detachedMount returns a bind mount of path that is not yet anywhere, and so
// can't be hidden by other mounts.
func detachedMount(path string) (int, error) {
	fd, err := unix.OpenTree(unix.AT_FDCWD, path, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	if err != nil {
		return 0, fmt.Errorf("bind %s: %w", path, err)
	}
	return fd, nil
}

// attach puts a detached mount at path.
func attach(detached int, path string) error {
	defer unix.Close(detached)
	if err := unix.MoveMount(detached, "", unix.AT_FDCWD, path, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
		return fmt.Errorf("bind onto %s: %w", path, err)
	}
	return nil
}

package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// A cgroup is a path. Ours hang from the root, not from the daemon's own, which a
// service manager empties at each restart.
type cgroup string

const cgroupRoot cgroup = kernel.CgroupRoot

func (c cgroup) child(name string) cgroup { return cgroup(filepath.Join(string(c), name)) }

// read returns nothing if the file is missing.
func (c cgroup) read(file string) string {
	text, _ := os.ReadFile(string(c.child(file)))
	return string(text)
}

func (c cgroup) write(file string, value any) error {
	f, err := os.OpenFile(string(c.child(file)), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = fmt.Fprint(f, value)
	return errors.Join(err, f.Close())
}

// Limits are those of a box.
type Limits struct {
	Weight    int // from 1 to 10000, against the yard's other boxes
	Memory    uint64
	Processes int
}

// Limit takes effect at once, and must come before [Box.Start].
func (b Box) Limit(l Limits) error {
	c := b.cgroup()
	err := os.MkdirAll(string(c), 0o755)
	for _, parent := range []cgroup{cgroupRoot, b.yard.cgroup()} {
		err = errors.Join(err, parent.write("cgroup.subtree_control", "+"+strings.Join(kernel.Controllers, " +")))
	}
	if err != nil {
		return errors.Join(kernel.CheckCgroups(), err)
	}
	_ = c.write("memory.swap.max", 0) // a kernel without swap has no such file
	return errors.Join(
		c.write("cpu.weight", l.Weight), c.write("memory.max", l.Memory), c.write("pids.max", l.Processes),
		c.write("memory.oom.group", 1), // half a routing suite would never be restarted
	)
}

// Usage returns the bytes that the box holds, and the CPU time that it has had.
func (b Box) Usage() (memory uint64, cpu time.Duration) {
	// A box that has yet to be made has used nothing.
	_, _ = fmt.Sscan(b.cgroup().read("memory.current"), &memory)
	return memory, time.Duration(b.cgroup().count("cpu.stat", "usage_usec")) * time.Microsecond
}

func (c cgroup) count(file, key string) (n int64) {
	_, rest, _ := strings.Cut("\n"+c.read(file), "\n"+key+" ")
	_, _ = fmt.Sscan(rest, &n)
	return n
}

// empty kills every process, and waits for them to end.
func (c cgroup) empty() error {
	for pause := time.Millisecond; c.count("cgroup.events", "populated") != 0; pause += pause / 4 {
		if pause > 10*time.Second {
			return fmt.Errorf("the processes in %s don't end", c)
		}
		if err := c.write("cgroup.kill", 1); err != nil {
			return err
		}
		time.Sleep(pause)
	}
	return nil
}

func (c cgroup) remove() error {
	if err := c.empty(); err != nil {
		return err
	}
	if err := unix.Rmdir(string(c)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Sweep removes every yard's empty cgroups. Unlike all else, they outlast a lab
// that runs on the host's kernel.
func Sweep() {
	for _, pattern := range []string{"*/*", "*"} {
		paths, _ := filepath.Glob(string(cgroupRoot.child(yardPrefix + pattern)))
		for _, path := range paths {
			_ = unix.Rmdir(path) // which spares those in use
		}
	}
}

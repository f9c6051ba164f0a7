// Package disk is the disk that an appliance has booted from.
package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The partitions.
const (
	bios = 1 + iota
	boot
	slotA
	slotB
	data

	sectorSize = 512
)

// A Disk is the directory that sysfs has for one.
type Disk string

// Option returns what the boot loader has told the kernel under a name.
func Option(name string) (value string, given bool) {
	line, _ := os.ReadFile("/proc/cmdline") // without it, nothing is given
	for _, word := range slices.Backward(strings.Fields(string(line))) {
		if key, value, _ := strings.Cut(word, "="); key == name {
			return value, true
		}
	}
	return "", false
}

// Slot returns the one that runs, a or b, or "" on any other machine.
func Slot() string {
	slot, _ := Option("vns.slot")
	return slot
}

// Booted returns the disk that has the root.
func Booted() (Disk, error) {
	if Slot() == "" {
		return "", errors.New("this machine does not run the appliance's image")
	}
	partition, err := sysfsOf("/", func(s unix.Stat_t) uint64 { return s.Dev })
	return Disk(filepath.Dir(partition)), err
}

func sysfsOf(path string, device func(unix.Stat_t) uint64) (string, error) {
	var s unix.Stat_t
	if err := unix.Stat(path, &s); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(device(s)), unix.Minor(device(s))))
}

// number returns 0 for a file that is missing.
func (d Disk) number(file string) int64 {
	text, _ := os.ReadFile(filepath.Join(string(d), file))
	n, _ := strconv.ParseInt(string(bytes.TrimSpace(text)), 10, 64)
	return n
}

// Device is the disk's file in /dev.
func (d Disk) Device() string { return "/dev/" + filepath.Base(string(d)) }

// Size is in bytes.
func (d Disk) Size() int64 { return d.number("size") * sectorSize }

func (d Disk) start() int64 { return d.number("start") * sectorSize }

// partition follows the kernel's names: sda1, but nvme0n1p1.
func (d Disk) partition(n int) Disk {
	name := filepath.Base(string(d))
	if last := name[len(name)-1]; last >= '0' && last <= '9' {
		name += "p"
	}
	return Disk(filepath.Join(string(d), name+strconv.Itoa(n)))
}

// Slot returns the partition of slot a or b.
func (d Disk) Slot(name string) Disk {
	if name == "a" {
		return d.partition(slotA)
	}
	return d.partition(slotB)
}

// run returns an error that quotes the tool.
func run(input, tool string, args ...string) error {
	cmd := exec.Command(tool, args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", tool, err, bytes.TrimSpace(out))
	}
	return nil
}

// Mounted calls f with a volume's directory.
func Mounted(device, kind string, flags uintptr, f func(dir string) error) error {
	dir, err := os.MkdirTemp("/run", "vns-volume-")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	if err := unix.Mount(device, dir, kind, flags|unix.MS_NODEV|unix.MS_NOEXEC|unix.MS_NOSUID, ""); err != nil {
		return fmt.Errorf("mounting %s: %w", device, err)
	}
	return errors.Join(f(dir), unix.Unmount(dir, unix.MNT_DETACH))
}

// WithBoot calls f with the boot partition's directory. That is mounted only meanwhile,
// since FAT has no journal.
func (d Disk) WithBoot(f func(dir string) error) error {
	return Mounted(d.partition(boot).Device(), "vfat", unix.MS_NOATIME|unix.MS_SYNCHRONOUS, f)
}

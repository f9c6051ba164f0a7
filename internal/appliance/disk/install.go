package disk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const leastData = 64 << 20

// Other returns a disk that d can be installed on.
func (d Disk) Other(device string) (Disk, error) {
	dir, err := sysfsOf(device, func(s unix.Stat_t) uint64 {
		if s.Mode&unix.S_IFMT != unix.S_IFBLK {
			return 0
		}
		return s.Rdev
	})
	to, least := Disk(dir), d.partition(data).start()+leastData+1<<20
	switch {
	case err != nil:
		return "", fmt.Errorf("%s is not a disk; `lsblk` lists them", device)
	case to.number("partition") != 0:
		return "", fmt.Errorf("%s is a partition; name the whole disk, %s", device, Disk(filepath.Dir(dir)).Device())
	case to == d:
		return "", fmt.Errorf("%s is the disk that this runs from; `lsblk` lists the others", device)
	case to.Size() < least:
		return "", fmt.Errorf("%s has %d MiB, and the appliance needs %d; choose another", device, to.Size()>>20, least>>20)
	case to.number("queue/logical_block_size") != sectorSize:
		return "", fmt.Errorf("%s does not have sectors of %d bytes; choose another", device, sectorSize)
	}
	return to, nil
}

// Model may be empty.
func (d Disk) Model() string {
	text, _ := os.ReadFile(filepath.Join(string(d), "device/model"))
	return strings.TrimSpace(string(text))
}

// Install gives another disk the boot loader and the running slot, and none of the state.
// It has tidy change the new boot partition.
func (d Disk) Install(to Disk, tidy func(bootDir string) error) error {
	// Partitions get new GUIDs, by which a boot finds its own disk.
	table := []byte("label: gpt\n")
	for n, kind := range []string{"21686148-6449-6E6F-744E-656564454649, name=vns-bios", "uefi, name=vns-boot", "linux, name=vns-a", "linux, name=vns-b"} {
		p := d.partition(n + 1)
		table = fmt.Appendf(table, "start=%d, size=%d, type=%s\n", p.number("start"), p.number("size"), kind)
	}
	table = fmt.Appendf(table, "start=%d, type=linux, name=vns-data\n", d.partition(data).number("start"))
	if err := run(string(table), "sfdisk", "--lock", "--wipe=always", "--wipe-partitions=always", to.Device()); err != nil {
		return err
	} else if err := errors.Join(run("", "udevadm", "settle"), d.copyTo(to)); err != nil {
		return err
	}
	return to.WithBoot(func(dir string) error {
		_, err := changeEnv(dir, Env{"slot": "a", "try": "", "troubles": "", "wipe": ""})
		return errors.Join(err, tidy(dir))
	})
}

func (d Disk) copyTo(to Disk) error {
	const bootCode, blank = 440, 1 << 20
	for _, piece := range []struct {
		from, to string
		size     int64
	}{
		{"/dev/zero", to.partition(data).Device(), blank},
		{"/dev/zero", to.partition(slotB).Device(), blank},
		{d.Slot(Slot()).Device(), to.partition(slotA).Device(), d.Slot(Slot()).Size()},
		{d.partition(boot).Device(), to.partition(boot).Device(), d.partition(boot).Size()},
		{d.partition(bios).Device(), to.partition(bios).Device(), d.partition(bios).Size()},
		{d.Device(), to.Device(), bootCode},
	} {
		if err := copyDevice(piece.from, piece.to, piece.size); err != nil {
			return fmt.Errorf("writing %s: %w", piece.to, err)
		}
	}
	return run("", "udevadm", "settle") // it reads the table again after the last
}

func copyDevice(from, to string, size int64) error {
	r, err := os.Open(from)
	if err != nil {
		return err
	}
	defer r.Close()
	w, err := os.OpenFile(to, os.O_WRONLY|unix.O_EXCL, 0)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(struct{ io.Writer }{w}, io.LimitReader(r, size), make([]byte, 1<<20))
	return errors.Join(err, w.Sync(), w.Close())
}

package disk

import (
	"errors"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"
)

// MountData grows the data partition to the end of the disk, and makes its file system
// if it has none or is to be wiped. Each step can be cut short, and done again.
func (d Disk) MountData(dir string, wipe bool) error {
	if s := new(unix.Statfs_t); unix.Statfs(dir, s) == nil && s.Type == unix.EXT4_SUPER_MAGIC {
		return nil
	}
	const slack = 4 << 20 // for alignment, and GPT's copy
	p := d.partition(data)
	if p.start()+p.Size()+slack < d.Size() {
		sfdisk := func(input string, args ...string) error {
			return run(input, "sfdisk", append(args, "--lock", "--no-reread", "--no-tell-kernel", d.Device())...)
		}
		if err := errors.Join(sfdisk("", "--relocate", "gpt-bak-std"), sfdisk(", +\n", "-N", fmt.Sprint(data)), run("", "partx", "--update", d.Device()), run("", "udevadm", "settle")); err != nil {
			return err
		}
	}
	blank, err := p.isBlank()
	if err == nil && (blank || wipe) {
		err = run("", "mke2fs", "-qF", "-t", "ext4", "-T", "default", "-i", "262144", "-L", "vns-data", p.Device())
	} else if err == nil {
		if err = check("-p", p); err != nil {
			err = check("-y", p) // nobody is there to ask, and the files have checksums
		}
	}
	if err != nil {
		return err
	} else if err := unix.Mount(p.Device(), dir, "ext4", unix.MS_NOATIME|unix.MS_NODEV|unix.MS_NOSUID, ""); err != nil {
		return fmt.Errorf("mounting %s: %w", p.Device(), err)
	}
	return run("", "resize2fs", p.Device())
}

func check(how string, p Disk) error {
	err := run("", "e2fsck", how, p.Device())
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() < 4 { // it has mended all
		return nil
	}
	return err
}

// isBlank looks at the superblock, which mke2fs writes last. One that is merely damaged is not blank.
func (d Disk) isBlank() (bool, error) {
	f, err := os.Open(d.Device())
	if err != nil {
		return false, err
	}
	defer f.Close()
	var superblock [1024]byte
	_, err = f.ReadAt(superblock[:], 1024)
	return superblock == [1024]byte{}, err
}

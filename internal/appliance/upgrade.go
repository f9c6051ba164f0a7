package appliance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/appliance/disk"
	"github.com/vns-router/vns/internal/appliance/release"
	"github.com/vns-router/vns/internal/version"
)

const imageKeys = "/usr/share/vns/upgrade_keys"

// Slot returns the one that this machine runs, a or b, and whether its next boot would go
// back to the other. It is empty unless the machine is an appliance.
func Slot() (name string, onTrial bool) {
	_, trial := disk.Option("vns.trial")
	return disk.Slot(), trial && !exists(keptMark)
}

// Sign makes an upgrade bundle of a root file system that has this very program.
func Sign(w io.Writer, root *os.File, keyFile string) error {
	key, err := readKey(keyFile)
	if err != nil {
		return err
	}
	var magic [4]byte
	if _, _ = root.ReadAt(magic[:], 0); string(magic[:]) != "hsqs" {
		return fmt.Errorf("%s is no SquashFS file system; give a slot's, as `make image` builds it", root.Name())
	}
	return release.Write(w, root, version.This(), key)
}

// CheckBundle returns the version that a bundle claims, if it is whole. Only an appliance knows whom to believe.
func CheckBundle(r io.Reader) (string, error) {
	b, err := release.Open(r)
	if err != nil {
		return "", err
	}
	return b.Version, b.CopyRoot(io.Discard)
}

// Upgrade writes a bundle to the idle slot, and returns that. The next boot tries it once.
func Upgrade(ctx context.Context, r io.Reader) (slot string, err error) {
	d, err := disk.Booted()
	if err != nil {
		return "", fmt.Errorf("%w; upgrade its package instead", err)
	}
	running, onTrial := Slot()
	if slot = map[string]string{"a": "b", "b": "a"}[running]; onTrial {
		return "", errors.New("the running slot is still on trial, and the other is the way back; wait until `vns version` shows it kept")
	}
	b, err := release.Open(r)
	if err == nil {
		err = b.Verify(upgradeKeys())
	}
	if err != nil {
		return "", err
	} else if room := d.Slot(slot).Size(); b.Size > room {
		return "", fmt.Errorf("the bundle has %d MiB, and a slot holds %d", b.Size>>20, room>>20)
	}

	f, err := os.OpenFile(d.Slot(slot).Device(), os.O_RDWR|unix.O_EXCL, 0)
	if errors.Is(err, unix.EBUSY) {
		return "", errors.New("another upgrade is under way; wait for it to end")
	} else if err != nil {
		return "", err
	}
	defer f.Close()
	if _, err := d.Env(disk.Env{"try": ""}); err != nil {
		return "", err
	} else if err := fillSlot(f, b); err != nil {
		return "", err
	}
	var before []string
	for kind, all := range troubles(ctx) {
		if kind != converging {
			before = append(before, fmt.Sprint(kind, ":", len(all)))
		}
	}
	_, err = d.Env(disk.Env{"try": slot, "troubles": strings.Join(before, ",")})
	return slot, err
}

// fillSlot writes the superblock last, so that not even a boot loader which has run out of
// slots can start what has not passed.
func fillSlot(f *os.File, b *release.Bundle) error {
	head := &heldBack{head: make([]byte, 0, 4096), rest: f}
	_, err := f.Write(make([]byte, cap(head.head)))
	if err := errors.Join(err, f.Sync()); err != nil {
		return err
	} else if err := errors.Join(b.CopyRoot(head), f.Sync()); err != nil {
		return err
	}
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) // or else this checks only the cache
	if b.Check(io.MultiReader(bytes.NewReader(head.head), io.NewSectionReader(f, int64(cap(head.head)), b.Size))) != nil {
		return fmt.Errorf("%s does not keep what is written to it; replace the disk", f.Name())
	}
	_, err = f.WriteAt(head.head, 0)
	return errors.Join(err, f.Sync())
}

type heldBack struct {
	head []byte
	rest io.Writer
}

func (h *heldBack) Write(p []byte) (int, error) {
	held := min(len(p), cap(h.head)-len(h.head))
	h.head = append(h.head, p[:held]...)
	n, err := h.rest.Write(p[held:])
	return held + n, err
}

func upgradeKeys() []byte {
	if s := lastStart(); s != nil && s.Setup != nil && s.Setup.UpgradeKeys != nil {
		return []byte(strings.Join(s.Setup.UpgradeKeys, "\n"))
	}
	keys, _ := os.ReadFile(imageKeys) // without them, nothing passes
	return keys
}

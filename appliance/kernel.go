// Package appliance provides what a VNS router boots: Debian's 6.12 kernel.
package appliance

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/tool"
)

const (
	series = "6.12"

	// cacheName carries the version of the cache's layout. Change it whenever
	// unpack would make something else of the same package.
	cacheName = "kernel-v1"
)

// Kernel returns a directory that holds the kernel as vmlinuz, and its
// networking modules, indexed for modprobe, under lib/modules.
//
// The kernel comes from the Debian package file deb or, if that is empty,
// through this machine's apt. It is unpacked once, into the user's cache, with
// a line on progress for each slow step.
func Kernel(ctx context.Context, deb string, progress io.Writer) (string, error) {
	dir, err := cacheEntry(deb)
	if err != nil {
		return "", err
	}
	if exists(dir) {
		return dir, nil
	}
	held, err := lock(ctx, filepath.Dir(dir), progress)
	if err != nil {
		return "", fmt.Errorf("kernel cache: %w; set XDG_CACHE_HOME to a directory that you can write", err)
	}
	defer held.Close()
	if exists(dir) {
		return dir, nil
	}
	return dir, fill(ctx, dir, deb, progress)
}

// cacheEntry returns the directory in which the kernel from deb belongs.
func cacheEntry(deb string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("nowhere to keep the kernel: %w", err)
	}
	if deb == "" {
		return filepath.Join(cache, "vns", cacheName, series), nil
	}
	f, err := os.Open(deb)
	if err != nil {
		return "", fmt.Errorf("kernel package: %w", err)
	}
	defer f.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, f); err != nil {
		return "", fmt.Errorf("kernel package: %w", err)
	}
	return filepath.Join(cache, "vns", cacheName, fmt.Sprintf("%.8x", sum.Sum(nil))), nil
}

// fill makes dir appear whole or not at all. The caller holds the lock.
func fill(ctx context.Context, dir, deb string, progress io.Writer) error {
	depmod, err := findDepmod()
	if err != nil {
		return err
	}
	// The name is fixed, so that what a killed run left is cleared by the next.
	work := filepath.Join(filepath.Dir(dir), "partial")
	if err := errors.Join(os.RemoveAll(work), os.Mkdir(work, 0o755)); err != nil {
		return err
	}
	defer os.RemoveAll(work)

	if deb == "" {
		if deb, err = download(ctx, work, progress); err != nil {
			return err
		}
	}
	fmt.Fprintf(progress, "Unpacking %s into %s\n", filepath.Base(deb), dir)
	tree := filepath.Join(work, "tree")
	release, err := unpack(ctx, deb, tree)
	if err != nil {
		return fmt.Errorf("%s: %w", deb, err)
	}
	if _, err := tool.Run(ctx, tree, depmod, "--basedir", tree, release); err != nil {
		return err
	}
	return os.Rename(tree, dir)
}

// lock creates dir and holds it against other processes until the result is closed.
func lock(ctx context.Context, dir string, progress io.Writer) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	// A blocking flock could not be interrupted.
	for first := true; ctx.Err() == nil; first = false {
		err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return f, nil
		}
		if !errors.Is(err, unix.EWOULDBLOCK) {
			f.Close()
			return nil, fmt.Errorf("lock %s: %w", dir, err)
		}
		if first {
			fmt.Fprintln(progress, "Waiting for another process that is fetching the kernel")
		}
		time.Sleep(100 * time.Millisecond)
	}
	f.Close()
	return nil, ctx.Err()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

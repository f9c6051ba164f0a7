package appliance

import (
	"archive/tar"
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/ulikunitz/xz"
)

var errNotKernel = errors.New("not a Debian package with a kernel in it; use one named like linux-image-" +
	series + ".N+deb13-amd64, of about 100 MB")

// wanted matches what is kept of lib/modules: the indexes, and the modules that
// are of use without hardware. That is a tenth of the package.
var wanted = regexp.MustCompile(`^lib/modules/[^/]+/(modules\.[a-z.]+$|kernel/(` +
	`(arch/x86/crypto|crypto|lib|net|fs/(9p|netfs|overlayfs))/|` +
	`drivers/net/((bonding|ipvlan|vxlan|wireguard)/|[^/]+$)))`)

// unpack extracts the kernel and its wanted modules from the package deb into
// dir, and returns the kernel's release.
func unpack(ctx context.Context, deb, dir string) (release string, err error) {
	f, err := os.Open(deb)
	if err != nil {
		return "", err
	}
	defer f.Close()
	files, err := contents(bufio.NewReader(f))
	if err != nil {
		return "", err
	}
	for ctx.Err() == nil {
		h, err := files.Next()
		switch {
		case errors.Is(err, io.EOF) && release == "":
			return "", errNotKernel
		case errors.Is(err, io.EOF):
			return release, nil
		case err != nil:
			return "", fmt.Errorf("the package is damaged (%w); download it again", err)
		case h.Typeflag != tar.TypeReg:
			continue
		}
		name := strings.TrimPrefix(path.Clean(h.Name), "usr/")
		if r, ok := strings.CutPrefix(name, "boot/vmlinuz-"); ok {
			release, name = r, "vmlinuz"
		} else if !wanted.MatchString(name) {
			continue
		}
		if err := extract(filepath.Join(dir, name), files); err != nil {
			return "", fmt.Errorf("unpack %s: %w", name, err)
		}
	}
	return "", ctx.Err()
}

// contents finds a package's files. See deb(5) and ar(5).
func contents(r io.Reader) (*tar.Reader, error) {
	var magic [8]byte
	if _, err := io.ReadFull(r, magic[:]); err != nil || string(magic[:]) != "!<arch>\n" {
		return nil, errNotKernel
	}
	for {
		var header [60]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return nil, errNotKernel
		}
		size, err := strconv.ParseInt(strings.TrimSpace(string(header[48:58])), 10, 64)
		if err != nil {
			return nil, errNotKernel
		}
		switch strings.TrimRight(string(header[:16]), " /") {
		case "data.tar":
			return tar.NewReader(io.LimitReader(r, size)), nil
		case "data.tar.xz":
			data, err := xz.NewReader(io.LimitReader(r, size))
			if err != nil {
				return nil, errNotKernel
			}
			return tar.NewReader(data), nil
		}
		if _, err := io.CopyN(io.Discard, r, size+size%2); err != nil {
			return nil, errNotKernel
		}
	}
}

// extract writes a file, decompressed: an emulated CPU would take seconds over that at each boot.
func extract(name string, r io.Reader) (err error) {
	name, compressed := strings.CutSuffix(name, ".xz")
	if compressed {
		if r, err = xz.NewReader(bufio.NewReader(r)); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, r)
	return errors.Join(err, f.Close())
}

// findDepmod also looks where an ordinary user's PATH does not.
func findDepmod() (string, error) {
	for _, name := range []string{"depmod", "/usr/sbin/depmod", "/sbin/depmod"} {
		if found, err := exec.LookPath(name); err == nil {
			return found, nil
		}
	}
	return "", errors.New("depmod is needed to index the kernel's modules; install the package kmod")
}

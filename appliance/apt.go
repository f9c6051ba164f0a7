package appliance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/vns-router/vns/internal/tool"
)

const byHand = "get Debian's linux-image-" + series + ".*-amd64 package, and name the file with --kernel or $VNS_KERNEL"

// Debian 12 offers the series beside its own kernel; in Debian 13 it is the default.
var metapackages = []string{"linux-image-" + series + "-amd64", "linux-image-amd64"}

var imageDependency = regexp.MustCompile(`Depends: (linux-image-` + regexp.QuoteMeta(series) + `\.\S+)`)

// download fetches the kernel's package into dir, and returns the file's name.
func download(ctx context.Context, dir string, progress io.Writer) (string, error) {
	if _, err := exec.LookPath("apt-get"); err != nil {
		return "", errors.New("this machine has no apt-get to fetch the kernel with; " + byHand)
	}
	if deb, err := (apt{dir: dir}).download(ctx, progress); err == nil || ctx.Err() != nil {
		return deb, err
	}

	// The machine's package lists may be empty or stale. Private ones need no
	// root, and change nothing that the administrator will see.
	fmt.Fprintln(progress, "Fetching current package lists")
	lists := filepath.Join(dir, "lists")
	if err := os.MkdirAll(filepath.Join(lists, "partial"), 0o755); err != nil {
		return "", err
	}
	fresh := apt{dir, []string{"-o", "Dir::State::Lists=" + lists, "-o", "Dir::Cache=" + dir}}
	// One broken source fails the update, though the kernel may be in another.
	_, updateErr := fresh.run(ctx, "apt-get", "update", "--error-on=any")
	deb, err := fresh.download(ctx, progress)
	if err != nil {
		return "", fmt.Errorf("cannot fetch the kernel: %w\nMend apt's sources, or %s", errors.Join(err, updateErr), byHand)
	}
	return deb, nil
}

// An apt runs the machine's package tools in a directory.
type apt struct {
	dir     string
	options []string
}

func (a apt) run(ctx context.Context, name string, args ...string) ([]byte, error) {
	return tool.Run(ctx, a.dir, name, slices.Concat(a.options, args)...)
}

func (a apt) download(ctx context.Context, progress io.Writer) (string, error) {
	for _, meta := range metapackages {
		out, err := a.run(ctx, "apt-cache", "depends", meta)
		match := imageDependency.FindSubmatch(out)
		if err != nil || match == nil {
			continue
		}
		name := string(match[1])
		fmt.Fprintf(progress, "Downloading %s (about 100 MB, once)\n", name)
		if _, err := a.run(ctx, "apt-get", "download", name); err != nil {
			return "", err
		}
		entries, err := os.ReadDir(a.dir)
		if err != nil {
			return "", err
		}
		for _, e := range entries {
			if filepath.Ext(e.Name()) == ".deb" {
				return filepath.Join(a.dir, e.Name()), nil
			}
		}
	}
	return "", errors.New("apt offers no Debian kernel of the " + series + " series")
}

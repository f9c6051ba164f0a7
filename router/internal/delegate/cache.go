package delegate

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/singleflight"

	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/bundle"
)

//go:embed preset
var presets embed.FS

// A cache keeps bundles on disk by hash, so a router can boot without the controller.
type cache struct {
	dir      string
	fetch    func(ctx context.Context, hash string) ([]byte, error)
	fetching singleflight.Group
}

// read returns a bundle, from the controller if the disk lacks it or has spoilt it.
func (c *cache) read(ctx context.Context, hash string) ([]byte, error) {
	archive, err, _ := c.fetching.Do(hash, func() (any, error) {
		path := filepath.Join(c.dir, filepath.Base(hash))
		if archive, _ := os.ReadFile(path); bundle.Hash(archive) == hash {
			return archive, nil
		}
		archive, err := c.fetch(ctx, hash)
		if err == nil && bundle.Hash(archive) != hash {
			err = errors.New("it came damaged")
		}
		if err == nil {
			err = errors.Join(os.MkdirAll(c.dir, 0o700), atomicfile.Write(path, archive))
		}
		return archive, err
	})
	if err != nil {
		return nil, fmt.Errorf("fetching a bundle: %w", err)
	}
	return archive.([]byte), nil
}

func (c *cache) has(hash string) bool {
	_, err := os.Stat(filepath.Join(c.dir, filepath.Base(hash)))
	return err == nil
}

// archive is empty for a job without a bundle.
func (c *cache) archive(ctx context.Context, j *job) (_ io.Reader, err error) {
	var archive []byte
	if j.isPreset() {
		files, _ := fs.Sub(presets, "preset/"+string(j.node.VPN.Routing)) // the path is valid
		archive, err = bundle.PackFS(files)
	} else if j.Bundle != "" {
		archive, err = c.read(ctx, j.Bundle)
	}
	return bytes.NewReader(archive), err
}

// prune tries again next time for any that it can't remove.
func (c *cache) prune(kept map[string]bool) {
	files, _ := os.ReadDir(c.dir)
	for _, f := range files {
		if hash, _, _ := strings.Cut(f.Name(), "."); !kept[hash] {
			_ = os.Remove(filepath.Join(c.dir, f.Name()))
		}
	}
}

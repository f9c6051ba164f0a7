package bgp

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vns-router/vns/internal/statefile"
)

const format = 1

// stored is what lets the next daemon make the same choices for a VPN before it has
// heard from anybody.
type stored struct {
	VPN   string                `json:"vpn"`
	Sites map[string]storedSite `json:"sites"`
	Views map[string]view       `json:"nodes"`
}

type storedSite struct {
	Node   string `json:"node"`
	Routes table  `json:"routes"`
}

func pathIn(dir string, id uint16) string { return filepath.Join(dir, fmt.Sprint(id, ".json")) }

func readAll(dir string) (map[uint16]stored, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	all := make(map[uint16]stored)
	for _, e := range entries {
		id, err := strconv.ParseUint(strings.TrimSuffix(e.Name(), ".json"), 10, 16)
		if err != nil {
			continue
		}
		path := pathIn(dir, uint16(id))
		if all[uint16(id)], err = statefile.Read[stored](path, format); errors.Is(err, statefile.ErrDamaged) {
			slog.Warn("BGP routes will be learned afresh", "file", path, "err", err)
		} else if err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (c *customer) save() {
	c.saving.Lock()
	defer c.saving.Unlock()
	c.mu.Lock()
	state, dirty := stored{c.name, make(map[string]storedSite), make(map[string]view)}, c.dirty
	for name, s := range c.sites {
		state.Sites[name] = storedSite{s.Node, s.table}
	}
	for _, n := range c.nodes {
		state.Views[n.Name] = (*c.surveyed.Load())[n.Transit.Table]
	}
	c.dirty = false
	c.mu.Unlock()
	if !dirty {
		return
	}
	if err := statefile.Write(pathIn(c.speaker.dir, c.id), format, state); err != nil {
		slog.Warn("storing BGP routes", "vpn", c.name, "err", err)
	}
}

// Package statefile keeps a router's state on disk, as JSON with a format and a checksum.
package statefile

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/vns-router/vns/internal/atomicfile"
)

// The checksum catches damage that leaves valid JSON, which could be a plan that
// cuts the router off, or crashes it at every start.
type file struct {
	Format int             `json:"format"`
	Sum    string          `json:"sha256"`
	State  json.RawMessage `json:"state"`
}

// ErrDamaged is what Read returns for a file that Write did not leave so.
var ErrDamaged = errors.New("the file is damaged")

// Read returns the zero state if there is no file.
func Read[State any](path string, format int) (s State, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return s, err
	}
	var f file
	switch err := json.Unmarshal(data, &f); {
	case f.Format > format:
		return s, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade vns", path, f.Format, format)
	case err != nil || f.Format != format || f.Sum != sum(f.State) || json.Unmarshal(f.State, &s) != nil:
		return *new(State), ErrDamaged
	}
	return s, nil
}

// Write returns once the state is on disk. A crash leaves the old or the new.
func Write(path string, format int, state any) error {
	body, err := json.Marshal(state)
	if err != nil {
		return err
	}
	data, err := json.Marshal(file{format, sum(body), body})
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}

func sum(data []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(data))
}

package holder

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/vns-router/vns/internal/atomicfile"
)

const fileFormat = 1

// The checksum catches damage that leaves valid JSON, which could be a plan that
// cuts the router off, or crashes it at every start.
type file struct {
	Format int             `json:"format"`
	Sum    string          `json:"sha256"`
	State  json.RawMessage `json:"state"`
}

var errDamaged = errors.New("the file is damaged")

// read returns the zero state if there is no file.
func read(path string) (s state, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return s, err
	}
	var f file
	switch err := json.Unmarshal(data, &f); {
	case f.Format > fileFormat:
		return s, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade vns", path, f.Format, fileFormat)
	case err != nil || f.Format != fileFormat || f.Sum != sum(f.State) || json.Unmarshal(f.State, &s) != nil:
		return state{}, errDamaged
	}
	return s, nil
}

func write(path string, s state) error {
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	data, err := json.Marshal(file{fileFormat, sum(body), body})
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}

func sum(data []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(data))
}

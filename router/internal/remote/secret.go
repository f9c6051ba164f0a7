package remote

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"

	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/internal/wireguard/device"
)

const secretFormat = 1

// A secret is what all of a router's keys for remote users come from. Users' files have
// the public ones, so they must outlast reboots.
type secret struct {
	Bytes []byte `json:"secret"`
}

// loadSecret makes one if there is none.
func loadSecret(path string) (secret, error) {
	s, err := statefile.Read[secret](path, secretFormat)
	if errors.Is(err, statefile.ErrDamaged) {
		slog.Error("the keys for remote users are lost; `vns peer list` gives the new ones", "file", path, "err", err)
	} else if err != nil || s.Bytes != nil {
		return s, err
	}
	s.Bytes = make([]byte, sha256.Size)
	rand.Read(s.Bytes)
	if err := statefile.Write(path, secretFormat, s); err != nil {
		return secret{}, fmt.Errorf("it can't store its key (%w); make room on its disk", err)
	}
	return s, nil
}

// keyOf goes by names, which outlast numbers. No name has a slash.
func (s secret) keyOf(vpn, node string) (key device.Key, err error) {
	raw, err := hkdf.Key(sha256.New, s.Bytes, nil, "vns remote users/"+vpn+"/"+node, len(key))
	copy(key[:], raw)
	return key, err
}

package ipsec

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"time"

	"github.com/vns-router/vns/internal/keying"
)

const (
	protocolVersion  = 1
	agreementTimeout = 30 * time.Second
	maxBatch         = 256 // tunnels in one agreement

	// Labels for private use begin with this word (RFC 5705 §4).
	exporterLabel = "EXPERIMENTAL vns esp"
	keyBytes      = 32 + 4 // AES-256, and a salt (RFC 4106 §8.1)
)

var protocol = keying.Protocol{Version: protocolVersion, MaxBatch: maxBatch}

// A session is the TLS connection of one agreement.
type session struct{ *keying.Session[entry] }

type entry struct {
	tunnelName
	SPI     uint32 `json:"spi,omitzero"` // with which the sender receives
	Refused string `json:"refused,omitzero"`

	Tags    tags     `json:"tags,omitzero"`      // with which the sender sends
	TagSPIs []uint32 `json:"tag_spis,omitempty"` // with which it receives the other's tags, in rising order
}

func newSession(ctx context.Context, conn *tls.Conn) *session {
	return &session{keying.NewSession[entry](ctx, protocol, conn)}
}

// key exports the key of one SA (RFC 8446 §7.5). Its context is the VPN-ID, the
// sending and the receiving node, the class's tag and the SPI.
func (s *session) key(direction tunnelName, tag uint8, spi uint32) ([]byte, error) {
	purpose := binary.BigEndian.AppendUint16(nil, direction.ID)
	for _, node := range []string{direction.From, direction.To} {
		purpose = append(binary.BigEndian.AppendUint16(purpose, uint16(len(node))), node...)
	}
	purpose = binary.BigEndian.AppendUint32(append(purpose, tag), spi)
	return s.Export(exporterLabel, purpose, keyBytes)
}

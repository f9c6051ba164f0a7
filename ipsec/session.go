package ipsec

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"
)

const (
	protocolVersion  = 1
	agreementTimeout = 30 * time.Second
	maxBatch         = 256     // tunnels in one agreement
	maxSessionBytes  = 2 << 20 // that one end may send

	// Labels for private use begin with this word (RFC 5705 §4).
	exporterLabel = "EXPERIMENTAL vns esp"
	keyBytes      = 32 + 4 // AES-256, and a salt (RFC 4106 §8.1)
)

// A session is the TLS connection of one agreement. It carries lines of JSON.
type session struct {
	conn    *tls.Conn
	decoder *json.Decoder
	stop    func() bool
}

type message struct {
	Version int     `json:"version"`
	Tunnels []entry `json:"tunnels"`
}

type entry struct {
	tunnelName
	SPI     uint32 `json:"spi,omitzero"` // with which the sender receives
	Refused string `json:"refused,omitzero"`

	Tags    tags     `json:"tags,omitzero"`      // with which the sender sends
	TagSPIs []uint32 `json:"tag_spis,omitempty"` // with which it receives the other's tags, in rising order
}

func newSession(ctx context.Context, conn *tls.Conn) *session {
	return &session{
		conn:    conn,
		decoder: newDecoder(conn),
		stop:    context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) }),
	}
}

func newDecoder(r io.Reader) *json.Decoder {
	return json.NewDecoder(io.LimitReader(r, maxSessionBytes))
}

func (s *session) close() {
	s.stop()
	_ = s.conn.Close()
}

func (s *session) write(entries []entry) error {
	return json.NewEncoder(s.conn).Encode(message{protocolVersion, entries})
}

func (s *session) read() ([]entry, error) {
	var m message
	switch err := s.decoder.Decode(&m); {
	case err != nil:
		return nil, fmt.Errorf("reading from the far router: %w", err)
	case m.Version != protocolVersion:
		return nil, fmt.Errorf("the far router speaks version %d of the key protocol, and this one %d", m.Version, protocolVersion)
	case len(m.Tunnels) > maxBatch:
		return nil, fmt.Errorf("the far router sent %d tunnels at once, and the limit is %d", len(m.Tunnels), maxBatch)
	}
	return m.Tunnels, nil
}

// key exports the key of one SA (RFC 8446 §7.5). Its context is the VPN-ID, the
// sending and the receiving node, the class's tag and the SPI.
func (s *session) key(direction tunnelName, tag uint8, spi uint32) ([]byte, error) {
	purpose := binary.BigEndian.AppendUint16(nil, direction.ID)
	for _, node := range []string{direction.From, direction.To} {
		purpose = append(binary.BigEndian.AppendUint16(purpose, uint16(len(node))), node...)
	}
	purpose = binary.BigEndian.AppendUint32(append(purpose, tag), spi)
	state := s.conn.ConnectionState()
	return state.ExportKeyingMaterial(exporterLabel, purpose, keyBytes)
}

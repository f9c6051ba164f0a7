package wireguard

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/wireguard/device"
)

const (
	protocolVersion  = 1
	agreementTimeout = 45 * time.Second
	maxBatch         = 32      // tunnels in one agreement
	maxSessionBytes  = 2 << 20 // that one end may send

	// Labels for private use begin with this word (RFC 5705 §4).
	exporterLabel = "EXPERIMENTAL vns wireguard"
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

// An entry is what the sender has to say of one tunnel.
type entry struct {
	tunnelName
	Refused string `json:"refused,omitzero"`

	Wanted tags       `json:"wanted,omitzero"`
	Renew  bool       `json:"renew,omitzero"` // no lane is to be kept
	Held   []heldLane `json:"held,omitempty"` // that it sends on
	Made   []madeLane `json:"made,omitempty"` // by tag
}

// A heldLane is known by the public keys of its ends.
type heldLane struct {
	Tag  uint8     `json:"tag"`
	Own  publicKey `json:"own"`
	Peer publicKey `json:"peer"`
}

func (l *lane) held() heldLane       { return heldLane{l.tag, publicKey(l.key), publicKey(l.peer.PublicKey)} }
func (h heldLane) reverse() heldLane { return heldLane{h.Tag, h.Peer, h.Own} }

// A madeLane is one end of a new one.
type madeLane struct {
	Tag  uint8     `json:"tag"`
	Key  publicKey `json:"key"`
	Port uint16    `json:"port"`
}

type publicKey device.Key

func (k publicKey) MarshalText() ([]byte, error) { return []byte(device.Key(k).String()), nil }

func (k *publicKey) UnmarshalText(text []byte) error {
	key, err := wgtypes.ParseKey(string(text))
	*k = publicKey(key)
	return err
}

func newSession(ctx context.Context, conn *tls.Conn) *session {
	return &session{
		conn:    conn,
		decoder: json.NewDecoder(io.LimitReader(conn, maxSessionBytes)),
		stop:    context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) }),
	}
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

// presharedKey exports that of one lane (RFC 8446 §7.5). Its context is the VPN-ID, the
// leading and the following node, and the tag.
func (s *session) presharedKey(name tunnelName, tag uint8) (key device.Key, err error) {
	if !name.leads() {
		name = name.reverse()
	}
	purpose := binary.BigEndian.AppendUint16(nil, name.ID)
	for _, node := range []string{name.From, name.To} {
		purpose = append(binary.BigEndian.AppendUint16(purpose, uint16(len(node))), node...)
	}
	state := s.conn.ConnectionState()
	exported, err := state.ExportKeyingMaterial(exporterLabel, append(purpose, tag), len(key))
	copy(key[:], exported)
	return key, err
}

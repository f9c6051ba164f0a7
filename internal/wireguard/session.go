package wireguard

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"time"

	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/keying"
	"github.com/vns-router/vns/internal/wireguard/device"
)

const (
	protocolVersion  = 1
	agreementTimeout = 45 * time.Second
	maxBatch         = 32 // tunnels in one agreement

	// Labels for private use begin with this word (RFC 5705 §4).
	exporterLabel = "EXPERIMENTAL vns wireguard"
)

var protocol = keying.Protocol{Version: protocolVersion, MaxBatch: maxBatch}

// A session is the TLS connection of one agreement.
type session struct{ *keying.Session[entry] }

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
	return &session{keying.NewSession[entry](ctx, protocol, conn)}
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
	exported, err := s.Export(exporterLabel, append(purpose, tag), len(key))
	copy(key[:], exported)
	return key, err
}

// Package keying carries the messages with which two edge routers agree keys, for
// IPsec and for WireGuard. They are lines of JSON over TLS.
package keying

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// MaxBytes is how much one end may send in a session.
const MaxBytes = 2 << 20

// A Protocol is the version of one kind of agreement, and the most tunnels in one.
type Protocol struct{ Version, MaxBatch int }

// A Message has an entry for each tunnel.
type Message[E any] struct {
	Version int `json:"version"`
	Tunnels []E `json:"tunnels"`
}

// A Reader takes the far end's messages.
type Reader[E any] struct {
	protocol Protocol
	decoder  *json.Decoder
}

// NewReader reads no more than MaxBytes.
func NewReader[E any](p Protocol, r io.Reader) Reader[E] {
	return Reader[E]{p, json.NewDecoder(io.LimitReader(r, MaxBytes))}
}

// Read returns the entries of the next message.
func (r Reader[E]) Read() ([]E, error) {
	var m Message[E]
	switch err := r.decoder.Decode(&m); {
	case err != nil:
		return nil, fmt.Errorf("reading from the far router: %w", err)
	case m.Version != r.protocol.Version:
		return nil, fmt.Errorf("the far router speaks version %d of the key protocol, and this one %d", m.Version, r.protocol.Version)
	case len(m.Tunnels) > r.protocol.MaxBatch:
		return nil, fmt.Errorf("the far router sent %d tunnels at once, and the limit is %d", len(m.Tunnels), r.protocol.MaxBatch)
	}
	return m.Tunnels, nil
}

// A Session is the TLS connection of one agreement.
type Session[E any] struct {
	Reader[E]
	conn *tls.Conn
	stop func() bool
}

// NewSession returns one that fails once ctx ends.
func NewSession[E any](ctx context.Context, p Protocol, conn *tls.Conn) *Session[E] {
	return &Session[E]{NewReader[E](p, conn), conn, context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })}
}

// End closes the connection.
func (s *Session[E]) End() {
	s.stop()
	_ = s.conn.Close()
}

// Write sends one message.
func (s *Session[E]) Write(entries []E) error {
	return json.NewEncoder(s.conn).Encode(Message[E]{s.protocol.Version, entries})
}

// Export derives a key that both ends have (RFC 8446 §7.5).
func (s *Session[E]) Export(label string, purpose []byte, size int) ([]byte, error) {
	state := s.conn.ConnectionState()
	return state.ExportKeyingMaterial(label, purpose, size)
}

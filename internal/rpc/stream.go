package rpc

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/vns-router/vns/internal/pki"
)

// Stream returns a service that hands f the connections on which a caller of that
// role has asked for another protocol than HTTP, by ALPN.
func Stream(role pki.Role, protocol string, f func(caller string, conn io.ReadWriter)) Service {
	return Service{role: role, protocol: protocol, stream: f}
}

func (s Service) accept(ctx context.Context, self *pki.Credential) func(*http.Server, *tls.Conn, http.Handler) {
	return func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		defer context.AfterFunc(ctx, func() { _ = conn.NetConn().Close() })()
		c := stream{conn, self, conn.ConnectionState()}
		if id, err := self.Peer(&c.state); err == nil && id.Role == s.role {
			s.stream(id.Name, c)
		}
	}
}

// DialStream connects to a [Stream] service.
func DialStream(ctx context.Context, self *pki.Credential, server pki.Identity, address, protocol string) (io.ReadWriteCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	raw, err := Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	config := self.Client(server)
	config.NextProtos = []string{protocol}
	conn := tls.Client(raw, config)
	if err = conn.HandshakeContext(ctx); err == nil && conn.ConnectionState().NegotiatedProtocol != protocol {
		err = fmt.Errorf("it does not speak %s", protocol)
	}
	if err != nil {
		_ = raw.Close()
		return nil, err
	}
	return stream{conn, self, conn.ConnectionState()}, nil
}

// A stream ends when its peer is revoked.
type stream struct {
	conn  *tls.Conn
	self  *pki.Credential
	state tls.ConnectionState
}

func (s stream) Read(p []byte) (int, error) {
	n, err := s.conn.Read(p)
	if _, revoked := s.self.Peer(&s.state); revoked != nil {
		return 0, revoked
	}
	return n, err
}

func (s stream) Write(p []byte) (int, error) {
	if _, err := s.self.Peer(&s.state); err != nil {
		return 0, err
	}
	return s.conn.Write(p)
}

// Close says no goodbye, which a dead link would hold up.
func (s stream) Close() error {
	return s.conn.NetConn().Close()
}

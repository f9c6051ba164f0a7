package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/pki"
)

// A Conn reaches one server. It connects when first used, and again as needed.
type Conn struct {
	Client *http.Client
	URL    string
}

// NewConn prepares to call server at address, a host and port.
func NewConn(self *pki.Credential, server pki.Identity, address string, dial DialFunc) *Conn {
	return &Conn{URL: "https://" + address, Client: &http.Client{Transport: NewTransport(self.Client(server), dial)}}
}

// NewTokenConn prepares to call the controller as the holder of a token.
func NewTokenConn(token pki.Token, dial DialFunc) *Conn {
	transport := bearer{NewTransport(token.Pin.Client(), AnyOf(token.Controllers, dial)), "Bearer " + token.Text()}
	return &Conn{URL: "https://" + ControllerName, Client: &http.Client{Transport: transport}}
}

// NewTransport makes requests as they are given, over TLS.
func NewTransport(config *tls.Config, dial DialFunc) *http.Transport {
	return &http.Transport{
		DialContext:         func(ctx context.Context, _, address string) (net.Conn, error) { return dial(ctx, address) },
		TLSClientConfig:     config,
		TLSHandshakeTimeout: 20 * time.Second,
		ForceAttemptHTTP2:   true,
		IdleConnTimeout:     2 * time.Minute, // before the server's, so that no call meets a closing connection
		// A connection outlives a failed path without noticing, and TCP would
		// then back off for minutes.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 10 * time.Second},
	}
}

type bearer struct {
	*http.Transport
	header string
}

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", b.header)
	return b.Transport.RoundTrip(r)
}

// Close ends the connection, unless a call is using it.
func (c *Conn) Close() {
	c.Client.CloseIdleConnections()
}

// Refused reports whether err is the server's answer, not a failure to get one.
func Refused(err error) bool {
	return connect.IsWireError(err)
}

// Reason is err's text without the wrapping that means nothing to a reader.
func Reason(err error) string {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return "no answer"
	}
	if e, ok := err.(*connect.Error); ok { //nolint:errorlint // Outer layers add words worth keeping.
		return e.Message()
	}
	return err.Error()
}

// Package rpc carries calls between the controller, routers and users:
// Connect over HTTP/2 and TLS, in each link's control share.
package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/pki"
)

// Limit bounds the size of a message. The largest is a compiled network.
var Limit = connect.WithReadMaxBytes(256 << 20)

// A Service is a set of methods that one role may call.
type Service struct {
	role    pki.Role
	path    string
	handler http.Handler

	// Or else it is a stream.
	protocol string
	stream   func(caller string, conn io.ReadWriter)
}

// For returns a function that takes what Connect's handler constructors return.
func For(role pki.Role) func(path string, h http.Handler) Service {
	return func(path string, h http.Handler) Service { return Service{role: role, path: path, handler: h} }
}

// admit passes on the calls of the service's role, and refuses the rest.
func (s Service) admit(self *pki.Credential) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch id, err := self.Peer(r.TLS); {
		case err != nil:
			Refuse(w, r, connect.CodeUnauthenticated, err)
		case id.Role != s.role:
			Refuse(w, r, connect.CodePermissionDenied, fmt.Errorf("this needs the credential of role %s, and yours is of role %s", s.role, id.Role))
		default:
			s.handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, id.Name)))
		}
	}
}

type callerKey struct{}

// Caller returns the name in the credential of whoever calls a [Service].
func Caller(ctx context.Context) string {
	name, _ := ctx.Value(callerKey{}).(string)
	return name
}

// Refuse answers a call, in the protocol that it came in, without reading it.
func Refuse(w http.ResponseWriter, r *http.Request, code connect.Code, why error) {
	_ = connect.NewErrorWriter().Write(w, r, connect.NewError(code, why)) // it fails only if the caller has gone
}

// Serve answers calls on l until ctx ends.
func Serve(ctx context.Context, l net.Listener, self *pki.Credential, services ...Service) error {
	mux := http.NewServeMux()
	server := newServer(ctx, self.Server(), mux)
	server.TLSNextProto = make(map[string]func(*http.Server, *tls.Conn, http.Handler))
	for _, s := range services {
		if s.stream == nil {
			mux.Handle(s.path, s.admit(self))
			continue
		}
		server.TLSNextProto[s.protocol] = s.accept(ctx, self)
		server.TLSConfig.NextProtos = append(server.TLSConfig.NextProtos, s.protocol)
	}
	return run(ctx, server, l)
}

// ServeHandler is Serve for a handler that decides by itself who may call.
func ServeHandler(ctx context.Context, l net.Listener, config *tls.Config, h http.Handler) error {
	return run(ctx, newServer(ctx, config, h), l)
}

// ServePlain is ServeHandler without TLS, for a loopback port.
func ServePlain(ctx context.Context, l net.Listener, h http.Handler) error {
	server := newServer(ctx, nil, h)
	server.Protocols.SetUnencryptedHTTP2(true)
	return run(ctx, server, l)
}

func newServer(ctx context.Context, config *tls.Config, h http.Handler) *http.Server {
	protocols := new(http.Protocols)
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	return &http.Server{
		Protocols:         protocols,
		Handler:           h,
		TLSConfig:         config,
		ReadHeaderTimeout: 20 * time.Second,
		IdleTimeout:       5 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		HTTP2:             &http.HTTP2Config{SendPingTimeout: time.Minute},
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
		// Anybody can fail a handshake, so that must not fill the log.
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
}

func run(ctx context.Context, server *http.Server, l net.Listener) error {
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	serve := server.Serve
	if server.TLSConfig != nil {
		serve = func(l net.Listener) error { return server.ServeTLS(l, "", "") }
	}
	if err := serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

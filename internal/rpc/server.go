// Package rpc carries calls between the controller, routers and admins:
// Connect over HTTP/2 and mutual TLS, in each link's control share.
package rpc

import (
	"context"
	"errors"
	"fmt"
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
}

// For returns a function that takes what Connect's handler constructors return.
func For(role pki.Role) func(path string, h http.Handler) Service {
	return func(path string, h http.Handler) Service { return Service{role, path, h} }
}

type callerKey struct{}

// Caller returns who made the call that ctx belongs to.
func Caller(ctx context.Context) pki.Identity {
	id, _ := ctx.Value(callerKey{}).(pki.Identity)
	return id
}

// ServeHTTP passes on the calls of the service's role, and refuses the rest.
func (s Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	id := pki.Peer(r.TLS)
	if id.Role != s.role {
		err := fmt.Errorf("this needs the credential of role %s, and yours is of role %s", s.role, id.Role)
		_ = connect.NewErrorWriter().Write(w, r, connect.NewError(connect.CodePermissionDenied, err))
		return
	}
	s.handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, id)))
}

// Serve answers calls on l until ctx ends.
func Serve(ctx context.Context, l net.Listener, self *pki.Credential, services ...Service) error {
	mux := http.NewServeMux()
	for _, s := range services {
		mux.Handle(s.path, s)
	}
	server := &http.Server{
		Handler:           mux,
		TLSConfig:         self.Server(),
		ReadHeaderTimeout: 20 * time.Second,
		HTTP2:             &http.HTTP2Config{SendPingTimeout: time.Minute},
		BaseContext:       func(net.Listener) context.Context { return ctx },
		// Anybody can fail a handshake, so that must not fill the log.
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.ServeTLS(l, "", ""); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

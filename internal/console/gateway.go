package console

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"strings"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/rpc"
)

// IsLoopback reports whether a host, with or without a port, can only be this machine.
func IsLoopback(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	ip, _ := netip.ParseAddr(name)
	return ip.IsLoopback() || strings.EqualFold(name, "localhost")
}

// A Gateway takes plain HTTP on a loopback port, and passes it on to a
// controller. It adds no credential, so reaching it is worth nothing by itself.
type Gateway struct {
	listener net.Listener
}

// Listen opens a gateway's port.
func Listen(address string) (*Gateway, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	if !IsLoopback(l.Addr().String()) {
		_ = l.Close()
		return nil, fmt.Errorf("%s is open to other machines, and a gateway doesn't encrypt; use 127.0.0.1", address)
	}
	return &Gateway{l}, nil
}

// URL is the console's address through the gateway.
func (g *Gateway) URL() string {
	return "http://" + g.listener.Addr().String() + "/"
}

// Serve passes requests on until ctx ends, and then closes the port.
func (g *Gateway) Serve(ctx context.Context, controller http.RoundTripper) error {
	proxy := &httputil.ReverseProxy{
		// The Host header stays, since the controller compares a browser's Origin with it.
		Rewrite:       func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "https", rpc.ControllerName },
		Transport:     controller,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug), // a closed tab breaks its streams
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			Harden(w.Header())
			rpc.Refuse(w, r, connect.CodeUnavailable, fmt.Errorf("the gateway can't reach the controller: %s", rpc.Reason(err)))
		},
	}
	return rpc.ServePlain(ctx, g.listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Any site can point its own name at 127.0.0.1, and would then be of the same origin.
		if !IsLoopback(r.Host) {
			http.Error(w, "this gateway answers only at "+g.URL(), http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
}

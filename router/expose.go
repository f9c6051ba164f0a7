package router

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/metrics"
)

const mostScrapers = 32 // connections; each takes a descriptor that routing may need

// An exporter serves metrics and health to whoever can reach it, so that they can be had
// while the controller is away.
type exporter struct {
	daemon atomic.Pointer[exported] // nil until the router has joined
}

type exported struct {
	metrics http.Handler
	isReady func() bool
}

// listen serves until the function that it returns is called.
func (e *exporter) listen(ctx context.Context, address netip.AddrPort) (stop func(), err error) {
	// The address may be one that only the plan gives the router.
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
		return errors.Join(failed, err)
	}}
	lc.SetMultipathTCP(false)
	l, err := lc.Listen(ctx, "tcp", address.String())
	if err != nil {
		return nil, fmt.Errorf("serving metrics: %w; give --metrics another port", err)
	}
	const timeout = time.Minute
	server := &http.Server{
		Handler: e.handler(), ReadTimeout: timeout / 6, WriteTimeout: timeout, IdleTimeout: timeout, MaxHeaderBytes: 8 << 10,
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	go func() { _ = server.Serve(netutil.LimitListener(l, mostScrapers)) }() // it ends only when closed
	return func() { _, _ = server.Close(), l.Close() }, nil
}

func (e *exporter) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", metrics.Alive)
	mux.Handle("GET /readyz", metrics.Health(func() bool { d := e.daemon.Load(); return d != nil && d.isReady() }))
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		if d := e.daemon.Load(); d != nil {
			d.metrics.ServeHTTP(w, r)
		} else {
			http.Error(w, "this router has not joined yet; see its log", http.StatusServiceUnavailable)
		}
	})
	return mux
}

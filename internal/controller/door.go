package controller

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/store"
)

const electionPatience = 20 * time.Second

// A door takes the controller's connections. While another controller leads, it
// passes them on unopened, so that any controller's address will do.
type door struct {
	net.Listener
	store      store.Store
	advertised string // empty if it is not known
	local      string // where this machine's commands find it
	conns      chan net.Conn
}

func newDoor(l net.Listener, s store.Store, config Config) *door {
	d := &door{Listener: l, store: s, advertised: config.Advertise, local: l.Addr().String(), conns: make(chan net.Conn)}
	own := l.Addr().(*net.TCPAddr).AddrPort()
	host := own.Addr().Unmap()
	if host.IsUnspecified() {
		d.local = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), own.Port()).String()
		host = addressToward(config.Etcd.Endpoints)
	}
	if d.advertised == "" && host.IsValid() {
		d.advertised = netip.AddrPortFrom(host, own.Port()).String()
	}
	return d
}

// addressToward returns the address from which this machine calls the endpoints,
// preferring one that others could use too. It sends nothing.
func addressToward(endpoints []string) (own netip.Addr) {
	for _, e := range endpoints {
		if u, err := url.Parse(e); err == nil && strings.Contains(e, "://") {
			e = u.Host
		}
		if conn, err := net.Dial("udp", e); err == nil {
			if !own.IsValid() || own.IsLoopback() {
				own = conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
			}
			_ = conn.Close()
		}
	}
	return own
}

// admit accepts connections until ctx ends.
func (d *door) admit(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { _ = d.Close() })()
	for {
		conn, err := d.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			slog.Warn("accepting a connection", "err", err)
			time.Sleep(time.Second) // out of descriptors, most likely
			continue
		}
		go d.usher(ctx, conn)
	}
}

// usher holds a connection until there is a leader to take it.
func (d *door) usher(ctx context.Context, conn net.Conn) {
	waiting, cancel := context.WithTimeout(ctx, electionPatience)
	defer cancel()
	for pause := 10 * time.Millisecond; waiting.Err() == nil; pause = 250 * time.Millisecond {
		select {
		case d.conns <- conn:
			return
		case <-time.After(pause):
		}
		if all, err := d.store.Controllers(waiting); err == nil && len(all) > 0 && all[0] != d.advertised && all[0] != "" {
			if leader, err := rpc.Dial(waiting, all[0]); err == nil {
				relay(ctx, conn, leader)
				return
			}
		}
	}
	_ = conn.Close()
}

func relay(ctx context.Context, a, b net.Conn) {
	hangUp := func() { _, _ = a.Close(), b.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	go func() { _, _ = io.Copy(a, b); hangUp() }()
	_, _ = io.Copy(b, a)
	hangUp()
}

// listener takes the door's connections for one term.
func (d *door) listener() net.Listener {
	closed := make(chan struct{})
	return &termListener{d, closed, sync.OnceFunc(func() { close(closed) })}
}

type termListener struct {
	*door
	closed chan struct{}
	close  func()
}

func (l *termListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *termListener) Close() error {
	l.close()
	return nil
}

package controller

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const (
	concurrentCalls = 256
	lately          = 15 * time.Second // a running router calls three times in this
)

// routers is the controller's way to each router.
type routers struct {
	self *pki.Credential
	dial rpc.DialFunc

	mu     sync.Mutex
	conns  map[vpn.Router]*rpc.Conn
	joined map[string]bool // has ever fetched a plan; the others hold up nothing
	called sync.Map        // when each last did, as a time.Time
}

func (rs *routers) conn(r vpn.Router) *rpc.Conn {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.conns[r] == nil {
		address := netip.AddrPortFrom(r.Address, rpc.RouterPort).String()
		rs.conns[r] = rpc.NewConn(rs.self, pki.Identity{Role: pki.Router, Name: r.Name}, address, rs.dial)
	}
	return rs.conns[r]
}

func (rs *routers) peer(r vpn.Router) signal.Peer {
	return signal.Peer(*rs.conn(r))
}

func (rs *routers) inspector(r vpn.Router) api.InspectorClient {
	conn := rs.conn(r)
	return api.NewInspectorClient(conn.Client, conn.URL, rpc.Limit)
}

func (rs *routers) hasJoined(name string) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.joined[name]
}

// calledLately tells a router whose address is still being set up from a dead one.
func (rs *routers) calledLately(name string) bool {
	at, ok := rs.called.Load(name)
	return ok && time.Since(at.(time.Time)) < lately
}

// keep forgets every router but these.
func (rs *routers) keep(wanted []vpn.Router) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	conns, joined := make(map[vpn.Router]*rpc.Conn), make(map[string]bool)
	for _, r := range wanted {
		conns[r], joined[r.Name] = rs.conns[r], rs.joined[r.Name]
		delete(rs.conns, r)
	}
	for _, conn := range rs.conns {
		if conn != nil {
			conn.Close()
		}
	}
	rs.conns, rs.joined = conns, joined
}

// callEach calls f for many routers at once, and returns the results in order.
func callEach[T any](routers []vpn.Router, f func(vpn.Router) T) []T {
	results := make([]T, len(routers))
	var g errgroup.Group
	g.SetLimit(concurrentCalls)
	for i, r := range routers {
		g.Go(func() error { results[i] = f(r); return nil })
	}
	_ = g.Wait()
	return results
}

// fetch is a [signal.PlanFunc].
func (c *controller) fetch(ctx context.Context, held string) (signal.Order, error) {
	name := rpc.Caller(ctx).Name
	_, planned := c.current().plans[name]
	if !planned && held == "" {
		return signal.Order{}, refusal(fmt.Errorf("router %q is not in the network; add it to the file, and apply that", name))
	}
	c.routers.called.Store(name, time.Now())
	if planned && !c.routers.hasJoined(name) {
		if err := c.store.join(name); err != nil {
			return signal.Order{}, err
		}
		c.routers.mu.Lock()
		c.routers.joined[name] = true
		c.routers.mu.Unlock()
		slog.Info("router joined", "name", name)
	}
	if rev := c.current(); held != rev.digests[name] {
		return rev.order(name), nil
	}
	return signal.Order{}, nil
}

// Certify implements [api.ControllerHandler].
func (c *controller) Certify(_ context.Context, req *api.CertifyRequest) (*api.CertifyResponse, error) {
	r, err := c.current().router(req.Router)
	if err != nil {
		return nil, err
	}
	certificates, err := c.authority.Certify(pki.Identity{Role: pki.Router, Name: r.Name}, req.PublicKey)
	if err != nil {
		return nil, refusal(err)
	}
	slog.Info("router certified", "name", r.Name)
	return &api.CertifyResponse{Certificates: certificates}, nil
}

// those returns the routers that have joined and for which f holds.
func (rs *routers) those(all []vpn.Router, f func(name string) bool) []vpn.Router {
	return slices.DeleteFunc(slices.Clone(all), func(r vpn.Router) bool { return !rs.hasJoined(r.Name) || !f(r.Name) })
}

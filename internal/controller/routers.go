package controller

import (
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

	called sync.Map // by name: when each last called us, as a time.Time

	mu    sync.Mutex
	conns map[vpn.Router]*rpc.Conn
}

func (rs *routers) conn(r vpn.Router) *rpc.Conn {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.conns[r] == nil {
		rs.conns[r] = rs.newConn(r, rs.dial)
	}
	return rs.conns[r]
}

func (rs *routers) newConn(r vpn.Router, dial rpc.DialFunc) *rpc.Conn {
	return rpc.NewConn(rs.self, pki.Identity{Role: pki.Router, Name: r.Name}, netip.AddrPortFrom(r.Address, rpc.RouterPort).String(), dial)
}

func (rs *routers) peer(r vpn.Router) signal.Peer {
	return signal.Peer(*rs.conn(r))
}

func (rs *routers) inspector(r vpn.Router) api.InspectorClient {
	conn := rs.conn(r)
	return api.NewInspectorClient(conn.Client, conn.URL, rpc.Limit)
}

func (rs *routers) calledSince(name string, t time.Time) bool {
	at, ok := rs.called.Load(name)
	return ok && at.(time.Time).After(t)
}

// keep forgets every router but these.
func (rs *routers) keep(wanted []vpn.Router) {
	kept := make(map[vpn.Router]bool)
	for _, r := range wanted {
		kept[r] = true
	}
	rs.forget(func(r vpn.Router) bool { return !kept[r] })
}

// hangUp leaves the machine that has had a name.
func (rs *routers) hangUp(name string) {
	rs.forget(func(r vpn.Router) bool { return r.Name == name })
	rs.called.Store(name, time.Now())
}

func (rs *routers) forget(which func(vpn.Router) bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for r, conn := range rs.conns {
		if which(r) {
			conn.Close()
			delete(rs.conns, r)
		}
	}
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

// joined returns those of the routers that have, and for which f holds. The
// others hold up nothing.
func (c *controller) joined(routers []vpn.Router, f func(name string) bool) []vpn.Router {
	members := c.who().members
	return slices.DeleteFunc(slices.Clone(routers), func(r vpn.Router) bool { return !members[r.Name].joined() || !f(r.Name) })
}

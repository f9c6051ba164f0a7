package controller

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A router holds what the controller sends it, and has no kernel.
type router struct {
	api.UnimplementedInspectorHandler
	name    string
	self    *pki.Credential
	address atomic.Pointer[string] // nil while it is offline
	stop    func()

	mu    sync.Mutex
	held  signal.Order
	fault fault
}

type fault struct {
	missingPorts  []string
	check, commit error
}

func (r *router) Check(*vpn.Plan) ([]string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fault.missingPorts, r.fault.check
}

func (r *router) Commit(o signal.Order) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fault.commit == nil {
		r.held = o
	}
	return r.fault.commit
}

func (r *router) Report(context.Context, *api.ReportRequest) (*api.ReportResponse, error) {
	return &api.ReportResponse{Digest: r.digest()}, nil
}

func (r *router) order() signal.Order {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held
}

func (r *router) digest() string {
	if p := r.order().Plan; p != nil {
		return signal.Digest(p)
	}
	return ""
}

func (r *router) suffer(f fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fault = f
}

func (r *router) goOffline() {
	r.address.Store(nil)
	r.stop()
}

// join does what a router's daemon does when it starts.
func (n *network) join(names ...string) {
	n.Helper()
	for _, name := range names {
		r := n.routers[name]
		if r.self == nil {
			r.self = n.credential(name)
		}
		address, stop := n.serve(r.self, rpc.For(pki.Controller)(signal.SetupHandler(r)), rpc.For(pki.Controller)(api.NewInspectorHandler(r)))
		r.address.Store(&address)
		r.stop = stop
		n.catchUp(name)
	}
}

func (n *network) credential(router string) *pki.Credential {
	n.Helper()
	data, err := n.admin.Credential(n.Context(), router)
	n.must(err)
	return n.parse(data)
}

func (n *network) fetch(self *pki.Credential, held string) (signal.Order, error) {
	conn := rpc.NewConn(self, pki.TheController, n.address, rpc.Dial)
	defer conn.Close()
	return signal.Peer(*conn).Fetch(n.Context(), held)
}

// catchUp has a router fetch its plan, and reports whether there was a new one.
func (n *network) catchUp(name string) bool {
	n.Helper()
	r := n.routers[name]
	o, err := n.fetch(r.self, r.digest())
	if n.must(err); o.Plan != nil {
		n.must(r.Commit(o))
	}
	return o.Plan != nil
}

// expectHeld takes each router's revision and VPNs, as "2 acme globex".
func (n *network) expectHeld(west, core, east string) {
	n.Helper()
	got := make(map[string]string)
	for name, r := range n.routers {
		got[name] = "nothing"
		if o := r.order(); o.Plan != nil {
			equal(n.T, "the plan's router", o.Plan.Router, name)
			got[name] = fmt.Sprint(o.Revision)
			for _, v := range o.Plan.VPNs {
				got[name] += " " + v.Name
			}
		}
	}
	equal(n.T, "what routers hold", got, map[string]string{"west": west, "core": core, "east": east})
}

package controller

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/holder"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A router has the daemon's own half of set-up, on a real disk, and no kernel.
type router struct {
	api.UnimplementedInspectorHandler
	network   *network
	name, dir string
	self      *pki.Credential

	address   atomic.Pointer[string] // nil while it is offline
	holder    atomic.Pointer[holder.Holder]
	fault     atomic.Pointer[fault]
	goOffline func()
}

type fault struct {
	missingPorts  []string
	check, commit error
	fullDisk      bool
	takenPorts    uint16 // those below
	isOld         bool   // it knows nothing of remote users
	key           string // of its entrances
}

// do is one call from the controller, during which either side may die.
func (r *router) do(verb string, f func(*holder.Holder, *fault) error) error {
	r.network.step("before " + r.name + " " + verb)
	if r.address.Load() == nil || r.network.address.Load() == nil {
		panic(http.ErrAbortHandler)
	}
	err := f(r.holder.Load(), r.fault.Load())
	if r.network.step("after " + r.name + " " + verb); r.address.Load() == nil {
		panic(http.ErrAbortHandler)
	}
	return err
}

func (r *router) Check(*vpn.Plan) ([]string, error) {
	return r.fault.Load().missingPorts, r.do("checks", func(_ *holder.Holder, f *fault) error { return f.check })
}

func (r *router) Stage(_ context.Context, o signal.Order) error {
	return r.do("stages", func(h *holder.Holder, _ *fault) error { return h.Stage(o) })
}

func (r *router) Commit(change string) error {
	return r.do("commits", func(h *holder.Holder, f *fault) error {
		if f.commit != nil {
			return f.commit
		}
		return h.Commit(change)
	})
}

func (r *router) Advise(_ context.Context, a signal.Advice) (string, error) {
	err := r.do("heeds", func(h *holder.Holder, _ *fault) error { h.Heed(h.Held(), a); return nil })
	return r.held().Digest, err
}

func (r *router) Report(context.Context, *api.ReportRequest) (*api.ReportResponse, error) {
	return &api.ReportResponse{Digest: r.held().Digest, Repairs: []*api.Repair{{What: "a repair on " + r.name}}}, nil
}

func (r *router) Routes(context.Context, *api.RoutesRequest) (*api.RoutesResponse, error) {
	return &api.RoutesResponse{Routes: []*api.Route{{Prefix: "10.2.1.0/24", Device: "eth0", Path: []string{"west", "core", "east"}}}}, nil
}

func (r *router) Trace(context.Context, *api.TraceRequest) (*api.TraceResponse, error) {
	return &api.TraceResponse{Reached: !r.isDeaf(), Hops: []*api.Hop{{Node: "west", Router: "west"}, {Node: "east", Router: "east"}}}, nil
}

func (r *router) Stats(_ context.Context, req *api.StatsRequest) (*api.StatsResponse, error) {
	stats := new(api.StatsResponse)
	for _, v := range r.held().Plan.VPNs {
		if req.Vpn == "" || req.Vpn == v.Name {
			stats.Usage = append(stats.Usage, &api.Usage{Link: "core–west", From: r.name, To: "core", Vpn: v.Name, Between: v.Links[0].Between[:], Drops: 1})
		}
	}
	return stats, nil
}

func (r *router) held() holder.Held {
	if h := r.holder.Load(); h != nil {
		return h.Held()
	}
	return holder.Held{}
}

func (r *router) suffer(f fault) {
	if r.fault.Store(&f); f.fullDisk {
		r.network.must(os.RemoveAll(r.dir)) // root could write past any permission
	}
}

// boot starts the daemon from what is on its disk.
func (r *router) boot() {
	h := must(holder.Open(filepath.Join(r.dir, "plan.json"), r.name, func(h holder.Held) { r.self.Revoke(h.Revoked) }))
	ctx, kill := context.WithCancel(r.network.Context())
	l := must(rpc.Listen(ctx, "127.0.0.1:0"))
	go func() {
		_ = rpc.Serve(ctx, l, r.self, rpc.For(pki.Controller)(signal.SetupHandler(r)), rpc.For(pki.Controller)(api.NewInspectorHandler(r)))
	}()
	r.goOffline = func() { r.address.Store(nil); kill(); h.Close() }
	r.network.Cleanup(h.Close)
	r.fault.Store(new(fault))
	r.holder.Store(h)
	r.address.Store(new(l.Addr().String()))
}

func (r *router) conn() *rpc.Conn {
	conn := rpc.NewConn(r.self, pki.TheController, rpc.ControllerName, r.network.dial)
	r.network.Cleanup(conn.Close)
	return conn
}

// ask is what the daemon does every few seconds.
func (r *router) ask() error {
	return r.holder.Load().Ask(r.network.Context(), signal.Peer(*r.conn()), r.network)
}

// Heard stands in for link state, with every running router in earshot.
func (n *network) Heard(change string) (committed, confirmed bool) {
	for _, r := range n.routers {
		if h := r.held(); r.address.Load() != nil && h.Change == change && change != "" {
			committed, confirmed = true, confirmed || h.Confirmed
		}
	}
	return committed, confirmed
}

// join does what a router's daemon does when it starts.
func (n *network) join(names ...string) {
	n.Helper()
	for _, name := range names {
		r := n.routers[name]
		if r.self == nil {
			r.self = must(n.redeem(n.token(name), must(pki.NewKey())))
		}
		r.boot()
		n.catchUp(name)
	}
}

func (n *network) token(router string) string {
	return must(n.admin.CreateToken(n.Context(), &api.CreateTokenRequest{Router: router})).Token
}

func (n *network) redeem(token string, key pki.Key) (*pki.Credential, error) {
	conn := rpc.NewTokenConn(must(pki.ParseToken(token)), n.dial)
	defer conn.Close()
	text, err := key.Credential(func(publicKey []byte) ([]byte, error) {
		signed, err := api.NewEnrolmentClient(conn.Client, conn.URL).Join(n.Context(), &api.CertifyRequest{PublicKey: publicKey})
		return signed.GetCertificates(), err
	})
	if err != nil {
		return nil, err
	}
	return pki.ParseCredential(text)
}

// catchUp has a router ask for its plan, and reports whether there was a new one.
func (n *network) catchUp(name string) bool {
	n.Helper()
	r := n.routers[name]
	before := r.held().Digest
	n.must(r.ask())
	return r.held().Digest != before
}

// holds gives a router's revision and VPNs, as "2 acme globex".
func (r *router) holds() string {
	h := r.held()
	if h.Plan == nil {
		return "nothing"
	}
	equal(r.network.T, "the plan's router", h.Plan.Router, r.name)
	text := fmt.Sprint(h.Revision)
	for _, v := range h.Plan.VPNs {
		text += " " + v.Name
	}
	return text
}

func (n *network) expectHeld(west, core, east string) {
	n.Helper()
	got := []string{n.routers["west"].holds(), n.routers["core"].holds(), n.routers["east"].holds()}
	equal(n.T, "what west, core and east hold", got, []string{west, core, east})
}

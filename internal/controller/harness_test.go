package controller

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/store"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	drain, stepProof, sitePatience, rollPause = 0, time.Millisecond, 100*time.Millisecond, time.Millisecond
	m.Run()
}

// The files of these tests are provider and some of the VPNs.
const (
	provider = `version: 1
routers:
  west: {address: 192.0.2.1}
  core: {address: 192.0.2.2}
  east: {address: 192.0.2.3}
links:
  - {between: [west:eth0, core:eth0], addresses: [198.51.100.0/31, 198.51.100.1/31], bandwidth: 100Mbit}
  - {between: [core:eth1, east:eth0], addresses: [198.51.100.2/31, 198.51.100.3/31], bandwidth: 100Mbit}
vpns:
`
	acme = `  acme:
    links: [{between: [west, east], bandwidth: 20Mbit}]
    sites:
      hq: {at: west, port: eth2, addresses: 10.1.1.1/24}
      branch: {at: east, port: eth2, addresses: 10.2.1.1/24}
`
	globex  = "  globex: {links: [{between: [west, east], bandwidth: 5Mbit}]}\n"
	initech = "  initech: {links: [{between: [west, core], bandwidth: 5Mbit}]}\n" // leaves east alone
)

var routerAt = map[string]string{"192.0.2.1:7401": "west", "192.0.2.2:7401": "core", "192.0.2.3:7401": "east"}

// A network is a controller and its routers, each on a loopback port.
type network struct {
	*testing.T
	config  Config
	address atomic.Pointer[string] // the controller's; nil while it is dead
	admin   *api.Client
	routers map[string]*router // all three, joined or not

	kill   func()                            // ends the controller at once, as SIGKILL would
	stop   func()                            // and waits until it has let go of its store
	onStep atomic.Pointer[func(step string)] // is told before and after each call to a router, and each write
	full   atomic.Bool                       // the controller's disk
}

func newNetwork(t *testing.T, config Config) *network {
	if config.Dir == "" {
		config.Dir = t.TempDir()
	}
	n := &network{T: t, config: config, routers: make(map[string]*router)}
	for _, name := range routerAt {
		n.routers[name] = &router{network: n, name: name, dir: t.TempDir()}
	}
	n.start()
	return n
}

// running returns a network that all routers have joined at revision 1.
func running(t *testing.T, file string) *network {
	t.Parallel()
	n := newNetwork(t, Config{})
	n.mustApply(file, 1)
	n.join("west", "core", "east")
	return n
}

func (n *network) start() {
	s := must(store.OpenFile(filepath.Join(n.config.Dir, StoreFile)))
	alive, kill := context.WithCancel(context.Background())
	l, ready, done := must(rpc.Listen(alive, "127.0.0.1:0")), make(chan error, 1), make(chan struct{})
	config, disk := n.config, disk{s, n, alive}
	config.Ready = func() { ready <- nil }
	go func() {
		defer close(done)
		defer s.Close()
		ready <- serve(alive, config, disk, newDoor(l, disk, config), n.dial)
	}()
	n.kill = func() { n.address.Store(nil); kill() }
	n.stop = func() { kill(); <-done }
	n.Cleanup(n.stop)
	n.must(<-ready)
	n.address.Store(new(l.Addr().String()))
	n.admin = n.client(n.adminToken())
}

func (n *network) restart() {
	n.stop()
	n.start()
}

func (n *network) step(name string) {
	if f := n.onStep.Load(); f != nil {
		(*f)(name)
	}
}

// A disk is a store that can be full, and that a dead controller can't write.
type disk struct {
	store.Store
	n     *network
	alive context.Context
}

func (d disk) Write(ctx context.Context, changes map[string][]byte) error {
	d.n.step("before the write")
	if d.n.full.Load() || d.alive.Err() != nil {
		return syscall.ENOSPC
	}
	defer d.n.step("after the write")
	return d.Store.Write(ctx, changes)
}

// dial keeps every call on loopback, whatever address it is for.
func (n *network) dial(ctx context.Context, address string) (net.Conn, error) {
	listening := n.address.Load()
	if strings.HasSuffix(address, ":7401") {
		if listening = nil; n.routers[routerAt[address]] != nil {
			listening = n.routers[routerAt[address]].address.Load()
		}
	}
	if listening == nil {
		return nil, errors.New("no route to host")
	}
	return rpc.Dial(ctx, *listening)
}

func (n *network) client(token string) *api.Client {
	c := api.NewClient(must(pki.ParseToken(token)), n.dial)
	n.Cleanup(c.Close)
	return c
}

func (n *network) adminToken() string {
	return string(must(os.ReadFile(filepath.Join(n.config.Dir, AdminFile))))
}

func (n *network) addUser(name, role, vpn string) (token string) {
	return must(n.admin.AddUser(n.Context(), &api.AddUserRequest{Name: name, Role: role, Vpn: vpn})).Token
}

func request(file string) *api.ApplyRequest {
	return &api.ApplyRequest{FileName: "net.yaml", Source: []byte(file), Conditions: new(api.Conditions)}
}

func (n *network) apply(req *api.ApplyRequest) error {
	_, err := n.admin.Apply(n.Context(), req)
	return err
}

// mustApply returns the changes, as "add vpn acme".
func (n *network) mustApply(file string, revision uint32) (changes []string) {
	n.Helper()
	applied, err := n.admin.Apply(n.Context(), request(file))
	n.must(err)
	equal(n.T, "revision", applied.Revision, revision)
	for _, c := range applied.Changes {
		changes = append(changes, c.Action+" "+c.Kind+" "+c.Name)
	}
	return changes
}

func (n *network) plan(file string) *api.PlanResponse {
	n.Helper()
	plan, err := n.admin.Plan(n.Context(), &api.PlanRequest{FileName: "net.yaml", Source: []byte(file)})
	n.must(err)
	return plan
}

func (n *network) status() string {
	n.Helper()
	status, err := n.admin.Status(n.Context(), &api.StatusRequest{})
	n.must(err)
	return brief(status)
}

func (n *network) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func expectError(t *testing.T, err error, code connect.Code, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || connect.CodeOf(err) != code || !strings.Contains(rpc.Reason(err), part) {
			t.Fatalf("got %v; want %v, with %q", err, code, part)
		}
	}
}

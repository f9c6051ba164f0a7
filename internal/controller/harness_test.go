package controller

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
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
	address string
	admin   *api.Client
	stop    func()
	routers map[string]*router // all three, joined or not
}

func newNetwork(t *testing.T, config Config) *network {
	config.Dir = t.TempDir()
	n := &network{T: t, config: config, routers: make(map[string]*router)}
	for _, name := range routerAt {
		n.routers[name] = &router{name: name}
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
	c, err := open(n.config, n.dial)
	n.must(err)
	own, err := c.authority.Issue(pki.TheController)
	n.must(err)
	address, stop := n.serve(n.parse(own), c.services()...)
	n.address, n.stop = address, sync.OnceFunc(func() { stop(); c.close() })
	n.Cleanup(n.stop)
	n.admin = n.client(n.adminCredential())
}

func (n *network) restart() {
	n.stop()
	n.start()
}

// dial keeps every call on loopback, whatever address the file gives.
func (n *network) dial(ctx context.Context, address string) (net.Conn, error) {
	if r := n.routers[routerAt[address]]; r != nil {
		if listening := r.address.Load(); listening != nil {
			return rpc.Dial(ctx, *listening)
		}
	}
	return nil, errors.New("no route to host")
}

func (n *network) serve(self *pki.Credential, services ...rpc.Service) (address string, stop func()) {
	ctx, cancel := context.WithCancel(n.Context())
	l, err := rpc.Listen(ctx, "127.0.0.1:0")
	n.must(err)
	done := make(chan error)
	go func() { done <- rpc.Serve(ctx, l, self, services...) }()
	stop = sync.OnceFunc(func() { cancel(); n.must(<-done) })
	n.Cleanup(stop)
	return l.Addr().String(), stop
}

func (n *network) client(self *pki.Credential) *api.Client {
	c := api.NewClient(self, n.address, rpc.Dial)
	n.Cleanup(c.Close)
	return c
}

func (n *network) adminCredential() *pki.Credential {
	c, err := pki.LoadCredential(filepath.Join(n.config.Dir, AdminFile))
	n.must(err)
	return c
}

func (n *network) parse(credential []byte) *pki.Credential {
	c, err := pki.ParseCredential(credential)
	n.must(err)
	return c
}

func request(file string) *api.ApplyRequest {
	return &api.ApplyRequest{FileName: "net.yaml", Source: []byte(file)}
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

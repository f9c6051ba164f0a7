// Package controller is the daemon that owns the network file. It compiles
// plans, sets them up on the routers, and answers admins. It is never in the
// packet path, and never sees a traffic key.
package controller

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// AdminFile is the credential that the controller writes into its directory.
const AdminFile = "admin.pem"

// The largest request is a network file, which JSON would carry in base64.
var requestLimit = connect.WithReadMaxBytes(vpn.MaxFileSize*4/3 + 1<<20)

// A Config says how to run.
type Config struct {
	Dir    string
	Listen string
	// Lab fills in the addresses and ports that a file leaves out, and expects
	// ports to appear once a plan names them.
	Lab bool
}

type controller struct {
	lab       bool
	store     *store
	authority *pki.Authority
	routers   *routers

	applying sync.Mutex // held for the whole of an apply

	mu      sync.Mutex
	running *revision
}

// A revision is a network as it runs. It is never modified.
type revision struct {
	record
	plans    map[string]*vpn.Plan
	digests  map[string]string
	replaced chan struct{} // closed when the next one runs
}

func newRevision(r record) *revision {
	rev := &revision{r, r.Network.Plans(), make(map[string]string), make(chan struct{})}
	for name, p := range rev.plans {
		rev.digests[name] = signal.Digest(p)
	}
	return rev
}

// order gives a router that is not in the network an empty plan, so that it
// clears up.
func (r *revision) order(router string) signal.Order {
	if p, ok := r.plans[router]; ok {
		return signal.Order{Revision: r.Number, Plan: p}
	}
	return signal.Order{Revision: r.Number, Plan: &vpn.Plan{Router: router}}
}

// Run is the controller until ctx ends.
func Run(ctx context.Context, config Config) error {
	c, err := open(config, rpc.Dial)
	if err != nil {
		return err
	}
	defer c.close()
	l, err := rpc.Listen(ctx, config.Listen)
	if err != nil {
		return err
	}
	slog.Info("controller running", "address", l.Addr().String(), "revision", c.current().Number, "credential", filepath.Join(config.Dir, AdminFile))
	return rpc.Serve(ctx, l, c.routers.self, c.services()...)
}

func (c *controller) services() []rpc.Service {
	return []rpc.Service{
		rpc.For(pki.Admin)(api.NewControllerHandler(c, requestLimit)),
		rpc.For(pki.Router)(signal.PlansHandler(c.fetch)),
	}
}

func open(config Config, dial rpc.DialFunc) (*controller, error) {
	if err := os.MkdirAll(config.Dir, 0o700); err != nil {
		return nil, err
	}
	s, err := openStore(filepath.Join(config.Dir, "state.db"))
	if err != nil {
		return nil, err
	}
	c := &controller{lab: config.Lab, store: s, routers: &routers{dial: dial, conns: make(map[vpn.Router]*rpc.Conn)}}
	if err := c.load(config.Dir); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *controller) load(dir string) error {
	saved, err := c.store.load()
	if err != nil {
		return err
	}
	c.running, c.routers.joined = newRevision(saved.last), saved.joined
	if c.authority, err = pki.ParseAuthority(saved.authority); err != nil {
		return err
	}
	own, err := c.authority.Issue(pki.TheController)
	if err != nil {
		return err
	}
	if c.routers.self, err = pki.ParseCredential(own); err != nil {
		return err
	}

	path := filepath.Join(dir, AdminFile)
	if _, err := os.Stat(path); !saved.isNew && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	admin, err := c.authority.Issue(pki.Identity{Role: pki.Admin, Name: "admin"})
	if err != nil {
		return err
	}
	return atomicfile.Write(path, admin)
}

func (c *controller) close() {
	c.routers.keep(nil)
	c.store.close()
}

func (c *controller) current() *revision {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running
}

// refusal is an error of the caller's making.
func refusal(err error) error {
	return connect.NewError(connect.CodeFailedPrecondition, err)
}

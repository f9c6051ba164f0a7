// Package router is the daemon on each router. It takes plans from the
// controller, keeps the last one on disk, and makes the kernel match it. Once it
// has a plan it forwards, reroutes and rekeys without the controller.
package router

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/ipsec"
	"github.com/vns-router/vns/router/internal/routing"
	"github.com/vns-router/vns/signal"
)

// A Config is all that a router knows before it has a plan.
type Config struct {
	Controller netip.AddrPort
	Credential string // a file; it names the router
	Dir        string // for the plan
}

type daemon struct {
	Config
	self *pki.Credential

	keys    *ipsec.Keeper
	routing *routing.Engine
	links   *signal.LinkState
	ports   ports
	watch   linkWatch

	reconcile, reroute alarm

	mu      sync.Mutex
	held    held    // the plan on disk
	outcome outcome // of the last plan that was carried out
}

// Run is the router until ctx ends. It leaves the kernel forwarding.
func Run(ctx context.Context, c Config) error {
	self, err := pki.LoadCredential(c.Credential)
	if err != nil {
		return err
	}
	if self.Role != pki.Router {
		return fmt.Errorf("%s: the credential's role is %s; make one for this router with `vns credential ROUTER`", c.Credential, self.Role)
	}
	if err := os.MkdirAll(c.Dir, 0o700); err != nil {
		return err
	}
	d := &daemon{Config: c, self: self, reconcile: newAlarm(), reroute: newAlarm()}
	d.links = signal.NewLinkState(self.Name, d.reroute.ring)
	if err := d.load(); err != nil {
		return err
	}

	// Listening comes first, so that a second daemon stops before it can do harm.
	calls, err := rpc.Listen(ctx, fmt.Sprintf(":%d", rpc.RouterPort))
	if err != nil {
		return fmt.Errorf("%w; is another `vns router` running?", err)
	}
	defer calls.Close()
	offers, err := rpc.Listen(ctx, fmt.Sprintf(":%d", rpc.KeyPort))
	if err != nil {
		return err
	}
	defer offers.Close()

	if d.keys, err = ipsec.Open(d.dialForKeys); err != nil {
		return err
	}
	defer d.keys.Close()
	if d.routing, err = routing.Open(c.Controller.Addr()); err != nil {
		return err
	}
	defer d.routing.Close()
	if d.ports.nl, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	defer d.ports.nl.Close()

	g, ctx := errgroup.WithContext(ctx)
	for _, job := range []func(context.Context){d.keys.Run, d.routing.Run, d.followController, d.watchPorts, d.followLinks} {
		g.Go(func() error { job(ctx); return nil })
	}
	g.Go(func() error { return d.carryOutPlans(ctx) })
	g.Go(func() error { return d.answerOffers(ctx, offers) })
	g.Go(func() error {
		return rpc.Serve(ctx, calls, self,
			rpc.For(pki.Controller)(signal.SetupHandler(d)),
			rpc.For(pki.Controller)(api.NewInspectorHandler(inspector{d}, rpc.Limit)),
			rpc.For(pki.Router)(d.links.Handler()))
	})
	slog.Info("router running", "name", self.Name, "controller", c.Controller)
	return g.Wait()
}

// An alarm wakes a loop. Rings that come while the loop is busy count as one.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

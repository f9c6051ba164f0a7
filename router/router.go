// Package router is the daemon on each router. It takes plans from the
// controller, keeps the last one on disk, and makes the kernel match it. Once it
// has a plan it forwards, reroutes and rekeys without the controller.
package router

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/holder"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/routing"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/wireguard"
	"github.com/vns-router/vns/ipsec"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/bgp"
	"github.com/vns-router/vns/router/internal/capture"
	"github.com/vns-router/vns/router/internal/classes"
	"github.com/vns-router/vns/router/internal/delegate"
	"github.com/vns-router/vns/router/internal/echo"
	"github.com/vns-router/vns/router/internal/hosts"
	"github.com/vns-router/vns/router/internal/remote"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/signal"
)

// A Config is all that a router knows before it has a plan.
type Config struct {
	Dir   string // for its credential and its plan
	Token string // from `vns token create`; needed until it has joined

	// Controllers replace the addresses that the token gave, from now on.
	Controllers []netip.AddrPort

	// Metrics, if set, is where metrics and health are served, to anybody but customers.
	Metrics netip.AddrPort

	// Ready, if set, is called once the plan on disk, if any, has been carried out.
	Ready func()
}

type daemon struct {
	*enrolment

	holder    *holder.Holder
	keys      *ipsec.Keeper
	wireguard *wireguard.Keeper
	shaper    *qos.Shaper // used only in turns that classes gives
	classes   *classes.Keeper
	reserver  *signal.Reserver
	routing   *routing.Engine
	delegates *delegate.Host
	hosts     *hosts.Server // used only in passes
	users     *remote.Keeper
	bgp       *bgp.Speaker
	links     *signal.LinkState
	bfd       *bfd.Watcher
	echoes    *echo.Watcher
	tapper    capture.Tapper
	figures   *figures
	events    outbox
	upkeep    upkeep
	registry  prometheus.Gatherer
	ports     ports
	watch     linkWatch

	reconcile, reroute, drift, renewal wake.Alarm
	newUsers                           wake.Alarm
	hearsController                    atomic.Bool

	mu         sync.Mutex
	held       holder.Held
	outcome    outcome        // of the last plan that was carried out
	flows      map[string]int // how many ends of experiments' flows each VRF has
	carriedOut chan struct{}  // closed and replaced at each outcome
	repairs    []repair
}

// Run is the router until ctx ends. It leaves the kernel forwarding, and delegates running.
func Run(ctx context.Context, c Config) error {
	for {
		if err := run(ctx, c); !errors.Is(err, errRejoined) {
			return err
		}
	}
}

var errRejoined = errors.New("the router has a new identity")

func run(ctx context.Context, c Config) error {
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
	var direct exporter
	if c.Metrics.IsValid() {
		stop, err := direct.listen(ctx, c.Metrics)
		if err != nil {
			return err
		}
		defer stop()
	}

	d := &daemon{reconcile: wake.NewAlarm(), reroute: wake.NewAlarm(), drift: wake.NewAlarm(), renewal: wake.NewAlarm(), flows: make(map[string]int), carriedOut: make(chan struct{})}
	if d.enrolment, err = enrol(ctx, c); ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	d.upkeep = newUpkeep()
	d.registry = metrics.Registry(d.self, d.readMetrics, d.upkeep.passes, d.upkeep.repairs)
	d.bfd, d.events.filled = bfd.NewWatcher(d.reroute.Ring), wake.NewAlarm()
	defer d.bfd.Close()
	d.links, d.figures, d.echoes = signal.NewLinkState(d.self.Name, d.reroute.Ring), newFigures(), echo.Open()
	defer d.echoes.Close()
	if d.keys, err = ipsec.Open(d.dialForKeys); err != nil {
		return err
	}
	defer d.keys.Close()
	if d.wireguard, err = wireguard.Open(d.dialForWireGuard); err != nil {
		return err
	}
	defer d.wireguard.Close()
	if d.routing, err = routing.Open(d.Controllers); err != nil {
		return err
	}
	defer d.routing.Close()
	if d.ports.nl, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	defer d.ports.nl.Close()
	forBGP := &bgpRouter{daemon: d}
	defer forBGP.close()
	if d.bgp, err = bgp.Open(filepath.Join(c.Dir, "bgp"), d.routing, forBGP); err != nil {
		return err
	}
	defer d.bgp.Close()

	if d.shaper, err = qos.Open(); err != nil {
		return err
	}
	defer d.shaper.Close()
	forClasses := &classRouter{daemon: d}
	if forClasses.routes, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	defer forClasses.close()
	if d.classes, err = classes.Open(filepath.Join(c.Dir, "classes"), forClasses); err != nil {
		return err
	}
	defer d.classes.Close()
	d.shaper.Added, d.keys.Added, d.reserver = d.classes.Added, d.classes.Added, new(signal.Reserver)
	d.wireguard.Added = d.classes.Added
	defer d.reserver.Close()
	d.delegates, err = delegate.Open(filepath.Join(c.Dir, "bundles"), forClasses, d.fetchBundle, func(what string) { d.record(repair{time.Now(), []string{what}, 1}) })
	if err != nil {
		return err
	}
	defer d.delegates.Close()
	d.delegates.Learned = func(table uint32) []layout.Learned {
		return slices.Concat(d.routing.Learned(bgp.UserSource, table), d.routing.Learned(bgp.Source, table))
	}
	d.routing.OnChange, d.routing.OnLearned = d.bgp.Changed, d.delegates.Recopy
	d.hosts, d.newUsers = hosts.New(filepath.Join(c.Dir, "hosts")), wake.NewAlarm()
	defer d.hosts.Close()
	if d.users, err = remote.Open(filepath.Join(c.Dir, "remote.json"), d.routeToUsers); err != nil {
		return err
	}
	defer d.users.Close()
	if d.holder, err = holder.Open(filepath.Join(c.Dir, "plan.json"), d.self.Name, d.follow); err != nil {
		return err
	}
	defer d.holder.Close()
	direct.daemon.Store(&exported{metrics.Handler(d.registry), func() bool { return d.last().isWhole() }})

	g, ctx := errgroup.WithContext(ctx)
	for _, job := range []func(context.Context){d.keys.Run, d.wireguard.Run, d.routing.Run, d.watchPorts, d.followResets, d.followLinks, d.followUsers, d.tellEvents, d.sample} {
		g.Go(func() error { job(ctx); return nil })
	}
	g.Go(func() error {
		if d.rejoin != nil {
			if err := d.rejoin(ctx); err == nil {
				return errRejoined
			} else if ctx.Err() == nil {
				slog.Warn("the token of --join is passed over, and the router stays as it has joined before", "err", err)
			}
		}
		g.Go(func() error { d.renewCertificate(ctx); return nil })
		d.followController(ctx)
		return nil
	})
	for family := range notices {
		g.Go(func() error { return d.watchDrift(ctx, family) })
	}
	g.Go(func() error { inspector{d}.reportLocally(ctx, c.Dir); return nil })
	g.Go(func() error { return d.carryOutPlans(ctx, c.Metrics.Port()) })
	g.Go(func() error { return d.answerOffers(ctx, offers) })
	g.Go(func() error {
		return rpc.Serve(ctx, calls, d.self,
			rpc.For(pki.Controller)(signal.SetupHandler(d)),
			rpc.For(pki.Controller)(api.NewInspectorHandler(inspector{d}, rpc.Limit)),
			rpc.For(pki.Router)(api.NewClassesHandler(forClasses, rpc.Limit)),
			prefixTeller{d.bgp}.service(),
			rpc.Stream(pki.Router, signal.FloodProtocol, func(neighbour string, conn io.ReadWriter) {
				_ = d.links.Listen(neighbour, conn) // it calls again
			}))
	})
	slog.Info("router running", "name", d.self.Name, "controllers", d.Controllers)
	if d.awaitOutcome(ctx) == nil && c.Ready != nil {
		c.Ready()
	}
	return g.Wait()
}

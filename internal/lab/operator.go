package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/machine/namespace"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

// An operator runs the daemons on a rack, and keeps both in step with the
// controller's network. It uses only their flags and their API.
type operator struct {
	rack       *rack
	controller *daemon
	address    netip.AddrPort // the controller's
	onExit     func(error)    // called when a daemon ends

	handling sync.Mutex // held while daemons are started or stopped
	routers  map[string]*daemon

	mu       sync.Mutex
	revision uint64        // the last that was followed
	failure  error         // of following it
	followed chan struct{} // closed and replaced at each revision
}

// patience is how long a network may take to converge: ample even for an
// emulated CPU on a busy host.
func patience(n *vpn.Network) time.Duration {
	parts := 10 * len(n.Routers)
	for _, v := range n.VPNs {
		parts += len(v.Nodes) + len(v.Links) + len(v.Sites)
	}
	return 2*time.Minute + time.Duration(parts)*time.Second
}

// operate brings a network up on an empty rack, and returns when it has converged.
func operate(ctx context.Context, r *rack, req request, progress io.Writer) (*operator, error) {
	limit := patience(req.Network)
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("the lab did not converge in %v", limit))
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	seat := controllerOf(req.Network)
	o := &operator{
		rack:       r,
		controller: controllerDaemon(seat.Name),
		address:    netip.AddrPortFrom(seat.Address, api.ControllerPort),
		onExit:     fail,
		routers:    make(map[string]*daemon),
		followed:   make(chan struct{}),
	}
	err := o.bringUp(ctx, req, progress)
	if err == nil {
		return o, nil
	}
	reason := rpc.Reason(err)
	if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) {
		reason = fmt.Sprintf("%v: %s", cause, reason)
	}
	return nil, errors.New(reason + o.logs())
}

func (o *operator) bringUp(ctx context.Context, req request, progress io.Writer) error {
	fmt.Fprintln(progress, "Starting the controller on router", o.controller.router)
	if err := o.rack.match(topology{routers: map[string]uplink{o.controller.router: {}}}); err != nil {
		return err
	}
	if err := errors.Join(o.seatController(), o.controller.start(o.rack, o.onExit)); err != nil {
		return err
	}
	// The controller takes about as long to start as this does.
	if err := errors.Join(o.rack.match(topologyOf(req.Network)), o.controller.awaitReady(ctx)); err != nil {
		return err
	}
	return o.call(func(c *api.Client) error {
		applied, err := c.Apply(ctx, &api.ApplyRequest{FileName: req.FileName, Source: req.Source, Bundles: req.Bundles})
		if err != nil {
			return err
		}
		go o.follow(context.WithoutCancel(ctx))
		if err := o.sync(ctx, uint64(applied.Revision)); err != nil {
			return err
		}
		for {
			status, err := c.Await(ctx, func(what string) { fmt.Fprintln(progress, "Waiting for", what) })
			if err != nil {
				return err
			}
			if isSound(status) {
				for _, note := range status.Notes() {
					if strings.HasPrefix(note, "vpn ") {
						fmt.Fprintln(progress, "Note:", note)
					}
				}
				return nil
			}
			// Nothing is broken in a new lab, but a link may be late.
			if pause(ctx, 200*time.Millisecond) != nil {
				return errors.New(strings.Join(status.Notes(), "\n  "))
			}
		}
	})
}

// isSound leaves a customer's own routing to be mended in the lab that it has broken.
func isSound(s *api.StatusResponse) bool {
	return !slices.ContainsFunc(s.Routers, func(r *api.RouterStatus) bool { return r.State == api.Offline || r.State == api.Failing }) &&
		!slices.ContainsFunc(s.Links, func(l *api.LinkStatus) bool { return l.State == api.Down }) &&
		!slices.ContainsFunc(s.Vpns, func(v *api.VPNStatus) bool {
			return v.State == api.Unknown || v.State == api.Down && v.Routing != string(vpn.Custom)
		})
}

func (o *operator) seatController() error {
	seat := o.controller.router
	return about("router", seat, o.rack.in(seat, func(ns *namespace.Namespace) error { return addLoopback(ns, o.address.Addr()) }))
}

// admin reads the built-in admin's token, which a user can have replaced.
func (o *operator) admin() (pki.Token, error) {
	text, err := os.ReadFile(filepath.Join(o.controller.home, "controller", controller.AdminFile))
	if err != nil {
		return pki.Token{}, err
	}
	token, err := pki.ParseToken(string(text))
	token.Controllers = []string{o.address.String()}
	return token, err
}

func (o *operator) call(f func(*api.Client) error) error {
	token, err := o.admin()
	if err != nil {
		return err
	}
	c := api.NewClient(token, o.dial)
	defer c.Close()
	return f(c)
}

// dial connects from the controller's own router, so no link's state matters.
func (o *operator) dial(ctx context.Context, address string) (conn net.Conn, err error) {
	err = o.rack.in(o.controller.router, func(ns *namespace.Namespace) error {
		return ns.Do(func() error {
			conn, err = rpc.Dial(ctx, address)
			return err
		})
	})
	return conn, err
}

// follow matches each revision, until ctx ends.
func (o *operator) follow(ctx context.Context) {
	for {
		// A controller that is away has no news, and others report its absence.
		_ = o.call(func(c *api.Client) error {
			return c.Follow(ctx, func(revision uint32, n *vpn.Network) error {
				err := o.match(ctx, c, n)
				o.mu.Lock()
				defer o.mu.Unlock()
				o.revision, o.failure = uint64(revision), err
				close(o.followed)
				o.followed = make(chan struct{})
				return nil
			})
		})
		if pause(ctx, time.Second) != nil {
			return
		}
	}
}

// sync waits until revision, or a later one, has been followed.
func (o *operator) sync(ctx context.Context, revision uint64) error {
	for {
		o.mu.Lock()
		reached, failure, followed := o.revision >= revision, o.failure, o.followed
		o.mu.Unlock()
		if reached {
			return failure
		}
		select {
		case <-followed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// match makes the rack and the routers' daemons match n.
func (o *operator) match(ctx context.Context, c *api.Client, n *vpn.Network) error {
	if seat := controllerOf(n); seat.Name != o.controller.router || seat.Address != o.address.Addr() {
		return fmt.Errorf("a lab can't move its controller from router %s (%s) to %s (%s); "+
			"apply a file that leaves it there, or run `vns lab down` and `vns lab up`",
			o.controller.router, o.address.Addr(), seat.Name, seat.Address)
	}
	t := topologyOf(n)
	o.handling.Lock()
	defer o.handling.Unlock()

	var errs []error
	for name, d := range o.routers {
		if _, ok := t.routers[name]; !ok {
			errs = append(errs, about("router", name, d.remove()))
			delete(o.routers, name)
		}
	}
	errs = append(errs, o.rack.match(t))
	for _, name := range t.reached {
		if o.routers[name] == nil {
			errs = append(errs, about("router", name, o.startRouter(ctx, c, name)))
		}
	}
	return errors.Join(errs...)
}

func (o *operator) startRouter(ctx context.Context, c *api.Client, name string) error {
	made, err := c.CreateToken(ctx, &api.CreateTokenRequest{Router: name})
	if err != nil {
		return fmt.Errorf("get a token: %s", rpc.Reason(err))
	}
	d := routerDaemon(name, made.Token)
	if err = d.start(o.rack, o.onExit); err == nil {
		o.routers[name] = d
	}
	return err
}

// logs quotes the daemons that have ended or, if none has, all of them.
func (o *operator) logs() string {
	o.handling.Lock()
	defer o.handling.Unlock()
	daemons := []*daemon{o.controller}
	for _, name := range slices.Sorted(maps.Keys(o.routers)) {
		daemons = append(daemons, o.routers[name])
	}
	lines := 5
	if ended := slices.DeleteFunc(slices.Clone(daemons), (*daemon).running); len(ended) > 0 {
		daemons, lines = ended[:1], 40
	}
	var text strings.Builder
	for _, d := range daemons {
		text.WriteString(tail(d.log, d.title, lines))
	}
	return text.String()
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

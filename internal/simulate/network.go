package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

const (
	settleStep     = 500 * time.Millisecond
	settlePatience = 10 * time.Minute
)

// A network is routers and the cables between them, on one clock.
type network struct {
	clock
	*vpn.Network
	routers map[string]*router
	cables  map[string]*cable // by link
	vpns    map[string]*overlay
	drills  map[vpn.VirtualLinkID]bool

	// While it starts, every notice says that nothing is down, as no notice does too.
	// Flooding those would cost the cube of the number of routers.
	starting bool

	// onChange is told when a node has a new table or carrier, and whether that has turned any packets elsewhere.
	onChange func(n *node, turned bool)
}

// A cable is a link as it really is, whatever the routers make of it.
type cable struct {
	*vpn.Link
	state experiment.State
	ports [2]*port
}

func (c *cable) works() bool { return c.state == experiment.Up }

// cross takes a packet to the other end, if it gets there.
func (n *network) cross(c *cable, arrive func()) {
	if c.works() {
		n.after(c.Delay, func() {
			if c.state != experiment.Down {
				arrive()
			}
		})
	}
}

func (n *network) harm(c *cable, state experiment.State) {
	c.state = state
	for _, p := range c.ports {
		p.SetCarrier(n.time(), state != experiment.Down)
		p.router.watching.soon()
	}
}

// start returns a network that has converged, as a lab has once it is up.
func start(ctx context.Context, planned *vpn.Network) (*network, error) {
	n := &network{drills: make(map[vpn.VirtualLinkID]bool), starting: true, onChange: func(*node, bool) {}}
	if err := n.apply(ctx, planned); err != nil {
		return nil, err
	}
	for {
		if err := n.runTo(ctx, n.now+settleStep); err != nil {
			return nil, err
		}
		i := slices.IndexFunc(n.Routers, func(r vpn.Router) bool { return !n.routers[r.Name].settled() })
		if i < 0 {
			n.starting = false
			return n, nil
		} else if n.now > settlePatience {
			return nil, fmt.Errorf("router %q has not converged %v after the start; lower the loss or the delay of its links", n.Routers[i].Name, settlePatience)
		}
	}
}

// apply has every router commit at this instant.
func (n *network) apply(ctx context.Context, planned *vpn.Network) error {
	oldRouters, oldCables := n.routers, n.cables
	n.Network, n.routers, n.cables = planned, make(map[string]*router), make(map[string]*cable)
	for i := range planned.Links {
		l := &planned.Links[i]
		c := cmp.Or(oldCables[l.Name], &cable{Link: l, state: experiment.Up})
		if c.Ends == l.Ends {
			delete(oldCables, l.Name)
		} else {
			c = &cable{state: c.state}
		}
		c.Link, n.cables[l.Name] = l, c
	}
	for _, c := range oldCables {
		c.state = experiment.Down
	}
	n.layOverlays()

	// A router's own plan leaves out only what routing doesn't read, and is a copy.
	hosted := make(map[string][]vpn.VPN)
	for _, v := range planned.VPNs {
		for _, node := range v.Nodes {
			if have := hosted[node.Router]; have == nil || have[len(have)-1].ID != v.ID {
				hosted[node.Router] = append(have, v)
			}
		}
	}
	var errs []error
	for _, r := range planned.Routers {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if n.routers[r.Name] = oldRouters[r.Name]; oldRouters[r.Name] == nil {
			n.routers[r.Name] = newRouter(n, r.Name)
		}
		delete(oldRouters, r.Name)
		plan := &vpn.Plan{Router: r.Name, Network: vpn.Network{Controller: planned.Controller, Routers: planned.Routers, Links: planned.Links, VPNs: hosted[r.Name]}}
		errs = append(errs, n.routers[r.Name].commit(plan))
	}
	for _, r := range oldRouters {
		r.watching.ring, r.routing.ring, r.outsiders.ring = func() {}, func() {}, func() {}
	}
	return errors.Join(errs...)
}

// drill tells the routers at a virtual link's ends, as the controller would.
func (n *network) drill(v *overlay, l vpn.VirtualLink, down bool) {
	n.drills[vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}] = down
	for _, name := range l.Between {
		v.nodes[name].router.noteDrills()
	}
}

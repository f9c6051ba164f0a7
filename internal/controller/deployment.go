package controller

import (
	"maps"
	"slices"
	"time"

	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// What tenants deploy is no part of any revision. So it holds up no apply, and
// outlasts every one, rollbacks included.

// setDeployed stores a VPN's deployments, and keeps only the bundles that some VPN's need.
func (d *draft) setDeployed(name string, all []vpn.Delegate) {
	old := d.deployed[name]
	if d.deployed = maps.Clone(d.deployed); len(all) == 0 {
		delete(d.deployed, name)
		d.changes[deployedPrefix+name] = nil
	} else {
		d.deployed[name] = all
		d.put(deployedPrefix+name, all)
	}
	for _, gone := range old {
		needed := gone.Bundle == ""
		for _, others := range d.deployed {
			needed = needed || slices.ContainsFunc(others, func(other vpn.Delegate) bool { return other.Bundle == gone.Bundle })
		}
		if !needed {
			d.changes[deployedBundlePrefix+gone.Bundle] = nil
		}
	}
}

// setRolling says which nodes have a VPN's next deployment so far, or for nil that none
// is under way. That is not stored: if the controller ends, the routers go back.
func (c *controller) setRolling(name string, d *signal.Deployment) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.rolling, name); d != nil {
		c.rolling[name] = *d
	}
}

func (c *controller) deploymentsOn(rev *revision, router string) *signal.Deployments {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.advised = max(uint64(time.Now().UnixNano()), c.advised+1)
	own := &signal.Deployments{Version: c.advised}
	if rev.plans[router] == nil {
		return own
	}
	for _, v := range rev.plans[router].VPNs {
		if len(v.Nodes) == 0 {
			continue
		}
		for _, d := range c.roster.deployed[v.Name] {
			own.All = append(own.All, signal.Deployment{VPN: v.Name, Delegate: d})
		}
		if d, ok := c.rolling[v.Name]; ok {
			own.All = append(own.All, d)
		}
	}
	return own
}

// adviseDeployments tells of remote users too. It leaves a router that doesn't answer to ask by itself.
func (c *controller) adviseDeployments(routers []vpn.Router) {
	c.advise(routers, reportTimeout, func(name string) signal.Advice {
		return signal.Advice{Busy: true, Deployments: c.deploymentsOn(c.current(), name), RemoteUsers: c.remoteUsersOn(name)}
	})
}

// routersOf returns those that have one of the nodes.
func (c *controller) routersOf(nodes []vpn.Node) []vpn.Router {
	return c.joined(c.current().network.Routers, func(name string) bool {
		return slices.ContainsFunc(nodes, func(n vpn.Node) bool { return n.Router == name })
	})
}

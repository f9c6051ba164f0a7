package simulate

import (
	"fmt"
	"slices"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

const (
	// Every node holds a way to each of its VPN's nodes, and every router knows all links.
	maxKnowledge = 20_000_000

	maxConvergences = 200_000 // a result has one for each event and VPN
)

// Check refuses what can't be simulated.
func Check(e *experiment.Experiment) error {
	if len(e.Events)*len(e.VPNs) > maxConvergences {
		return fmt.Errorf(`%d events in each of %d VPNs are more than the %d that a simulation can time; name fewer "vpns", or split the timeline`, len(e.Events), len(e.VPNs), maxConvergences)
	}
	for _, n := range networks(e) {
		if err := check(n); err != nil {
			return err
		}
	}
	return nil
}

// networks returns each that an experiment goes through.
func networks(e *experiment.Experiment) []*vpn.Network {
	all := []*vpn.Network{keep(e.Start.Network, e.VPNs)}
	for _, event := range e.Events {
		if event.Change != nil {
			all = append(all, keep(event.Change.Network, e.VPNs))
		}
	}
	return all
}

// keep leaves out the VPNs that take no part, since they can't disturb those that do.
func keep(n *vpn.Network, vpns []string) *vpn.Network {
	kept, wanted := *n, make(map[string]bool)
	for _, name := range vpns {
		wanted[name] = true
	}
	kept.VPNs = slices.DeleteFunc(slices.Clone(n.VPNs), func(v vpn.VPN) bool { return !wanted[v.Name] })
	return &kept
}

func check(n *vpn.Network) error {
	knowledge := len(n.Routers) * len(n.Links)
	for _, v := range n.VPNs {
		if knowledge += len(v.Nodes) * (len(v.Nodes) + len(v.Links)); v.Routing == vpn.Custom {
			return fmt.Errorf(`vpn %q has "routing: custom", and its program can't run on virtual time; leave it out with "vpns", or use vns experiment run`, v.Name)
		}
	}
	if knowledge > maxKnowledge {
		return fmt.Errorf(`the routers and nodes would know of %d nodes and links in all, and a simulation holds at most %d; name fewer "vpns", or make them smaller`, knowledge, maxKnowledge)
	}
	return nil
}

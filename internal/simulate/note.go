package simulate

import (
	"fmt"
	"slices"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

// disclose says which of a result's figures come from a model, and not from the product.
func disclose(r *experiment.Result, networks []*vpn.Network) {
	said := make(map[string]bool)
	say := func(format string, a ...any) {
		if note := fmt.Sprintf(format, a...); !said[note] {
			said[note], r.Notes = true, append(r.Notes, note)
		}
	}
	say("Simulated routers take no time, and no packet waits in a queue.")
	var vpns []vpn.VPN
	for _, n := range networks {
		vpns = append(vpns, n.VPNs...)
	}
	outside := make(map[string]bool)
	for _, v := range vpns {
		if v.Routing.Delegated() {
			outside[v.Name] = true
			say("The %s of vpn %q is a model: each node takes the shortest paths %v after its router first hears of a change.", v.Routing, v.Name, outsiderDelay)
		}
		if slices.ContainsFunc(v.Delegates, func(d vpn.Delegate) bool { return !d.Routes }) {
			say("The delegates of vpn %q do not run.", v.Name)
		}
	}
	modelled := make(map[string]bool) // by traffic
	for _, s := range r.Series {
		if modelled[s.Traffic] = s.Protocol != experiment.Ping; modelled[s.Traffic] {
			say("TCP and UDP are a model: each flow has its steady share of its path at once, with no slow start or timeout.")
		}
		if len(s.Samples) == 0 {
			say("Traffic %q of vpn %q has no figures, since only the speed of its router bounds it.", s.Traffic, s.VPN)
		}
	}
	for i, v := range r.Verdicts {
		timed := v.Measure == experiment.Outage || v.Measure == experiment.Loss
		if modelled[v.Traffic] && v.Measure != experiment.Route || outside[v.VPN] && timed {
			r.Verdicts[i].Expected += " (in the model)"
		}
	}
}

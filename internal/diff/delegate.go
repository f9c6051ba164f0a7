package diff

import (
	"cmp"
	"fmt"

	"github.com/vns-router/vns/vpn"
)

func compareDelegates(n notes, was, now *vpn.VPN) {
	if was.Routing.Delegated() && now.Routing.Delegated() {
		n.differs("max_routes", was.MaxRoutes, now.MaxRoutes)
	}
	switch a, b := was.SelfService, now.SelfService; {
	case a != nil && b != nil:
		compareLimits(n.about("self_service"), *a, *b)
	case n.differs("self_service", a != nil, b != nil) && b == nil:
		n.interrupt("whatever its tenants have deployed, until that is on again")
	}
	for a, b := range pairs(was.Delegates, now.Delegates, func(d vpn.Delegate) string { return d.Name }) {
		switch n := n.about("delegate %s", cmp.Or(a, b).Name); {
		case a == nil:
			n.say("added")
		case b == nil:
			n.say("removed")
		default:
			compareDelegate(n, *a, *b)
		}
	}
}

func compareDelegate(n notes, was, now vpn.Delegate) {
	restarts := n.differs("command", fmt.Sprintf("%q", was.Command), fmt.Sprintf("%q", now.Command))
	restarts = n.differs("bundle", fmt.Sprintf("%.12s", cmp.Or(was.Bundle, "none")), fmt.Sprintf("%.12s", cmp.Or(now.Bundle, "none"))) || restarts
	restarts = n.differs("routes", was.Routes, now.Routes) || n.differs("address slot", was.Slot, now.Slot) || restarts
	if compareLimits(n, was.Limits, now.Limits); (restarts || was.Realtime != now.Realtime) && now.Routes {
		n.interrupt("its traffic, if its protocol withdraws routes while it restarts")
	}
}

func compareLimits(n notes, was, now vpn.Limits) {
	n.differs("cpu", was.CPU, now.CPU)
	n.differs("memory", was.Memory, now.Memory)
	n.differs("processes", was.Processes, now.Processes)
	n.differs("realtime", was.Realtime, now.Realtime)
}

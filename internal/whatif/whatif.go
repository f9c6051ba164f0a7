// Package whatif tells what failures would do to a network, once its routing
// has converged. It is pure.
package whatif

import (
	"cmp"
	"maps"
	"slices"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// A Failure is links and routers that are down together.
type Failure struct {
	Links   []string `json:"links"`
	Routers []string `json:"routers"`
}

// An Outcome is what a failure does.
type Outcome struct {
	Failure
	VPNs           []*Impact `json:"vpns"`            // those that it touches, worst first; outcomes share them
	LoseController []string  `json:"lose_controller"` // routers that still run
}

// Harmless reports whether o touches nothing.
func (o Outcome) Harmless() bool { return len(o.VPNs) == 0 && len(o.LoseController) == 0 }

// Harm adds up that of its VPNs.
func (o Outcome) Harm() (h Harm) {
	for _, impact := range o.VPNs {
		for kind, n := range impact.Harm() {
			h[kind] += n
		}
	}
	h[Orphans] = len(o.LoseController)
	return h
}

// Singles returns the failure of each link, and of each router.
func Singles(n *vpn.Network) (all []Failure) {
	for _, l := range n.Links {
		all = append(all, Failure{Links: []string{l.Name}})
	}
	for _, r := range n.Routers {
		all = append(all, Failure{Routers: []string{r.Name}})
	}
	return all
}

// Try returns each failure's outcome, worst first. If some VPNs are named, it tells
// only of those, and of the routers that have their nodes. All names must be n's.
func Try(n *vpn.Network, failures []Failure, only ...string) []Outcome {
	p := newProvider(n)
	outages := make([]outage, len(failures))
	for i, f := range failures {
		outages[i] = p.outage(f)
	}
	wanted := func(name string) bool { return len(only) == 0 || slices.Contains(only, name) }
	minded := make(map[string]bool)
	for _, c := range newCustomers(n) {
		if wanted(c.Name) || slices.ContainsFunc(c.exports, func(e export) bool { return wanted(e.to) }) {
			c.try(p.touching(c.VPN), outages)
		}
		for _, node := range c.Nodes {
			minded[node.Router] = minded[node.Router] || wanted(c.Name)
		}
	}

	outcomes, harms := make([]Outcome, len(failures)), make([]Harm, len(failures))
	order := make([]int, len(failures))
	for i, o := range outages {
		f := Failure{list(failures[i].Links), list(failures[i].Routers)}
		impacts := slices.DeleteFunc(o.allImpacts(), func(i *Impact) bool { return !wanted(i.VPN) })
		slices.SortFunc(impacts, func(a, b *Impact) int { return cmp.Or(b.Harm().compare(a.Harm()), cmp.Compare(a.VPN, b.VPN)) })
		orphans := slices.DeleteFunc(p.orphans(o), func(router string) bool { return len(only) > 0 && !minded[router] })
		outcomes[i] = Outcome{f, list(impacts), list(orphans)}
		order[i], harms[i] = i, outcomes[i].Harm()
	}
	slices.SortStableFunc(order, func(a, b int) int { return harms[b].compare(harms[a]) })
	sorted := make([]Outcome, len(order))
	for place, i := range order {
		sorted[place] = outcomes[i]
	}
	return sorted
}

// An outage is a failure as routers see it, and what it has been found to do.
type outage struct {
	spf.Failures
	routers map[string]bool
	impacts map[string]*Impact  // by VPN
	imports map[string][]string // by VPN: other VPNs' sites that it loses
}

func (o outage) allImpacts() []*Impact {
	for name, sites := range o.imports {
		impact := *cmp.Or(o.impacts[name], newImpact(name))
		impact.LostImports = sites
		o.impacts[name] = &impact
	}
	return slices.Collect(maps.Values(o.impacts))
}

// list is for JSON, which is to have no null where a list may be.
func list[E any](s []E) []E {
	if s == nil {
		return []E{}
	}
	return s
}

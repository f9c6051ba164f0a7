package router

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/router/internal/delegate"
	"github.com/vns-router/vns/vpn"
)

// An inspector answers the controller's questions.
type inspector struct{ *daemon }

// Report says how the plan stands.
func (d inspector) Report(context.Context, *api.ReportRequest) (*api.ReportResponse, error) {
	o, down := d.last(), d.failures()
	r := &api.ReportResponse{Digest: o.Digest, MissingPorts: o.missing, DownLinks: slices.Sorted(maps.Keys(down.Links)), Repairs: d.recentRepairs()}
	r.Starting, r.HearsController, r.Faults = d.linksStarting(), d.hearsController.Load(), make(map[string]string)
	for link, status := range d.bfd.Statuses() {
		if status.Fault != "" {
			r.Faults[link] = string(status.Fault)
		}
	}
	if o.err != nil {
		r.Failures = strings.Split(o.err.Error(), "\n")
	}
	delegates := make(map[uint32][]delegate.Status) // by table
	for _, s := range d.delegates.Statuses("") {
		delegates[s.Node.Transit.Table] = append(delegates[s.Node.Transit.Table], s)
	}
	if o.layout != nil {
		for _, n := range o.layout.Nodes {
			r.Findings = append(r.Findings, d.examine(n, down, delegates[n.Transit.Table])...)
		}
	}
	return r, nil
}

func (d inspector) examine(n *layout.Node, down spf.Failures, delegates []delegate.Status) (findings []*api.Finding) {
	find := func(severity api.Finding_Severity, format string, args ...any) {
		findings = append(findings, &api.Finding{Vpn: n.VPN.Name, Severity: severity, Text: fmt.Sprintf(format, args...)})
	}
	for _, e := range n.Ends {
		if what := trouble(n.VPN.ID, e.VirtualLink, down); what != "" {
			find(api.Finding_DEGRADED, "the virtual link between %s and %s %s", e.Between[0], e.Between[1], what)
		}
	}
	if err := d.users.Failure(n); err != nil {
		find(api.Finding_DEGRADED, "node %s can't let its remote users in: %v", n.Name, err)
	}
	for _, text := range d.bgp.Findings(n) {
		find(api.Finding_DEGRADED, "%s", text)
	}
	routing := d.routing.State(n.Transit.Table)
	if !routing.Settled {
		find(api.Finding_CONVERGING, "node %s is still learning routes", n.Name)
	}
	if examineDelegates(n.VPN, delegates, routing, find); !n.IsEdge {
		return findings
	}

	if desk := d.classes.Desk(n); desk != nil {
		for _, a := range desk.Book().Added {
			if a.Order == nil {
				continue
			} else if err := d.reserver.Standing(desk, a.Name); err != nil {
				find(api.Finding_DEGRADED, "reservation %s waits: %v", a.Name, err)
			}
		}
	}
	spared := sparedSites(n.VPN, routing.Reachable)
	for _, s := range n.Sites {
		severity := api.Finding_DOWN
		if spared[s.Name] {
			severity = api.Finding_DEGRADED
		}
		if !d.ports.hasCarrier(s.Port) {
			find(severity, "site %s has no carrier on port %s of router %s", s.Name, s.Port, n.Router)
		}
	}
	if e := n.VPN.Internet; e != nil && e.Node == n.Name && !d.ports.hasCarrier(e.Port) {
		find(api.Finding_DEGRADED, "node %s has no carrier on its port to the internet", n.Name)
	} else if e != nil && !routing.Reachable[e.Node] {
		find(api.Finding_DEGRADED, "node %s has no path to the internet", n.Name)
	}
	var lost []string
	for _, s := range n.VPN.Sites {
		if !routing.Reachable[s.Node] && spared[s.Name] {
			find(api.Finding_DEGRADED, "node %s has no path to site %s, but to its other attachment", n.Name, s.Name)
		} else if !routing.Reachable[s.Node] {
			lost = append(lost, s.Name)
		}
	}
	if lost != nil {
		find(api.Finding_DOWN, "node %s has no path to site %s", n.Name, strings.Join(lost, ", "))
	}
	for _, t := range n.Tunnels {
		if !routing.Reachable[t.Peer.Name] {
			continue
		}
		keys := d.keeperOf(n.VPN.Encryption)
		switch keyed, err := keys.Keyed(n.VPN, n.Name, t.Peer.Name); {
		case !keyed && err != nil:
			find(api.Finding_CONVERGING, "node %s has no keys for %s yet: %v", n.Name, t.Peer.Name, err)
		case !keyed:
			find(api.Finding_CONVERGING, "node %s has no keys for %s yet", n.Name, t.Peer.Name)
		case err != nil:
			find(api.Finding_DEGRADED, "node %s can't renew its keys for %s: %v", n.Name, t.Peer.Name, err)
		case keys.Unkeyed(n.VPN, n.Name, t.Peer.Name) != 0:
			find(api.Finding_CONVERGING, "node %s has no keys for a class to %s yet", n.Name, t.Peer.Name)
		}
	}
	return findings
}

// sparedSites returns those whose router has another attachment, on a node that is reachable.
func sparedSites(v *vpn.VPN, reachable map[string]bool) map[string]bool {
	first := func(s vpn.Site) string { return cmp.Or(s.BGP.BackupFor, s.Name) }
	sites := slices.DeleteFunc(slices.Clone(v.Sites), func(s vpn.Site) bool { return s.BGP == nil })
	ways, spared := make(map[string]int), make(map[string]bool)
	for _, s := range sites {
		if reachable[s.Node] {
			ways[first(s)]++
		}
	}
	for _, s := range sites {
		spared[s.Name] = ways[first(s)] > 1 || ways[first(s)] == 1 && !reachable[s.Node]
	}
	return spared
}

func trouble(id uint16, l *vpn.VirtualLink, down spf.Failures) string {
	switch fate := down.Of(id, l); {
	case down.Drills[vpn.VirtualLinkID{VPN: id, Number: l.Number}]:
		return "is down for a drill; end that with `vns link`"
	case fate == spf.Cut && l.Strands != nil:
		return "is down with " + cutting(l, down)
	case fate == spf.Cut:
		return "is down with link " + down.On(l.Segments)
	case fate == spf.Partial:
		return fmt.Sprintf("has %v of its %v, on %d of its %d paths, without %s", down.Left(id, l), l.Bandwidth, len(down.Working(l)), 1+len(l.Strands), cutting(l, down))
	case fate == spf.OnBackup:
		return "runs on its backup path, since link " + down.On(l.Segments) + " is down"
	case l.Backup != nil && down.On(l.Backup.Segments) != "":
		return "has no backup path, since link " + down.On(l.Backup.Segments) + " is down"
	}
	return ""
}

// cutting names the links that cut paths of l.
func cutting(l *vpn.VirtualLink, down spf.Failures) string {
	var links []string
	for _, path := range l.Paths() {
		if link := down.On(path.Segments); link != "" && !slices.Contains(links, link) {
			links = append(links, link)
		}
	}
	if len(links) == 1 {
		return "link " + links[0]
	}
	return "links " + strings.Join(links, ", ")
}

// node finds one of the router's nodes, in the plan that was last carried out.
func (o outcome) node(vpn string, matches func(*layout.Node) bool) (*layout.Node, error) {
	if o.layout != nil {
		for _, n := range o.layout.Nodes {
			if n.VPN.Name == vpn && matches(n) {
				return n, nil
			}
		}
	}
	return nil, fmt.Errorf("that part of vpn %q is not set up yet; see `vns status`", vpn)
}

package vpn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/vns-router/vns/vpn/internal/embed"
)

const (
	proved    = "this is proved impossible"
	notFound  = "no fit was found, but there may be one"
	onlyMoved = `no fit was found that moves nothing that runs; "--rebalance" finds one`
)

// verdict says how sure the refusal is, under a message about l that has no proof in it.
func (e *embedding) verdict(l *virtualLinkDecl) string {
	switch r := e.refusal; {
	case r == nil || !r.Proved:
		return notFound
	case len(r.Demands) == 1 && e.open[r.Demands[0]] == l && (r.Lack == embed.Path || len(r.Links) <= 1):
		return proved
	}
	reason, _ := e.reason()
	return proved + ": " + reason
}

// suspect returns the one among some virtual links that the refusal is most about.
func (e *embedding) suspect(among []*virtualLinkDecl) *virtualLinkDecl {
	if e.refusal != nil {
		suffers := make(map[*virtualLinkDecl]bool)
		for _, d := range e.refusal.Demands {
			suffers[e.open[d]] = true
		}
		if i := slices.IndexFunc(among, func(l *virtualLinkDecl) bool { return suffers[l] }); i >= 0 {
			return among[i]
		}
	}
	return among[0]
}

// report tells of a refusal that floating nodes have a part in.
func (e *embedding) report(verdict string) {
	r := e.refusal
	reason, cure := e.reason()
	var blamed path
	for _, link := range r.Links {
		blamed = append(blamed, e.topology.links[link])
	}
	n := e.nodes[r.Node]
	v, at := n.vpn, n.at
	if r.Lack == embed.Across || r.Lack == embed.Path || r.Lack == embed.Overall {
		l := e.newest()
		if v, at = l.vpn, cmp.Or(l.at.bandwidth, l.at.between); r.Lack == embed.Overall {
			at = v.at.name
		}
	}
	at.Blamef(blamed.names(), "vpn %q does not fit: %s;\n%s;\n%s", v.Name, reason, cure, verdict)
}

// newest returns the last of the virtual links that suffer, and of those that don't run yet if there are any.
func (e *embedding) newest() (newest *virtualLinkDecl) {
	for _, d := range e.refusal.Demands {
		if l := e.open[d]; newest == nil || l.previous == nil || newest.previous != nil {
			newest = l
		}
	}
	return newest
}

func (e *embedding) reason() (reason, cure string) {
	r := e.refusal
	need, has := "need", Rate(r.Have).String()+" free"
	if !r.Proved {
		need = "would need, at best,"
	}
	var packing string
	if r.Need <= r.Have {
		packing = ", but their rates can't be packed into that"
	}
	const more = "lower a bandwidth, or add some there"
	switch r.Lack {
	case embed.Across:
		return fmt.Sprintf("virtual links %s %v %s, with %s%s", need, Rate(r.Need), e.where(), has, packing), more
	case embed.Overall:
		return fmt.Sprintf("virtual links need %v, and all routers that can have nodes have %s, %s%s", Rate(r.Need), has, e.where(), packing), more
	case embed.AtNode:
		return fmt.Sprintf("the virtual links of node %q need %v, and the best router for it has %s, %s%s", e.nodes[r.Node].Name, Rate(r.Need), has, e.where(), packing), more
	case embed.Seats:
		return fmt.Sprintf(`its nodes and the others to be placed %s room for %d, and "max_nodes" leaves %d %s`, need, r.Need, r.Have, e.on()), "raise that, or add a router"
	case embed.CPU:
		if packing != "" {
			packing = ", but each node's share must be on one router"
		}
		return fmt.Sprintf("delegates %s %v of the CPU, with %v free %s%s", need, CPU(r.Need), CPU(r.Have), e.on(), packing), `lower a "cpu", or add a router`
	case embed.Home:
		return fmt.Sprintf("node %q has no router from which each of its virtual links has a path with room, within its max_delay and with any backup", e.nodes[r.Node].Name),
			`ask for less, or raise a router's "max_nodes"`
	}
	return e.pathless(e.open[r.Demands[0]])
}

// pathless says what a virtual link asks of its path, and has not found.
func (e *embedding) pathless(l *virtualLinkDecl) (reason, cure string) {
	reason, cure = fmt.Sprintf("virtual link %s–%s has no path with room for %v", l.Between[0], l.Between[1], l.bandwidth), "lower its bandwidth"
	if from, to := l.nodes[0].router, l.nodes[1].router; from != nil && to != nil {
		reason += fmt.Sprintf(" from router %q to %q", from.Name, to.Name)
	}
	if l.maxDelay != noMaxDelay {
		reason, cure = fmt.Sprintf("%s within %v", reason, l.maxDelay), cure+", raise its max_delay"
	}
	if l.protect {
		reason, cure = reason+", and a second that shares no link with it", cure+fmt.Sprintf(", remove %q", l.vpn.survivalKey())
	}
	if e.refusal.Links != nil {
		reason += " (it lacks room " + e.where() + ")"
	}
	return reason, cure + ", or add a link"
}

// where names the bottleneck's bandwidth.
func (e *embedding) where() string {
	var places, links []string
	for _, link := range e.refusal.Links {
		links = append(links, e.topology.links[link].Name)
	}
	if routers := e.routerNames(); routers != nil {
		places = append(places, "inside "+some("router", routers))
	}
	if links != nil {
		places = append(places, "on "+some("link", links))
	}
	return cmp.Or(strings.Join(places, " and "), `as it has no link, and "max_nodes" allows no second node`)
}

func (e *embedding) on() string {
	if routers := e.routerNames(); routers != nil {
		return "on " + some("router", routers)
	}
	return "on all routers together"
}

func (e *embedding) routerNames() (names []string) {
	for _, r := range e.refusal.Routers {
		names = append(names, fmt.Sprintf("%q", e.routers[r].Name))
	}
	return names
}

// some lists a few names after their noun.
func some(noun string, names []string) string {
	switch n := len(names); {
	case n == 1:
		return noun + " " + names[0]
	case n > maxHolders:
		return fmt.Sprintf("%ss %s and %d more", noun, strings.Join(names[:maxHolders], ", "), n-maxHolders)
	default:
		return fmt.Sprintf("%ss %s and %s", noun, strings.Join(names[:n-1], ", "), names[n-1])
	}
}

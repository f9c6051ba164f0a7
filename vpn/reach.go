package vpn

import (
	"slices"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// shortMetrics are those that a real topology can exceed. One more is infinity
// (RFC 2453 §3.6, RFC 8966 §2.1).
var shortMetrics = map[Routing]struct {
	protocol string
	most     int64
}{RIP: {"RIP", 15}, Babel: {"Babel", 65534}}

// MaxCost returns what the dearest way that r can use costs, or 0 if no topology can exceed that.
func (r Routing) MaxCost() uint32 { return uint32(shortMetrics[r].most) }

// checkTopology makes sure that the VPN's routing can lead from site to site.
func (v *vpnDecl) checkTopology() {
	g := graph.New(len(v.nodes))
	doubts := v.lostLinks // each might be what joins two parts, once it is mended
	linked := make([]bool, len(v.nodes))
	for _, l := range v.links {
		g.Add(l.nodes[0].index, l.nodes[1].index, int64(l.Cost))
		linked[l.nodes[0].index], linked[l.nodes[1].index] = true, true
	}
	for _, n := range v.nodes {
		if meant := v.node[n.guess]; meant != nil {
			g.Add(n.index, meant.index, 0)
		} else if n.unknown && linked[n.index] {
			doubts++
		}
	}
	v.checkConnected(g.Components(), doubts)
	if metric, ok := shortMetrics[v.Routing]; ok && doubts == 0 {
		v.checkMetrics(g, metric.protocol, metric.most)
	}
}

// checkConnected reports the first site of each part of the VPN but the largest.
func (v *vpnDecl) checkConnected(part []int, doubts int) {
	var firsts []attachment
	sites := make([]int, len(part))
	for _, s := range v.attachments {
		if s.node.router == nil {
			continue
		}
		if sites[part[s.node.index]]++; sites[part[s.node.index]] == 1 {
			firsts = append(firsts, s)
		}
	}
	if len(firsts)-1 <= doubts {
		return
	}
	main := slices.MaxFunc(firsts, func(a, b attachment) int { return sites[part[a.node.index]] - sites[part[b.node.index]] })
	for _, s := range firsts {
		if s != main {
			s.at.With(v.at.links).Errorf("%s of vpn %q is not connected to %s;\n"+
				`add a virtual link to the VPN's "links", such as {between: [%s, %s], bandwidth: 1Mbit}`,
				s.title, v.Name, main.title, main.node.Name, s.node.Name)
		}
	}
}

// checkMetrics reports two connected nodes that are too far apart, if any are.
func (v *vpnDecl) checkMetrics(g *graph.Graph, protocol string, most int64) {
	cleared := make([]bool, len(v.nodes))
	for i, from := range v.nodes {
		if cleared[i] {
			continue
		}
		costs, farthest := g.Distances(i), i
		for j, cost := range costs {
			if cost != graph.Unreachable && cost > costs[farthest] {
				farthest = j
			}
		}
		if costs[farthest] > most {
			v.at.routing.With(v.at.links).Errorf("in vpn %q the cheapest way from node %q to %q costs %d, but %s's metric ends at %d;\n"+
				`lower the costs, add a virtual link, or use "routing: spf"`, v.Name, from.Name, v.nodes[farthest].Name, costs[farthest], protocol, most)
			return
		}
		// A node close enough to this one reaches all others through it, and needs no search.
		for j, cost := range costs {
			cleared[j] = cleared[j] || cost <= most-costs[farthest]
		}
	}
}

package vpn

import (
	"cmp"
	"slices"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/hose"
)

const (
	maxDesignCost = 60 // between two nodes; a packet starts with 64 hops
	spareCost     = 2  // of the second of two virtual links that join the same nodes
)

// Hoses are what the sites of a VPN without links ask for.
type hoses struct {
	routers [][]nodeHose // those on each router, the largest first
	sites   Rate         // all together
	total   Rate         // with the open ends
}

// A nodeHose is what can enter and leave at one node.
type nodeHose struct {
	node       *nodeDecl
	rate, peak Rate // of all there together, and of the largest
}

func (s *siteDecl) readBandwidth(at source.Value) {
	share := readShare(at)
	if share.Part != 0 {
		at.Errorf("%s is a percentage of nothing, since a site has no path; write a rate, such as 10Mbit", at)
	}
	s.at.bandwidth, s.Bandwidth = at, share.Rate
}

// readHoses sets v.hoses if v is to be designed, and can be.
func (v *vpnDecl) readHoses() {
	i := slices.IndexFunc(v.sites, func(s *siteDecl) bool { return s.at.bandwidth.Given() })
	if i < 0 {
		return
	}
	first := v.sites[i]
	if len(v.links) > 0 || v.lostLinks > 0 {
		first.at.bandwidth.With(v.at.links).Errorf(`a site's bandwidth asks VNS to design the topology, but vpn %q has "links" (line %d);`+"\n"+
			`remove them, or else every site's "bandwidth"`, v.Name, v.at.links.Line())
		v.lostLinks = len(v.nodes)
		return
	}
	v.lostLinks = len(v.nodes) // until there is a design

	h, sound := new(hoses), true
	at := make([]nodeHose, len(v.nodes))
	add := func(n *nodeDecl, rate Rate) {
		at[n.index].rate, at[n.index].peak = at[n.index].rate+rate, max(at[n.index].peak, rate)
		h.total += rate
	}
	for _, s := range v.sites {
		if !s.at.bandwidth.Given() {
			s.at.name.With(first.at.bandwidth).Errorf(`site %q has no bandwidth, and the design of vpn %q needs that of every site; add, for example, "bandwidth: 1Mbit"`, s.Name, v.Name)
		}
		if sound = sound && s.Bandwidth != 0 && s.node != nil; sound {
			add(s.node, s.Bandwidth)
		}
	}
	h.sites = h.total
	for _, n := range v.openEnds() {
		if at[n.index].peak < h.sites {
			add(n, h.sites)
		}
	}
	place := make(map[*routerDecl]int)
	for _, n := range v.nodesByName() {
		if n.router == nil {
			if sound = false; v.readsWell {
				n.at.With(first.at.bandwidth).Errorf(`node %q names no router, and a design for sites with a "bandwidth" starts from where they are; add "router", or give vpn %q "links"`, n.Name, v.Name)
			}
			continue
		}
		if _, ok := place[n.router]; !ok {
			place[n.router], h.routers = len(h.routers), append(h.routers, nil)
		}
		at[n.index].node = n
		h.routers[place[n.router]] = append(h.routers[place[n.router]], at[n.index])
	}
	for _, nodes := range h.routers {
		slices.SortStableFunc(nodes, func(a, b nodeHose) int { return cmp.Compare(b.rate, a.rate) })
	}
	if sound {
		v.hoses = h
	}
}

// openEnds returns the nodes that the file names for other ways in and out than sites.
// Those have no rate, so all sites may use their whole bandwidth with them at once.
func (v *vpnDecl) openEnds() (nodes []*nodeDecl) {
	if v.exit != nil {
		nodes = append(nodes, v.exit.node)
	}
	for _, i := range v.imports {
		nodes = append(nodes, i.node)
	}
	if v.RemoteUsers != nil {
		for _, name := range v.RemoteUsers.Nodes {
			nodes = append(nodes, v.node[name])
		}
	}
	return slices.DeleteFunc(nodes, func(n *nodeDecl) bool { return n == nil })
}

// across returns the most that can pass between nodes with this sum of rates and all others.
func (h *hoses) across(side Rate) Rate { return max(minRate, min(side, h.total-side, h.sites)) }

// request leaves out what depends on the other VPNs.
func (v *vpnDecl) request() hose.Request {
	r := hose.Request{Least: int64(minRate), Most: int64(v.hoses.sites), MaxHops: maxDesignCost}
	if metric, ok := shortMetrics[v.Routing]; ok {
		r.MaxHops = min(r.MaxHops, int(metric.most))
	}
	if len(v.hoses.routers) < len(v.nodes) {
		r.MaxHops -= 2 // within the first router and the last
	}
	// A customer's routing might take the long way round a ring. And without a tunnel,
	// nothing would end a packet that a delegate sends round and round.
	switch {
	case v.protect, v.redundant && (v.Routing == Custom || v.Routing.Delegated() && v.Encryption == Unencrypted):
		r.Survival = hose.Doubled
	case v.redundant:
		r.Survival = hose.Rerouted
	}
	for _, nodes := range v.hoses.routers {
		h := hose.Hose{Router: nodes[0].node.router.index}
		for _, n := range nodes {
			h.Rate, h.Peak = h.Rate+int64(n.rate), max(h.Peak, int64(n.peak))
		}
		r.Hoses = append(r.Hoses, h)
	}
	return r
}

// runningDesign returns those of v's designed virtual links whose routers are still
// there, each with those of its paths that are.
func (c *compiler) runningDesign(v *vpnDecl) (d hose.Design) {
	if !v.previous.Designed {
		return nil
	}
	for _, was := range v.previous.Links {
		a, b := c.router[v.previousNodes[was.Between[0]].Router], c.router[v.previousNodes[was.Between[1]].Router]
		if a == nil || b == nil || a == b {
			continue
		}
		ends := &virtualLinkDecl{nodes: [2]*nodeDecl{{router: a}, {router: b}}, maxDelay: noMaxDelay}
		ends.Between = was.Between
		var paths [2][]int
		for i, part := range was.Paths()[:min(len(was.Paths()), len(paths))] {
			paths[i] = []int{}
			if p, ok := c.resolve(ends, part); ok {
				paths[i] = p.indexes()
			}
		}
		if was.Cost == spareCost {
			d[len(d)-1].Backup = paths[0]
		} else {
			d = append(d, hose.VirtualLink{Ends: [2]int{a.index, b.index}, Rate: int64(was.Bandwidth), Path: paths[0], Backup: paths[1]})
		}
	}
	return d
}

// declare returns a design as the file could have had it. v doesn't know its core nodes yet.
func (c *compiler) declare(g *ledger, v *vpnDecl, d hose.Design, keep bool) (links []*virtualLinkDecl, cores []*nodeDecl) {
	outward := make(map[string]bool) // the nodes that lead to other routers now
	for _, l := range v.previous.Links {
		if keep && len(l.Path) > 1 {
			outward[l.Between[0]], outward[l.Between[1]] = true, true
		}
	}
	joints := make(map[int]*nodeDecl) // by router
	for _, nodes := range v.hoses.routers {
		r, joint := nodes[0].node.router, nodes[0]
		var inside Rate
		for _, n := range nodes {
			inside += v.hoses.across(n.rate)
		}
		if i := slices.IndexFunc(nodes, func(n nodeHose) bool { return outward[n.node.Name] }); i > 0 &&
			(r.Internal == 0 || g.internal[r.index]+inside-v.hoses.across(nodes[i].rate) <= r.Internal) {
			joint = nodes[i]
		}
		joints[r.index] = joint.node
		for _, n := range nodes {
			if n != joint {
				links = append(links, v.designedLink(joint.node, n.node, v.hoses.across(n.rate), nil))
			}
		}
	}
	for _, l := range d {
		for _, end := range l.Ends {
			if r := c.routers[end]; joints[end] == nil {
				joints[end] = &nodeDecl{Node: Node{Name: r.Name, Router: r.Name}, vpn: v, router: r, designed: true}
				cores = append(cores, joints[end])
			}
		}
		if joints[l.Ends[0]].Name > joints[l.Ends[1]].Name {
			l = l.From(l.Ends[1])
		}
		a, b, backup := joints[l.Ends[0]], joints[l.Ends[1]], c.topology.pathOf(l.Backup)
		first := v.designedLink(a, b, Rate(l.Rate), c.topology.pathOf(l.Path))
		switch links = append(links, first); {
		case len(backup) == 0:
		case v.protect:
			first.protect, first.designedBackup = true, backup
		default:
			spare := v.designedLink(a, b, Rate(l.Rate), backup)
			spare.Cost, links = spareCost, append(links, spare)
		}
	}
	slices.SortStableFunc(links, func(a, b *virtualLinkDecl) int { return slices.Compare(a.Between[:], b.Between[:]) })
	v.matchPrevious(links)
	return links, cores
}

// designedLink is pinned to its path, so that admission finds the room that the design did.
func (v *vpnDecl) designedLink(a, b *nodeDecl, rate Rate, p path) *virtualLinkDecl {
	l := &virtualLinkDecl{vpn: v, nodes: [2]*nodeDecl{a, b}, bandwidth: Share{Rate: rate}, maxDelay: noMaxDelay, sound: true}
	l.Between, l.Cost = [2]string{a.Name, b.Name}, 1
	for _, link := range p {
		l.via = append(l.via, path{link})
	}
	return l
}

// adopt makes designed virtual links and core nodes v's own. What is wrong with
// one is reported at the bandwidth of a site that it serves.
func (c *compiler) adopt(v *vpnDecl, links []*virtualLinkDecl, cores []*nodeDecl) {
	first := v.sites[0].at.bandwidth
	if !c.totals.virtualLinks.spend(len(links), first) || !c.totals.nodes.spend(len(cores), first) {
		return
	}
	for _, n := range cores {
		n.index, n.at = len(v.nodes), first
		v.nodes, v.node[n.Name] = append(v.nodes, n), n
	}
	largest := make(map[*nodeDecl]*siteDecl)
	for _, s := range v.sites {
		if largest[s.node] == nil || s.Bandwidth > largest[s.node].Bandwidth {
			largest[s.node] = s
		}
	}
	for _, l := range links {
		a, b := largest[l.nodes[0]], largest[l.nodes[1]]
		if a == nil || b != nil && b.Bandwidth < a.Bandwidth {
			a = cmp.Or(b, v.sites[0])
		}
		l.at.between, l.at.bandwidth, l.at.protect = a.at.bandwidth, a.at.bandwidth, a.at.bandwidth
		if l.bandwidth.Rate > maxRate {
			a.at.bandwidth.Errorf("vpn %q needs %v between nodes %q and %q, but a virtual link has at most %v; lower the sites' bandwidth, or put them at one node",
				v.Name, l.bandwidth.Rate, l.Between[0], l.Between[1], maxRate)
		}
	}
	v.links, v.lostLinks, v.Designed = links, 0, true
}

package vpn

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/hose"
)

// A shortfall is the cut that a VPN's design could not cross.
type shortfall struct {
	hose.Cut
	vpn      *vpnDecl
	survival hose.Survival
	tightest int      // the widest of its links that can't do it alone, or else the narrowest
	free     Rate     // on all of them
	full     []string // routers on which it would fit with core nodes, but that have no room for them
}

func (d *draft) shortfall(v *vpnDecl, r hose.Request) shortfall {
	cut := d.network.Bottleneck(r)
	s := shortfall{Cut: cut, vpn: v, survival: r.Survival, full: d.wantedCores(r)}
	for i, link := range slices.SortedStableFunc(slices.Values(cut.Links), func(a, b int) int { return cmp.Compare(r.Room[a], r.Room[b]) }) {
		if s.free += Rate(r.Room[link]); i == 0 || r.Room[s.tightest] < r.Room[link] && r.Room[link] < cut.Rate {
			s.tightest = link
		}
	}
	return s
}

// wantedCores returns the full routers on which r, which has no design, would have one if they were not.
func (d *draft) wantedCores(r hose.Request) (names []string) {
	isFull := func(router *routerDecl) bool {
		return !r.Vacant(router.index) && !slices.ContainsFunc(r.Hoses, func(h hose.Hose) bool { return h.Router == router.index })
	}
	if !slices.ContainsFunc(d.routers, isFull) {
		return nil
	}
	anywhere := r
	anywhere.Vacant = func(int) bool { return true }
	design, _ := d.network.Design(anywhere)
	for _, l := range design {
		for _, end := range l.Ends {
			if isFull(d.routers[end]) {
				names = append(names, d.routers[end].Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (s shortfall) cure() string {
	if s.full != nil {
		return fmt.Sprintf(`lower the sites' bandwidth, add bandwidth there, or make room for a core node on %s, within "max_nodes" and delegates' "cpu"`, some("router", s.full))
	}
	return "lower the sites' bandwidth, or add bandwidth there"
}

// proves reports whether s would be there on any paths that the other VPNs could take.
func (c *compiler) proves(s shortfall) bool {
	if s.Tried > 0 && !slices.ContainsFunc(s.vpn.sites, func(site *siteDecl) bool { return s.Inside[site.node.router.index] }) {
		return false // only a core node would have been there
	}
	capacity, cut := make([]int64, len(c.links)), make(map[*linkDecl]bool)
	var sum Rate
	for _, i := range s.Links {
		link := c.topology.links[i]
		capacity[i], cut[link], sum = int64(link.reservable()), true, sum+link.reservable()
	}
	if !s.Carries(capacity, s.survival) {
		return true
	}
	need := Rate(s.Rate)
	if s.survival != hose.None {
		need += need / Rate(len(s.Links)-1) // any one of them has its share of the whole, and can fail
	}
	for _, v := range c.vpns {
		if v != s.vpn {
			need += v.mustCross(s.Inside, cut, c.topology.narrowest)
		}
	}
	return need > sum
}

// mustCross returns the least that v reserves on a cut's links, wherever it is placed.
func (v *vpnDecl) mustCross(inside []bool, cut map[*linkDecl]bool, narrowest Rate) (sum Rate) {
	if v.hoses != nil {
		var side Rate
		for _, nodes := range v.hoses.routers {
			for _, n := range nodes {
				if inside[n.node.router.index] {
					side += n.rate
				}
			}
		}
		return min(side, v.hoses.total-side, v.hoses.sites)
	}
	for _, l := range v.links {
		a, b, crossings := l.nodes[0].router, l.nodes[1].router, 0
		for _, choices := range l.via {
			if cut[choices[0]] {
				crossings++
			}
		}
		if a != nil && b != nil && !l.floats() && inside[a.index] != inside[b.index] {
			if crossings = max(crossings, 1); l.protect {
				crossings++
			}
		}
		sum += Rate(crossings) * l.bandwidth.Of(narrowest)
	}
	return sum
}

// explain reports s at the bandwidth of the largest site on its smaller side.
func (d *draft) explain(s shortfall, verdict string) {
	v, links := s.vpn, d.topology.pathOf(s.Links)
	side := slices.DeleteFunc(slices.Clone(v.sites), func(site *siteDecl) bool { return !s.Inside[site.node.router.index] })
	if len(side) == 0 {
		side = v.sites
	}
	site := slices.MaxFunc(side, func(a, b *siteDecl) int { return cmp.Compare(a.Bandwidth, b.Bandwidth) })
	at, near := site.at.bandwidth.With(v.at.name), site.node.router
	if s.Tried > 0 && !d.proves(s) {
		free := fmt.Sprintf("with %v free", s.free)
		if s.free >= Rate(s.Tried) {
			free = fmt.Sprintf("and their free %v is in pieces that don't suit its virtual links", s.free)
		}
		at.Blamef(links.names(), "vpn %q does not fit: its cheapest design needs %v on %s, %s;\n%s;\n%s",
			v.Name, Rate(s.Tried), some("link", links.names()), free, s.cure(), verdict)
		return
	}
	far := v.nodes[slices.IndexFunc(v.nodes, func(n *nodeDecl) bool { return s.Inside[n.router.index] != s.Inside[near.index] })].router

	switch bridge := len(links) == 1 && s.survival != hose.None; {
	case d.topology.incomplete:
	case len(links) == 0:
		at.Errorf(`vpn %q needs a path from router %q to %q, but no links lead there; add one to the network's "links"`+";\n%s", v.Name, near.Name, far.Name, proved)
	case bridge:
		at.Blamef(links.names(), "vpn %q can't survive the failure of link %s, which every path from router %q to %q crosses;\n"+
			"add a link that goes round it, or remove %q;\n%s", v.Name, links[0].Name, near.Name, far.Name, v.survivalKey(), proved)
	default:
		who := site.title()
		if len(side) > 1 {
			who += fmt.Sprintf(" and %d more", len(side)-1)
		}
		at.Blamef(links.names(), "vpn %q needs %v for %s %s;\n%s", v.Name, Rate(s.Rate), who, source.Lazy(func() string { return d.lack(s, links) }), verdict)
	}
}

// lack says where s has too little room, who has that instead, and what can be done.
func (d *draft) lack(s shortfall, links path) string {
	tightest := d.topology.links[s.tightest]
	where := fmt.Sprintf("on link %s, but ", tightest.Name)
	if len(links) > 1 {
		how := fmt.Sprintf(", %v of it on one path", Rate(s.Flow))
		if s.survival != hose.None {
			how = " with any one of them down"
		}
		where = fmt.Sprintf("over %s%s,\nbut on %s ", some("link", links.names()), how, tightest.Name)
	}
	return where + d.g.freeOn(tightest) + s.cure()
}

package vpn

import (
	"slices"
	"sort"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// A survey is what a compiled network has free for a new virtual link, by admission's own searches.
type survey struct {
	topology
	link   *virtualLinkDecl
	free   []Rate // by link; 0 if no virtual link is small enough
	inside Rate   // within the first router
}

// survey counts only the given VPNs.
func (n *Network) survey(between [2]string, vpns []VPN) *survey {
	routers, links := make([]*routerDecl, len(n.Routers)), make([]*linkDecl, len(n.Links))
	for i, r := range n.Routers {
		routers[i] = &routerDecl{Router: r, index: i}
	}
	router := indexBy(routers, func(r *routerDecl) string { return r.Name })
	for i, l := range n.Links {
		links[i] = &linkDecl{Link: l, routers: [2]*routerDecl{router[l.Ends[0].Router], router[l.Ends[1].Router]}}
	}
	s := &survey{link: &virtualLinkDecl{nodes: [2]*nodeDecl{{router: router[between[0]]}, {router: router[between[1]]}}, maxDelay: noMaxDelay}}
	s.build(routers, links)

	reserved, segments, within := make(map[string]Rate), make(map[string]int), Rate(0)
	for _, v := range vpns {
		for l := range v.paths {
			if len(l.Segments) == 0 && l.Path[0] == between[0] {
				within += l.Bandwidth
			}
			for _, segment := range l.Segments {
				reserved[segment.Link] += l.Bandwidth
				segments[segment.Link]++
			}
		}
	}
	s.free, s.inside = make([]Rate, len(links)), maxRate
	for i, l := range s.links {
		if free := l.reservable() - reserved[l.Name]; free >= minRate && segments[l.Name] < maxSlot {
			s.free[i] = free
		}
	}
	if internal := router[between[0]].Internal; internal != 0 {
		s.inside = min(internal-within, maxRate)
	}
	return s
}

// A gap is the largest virtual link of some kind that a survey finds room for.
type gap struct {
	rate, bound Rate     // no search could find more than bound
	bottleneck  []string // links
}

func (s *survey) within() gap {
	if s.inside < minRate {
		return gap{}
	}
	return gap{rate: s.inside, bound: s.inside}
}

func (s *survey) single() gap {
	return s.widest(func(usable func(*linkDecl) bool) path {
		p, _ := s.quickest(s.link, usable)
		return p
	})
}

func (s *survey) protected() gap {
	return s.widest(func(usable func(*linkDecl) bool) path {
		p, backup := s.pair(s.link, usable)
		if len(backup) == 0 {
			return nil
		}
		return slices.Concat(p, backup)
	})
}

// widest finds the highest rate at which a search finds links.
func (s *survey) widest(search func(usable func(*linkDecl) bool) path) (g gap) {
	at := func(rate Rate) path {
		return search(func(l *linkDecl) bool { return s.free[l.index] >= max(rate, minRate) })
	}
	rates := slices.Compact(slices.Sorted(slices.Values(s.free)))
	fit := sort.Search(len(rates), func(i int) bool { return len(at(rates[i])) == 0 })
	if fit == 0 {
		return g
	}
	g.rate, g.bound = rates[fit-1], rates[fit-1]
	g.bottleneck = slices.DeleteFunc(at(g.rate), func(l *linkDecl) bool { return s.free[l.index] > g.rate }).names()
	return g
}

// split has the maximum flow as its bound, and a minimum cut as its bottleneck.
func (s *survey) split() gap {
	room := func(edge int) int64 { return int64(s.free[edge]) }
	need := graph.Need{From: s.link.nodes[0].router.index, To: s.link.nodes[1].router.index, Bound: int64(noMaxDelay), Paths: maxStrands, Least: int64(minRate)}
	flow, side := s.graph.Cut(need.From, need.To, room)
	g := gap{rate: s.single().rate, bound: min(Rate(flow), maxRate)}
	beyond := func(edge int) bool {
		return !side[s.links[edge].routers[0].index] && !side[s.links[edge].routers[1].index]
	}
	leadsOn := func(r *routerDecl) bool { return r.index == need.To || len(s.graph.Path(r.index, need.To, beyond)) > 0 }
	for _, l := range s.links {
		// A full link to a dead end is in the cut, but in nobody's way.
		if side[l.routers[0].index] != side[l.routers[1].index] && slices.ContainsFunc(l.routers[:], leadsOn) {
			g.bottleneck = append(g.bottleneck, l.Name)
		}
	}
	// All of the flow usually fits. If it needs too many paths, bisect.
	for most, try := g.bound, g.bound; g.rate < most; try = (g.rate + most + 1) / 2 {
		if need.Rate = int64(try); s.graph.Spread(need, room) != nil {
			g.rate = try
		} else {
			most = try - 1
		}
	}
	return g
}

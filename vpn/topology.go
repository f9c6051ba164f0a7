package vpn

import (
	"cmp"
	"slices"
	"time"

	"github.com/vns-router/vns/vpn/internal/graph"
)

// A topology is the provider's routers and links, ready for finding paths.
type topology struct {
	links         []*linkDecl // by name
	graph         *graph.Graph
	parallel      map[[2]int]path // by their routers; least delay first
	narrowest     Rate            // the least reservable capacity of any link
	leastInternal Rate            // of the routers that have one
	incomplete    bool            // a link couldn't be read, so a missing path proves nothing
	lostNames     map[string]bool // of such links
}

// A path is links in order. That of two nodes on one router is empty.
type path []*linkDecl

func (p path) delay() (sum time.Duration) {
	for _, l := range p {
		sum += l.Delay
	}
	return sum
}

func (p path) names() (names []string) {
	for _, l := range p {
		names = append(names, l.Name)
	}
	return names
}

func (p path) indexes() []int {
	indexes := make([]int, len(p))
	for i, l := range p {
		indexes[i] = l.index
	}
	return indexes
}

func (p path) has(link *linkDecl) bool { return slices.Contains(p, link) }

// reservable returns the link's reservable capacity, or 0 if that is unknown.
func (l *linkDecl) reservable() Rate {
	return l.Bandwidth - min(l.Bandwidth, l.Control())
}

// build numbers routers and links by name, since that is how the graph breaks ties.
func (t *topology) build(routers []*routerDecl, links []*linkDecl) {
	t.links = sortedBy(links, func(l *linkDecl) string { return l.Name })
	t.graph = graph.New(len(routers))
	t.parallel = make(map[[2]int]path)
	t.narrowest, t.leastInternal = maxRate, maxInternal
	for _, r := range routers {
		t.leastInternal = min(t.leastInternal, cmp.Or(r.Internal, maxInternal))
	}
	for i, l := range t.links {
		l.index = i
		t.graph.Add(l.routers[0].index, l.routers[1].index, int64(l.Delay))
		pair := routerPair(l.routers[0], l.routers[1])
		t.parallel[pair] = append(t.parallel[pair], l)
		t.narrowest = min(t.narrowest, l.reservable())
	}
	for _, links := range t.parallel {
		slices.SortStableFunc(links, func(a, b *linkDecl) int { return cmp.Compare(a.Delay, b.Delay) })
	}
}

func routerPair(a, b *routerDecl) [2]int {
	return [2]int{min(a.index, b.index), max(a.index, b.index)}
}

// quickest returns the path of least delay that l may take over usable links.
func (t *topology) quickest(l *virtualLinkDecl, usable func(*linkDecl) bool) (p path, ok bool) {
	from, to := l.nodes[0].router, l.nodes[1].router
	if from == to {
		return nil, true
	}
	for _, choices := range l.via {
		i := slices.IndexFunc(choices, usable)
		if i < 0 {
			return nil, false
		}
		p = append(p, choices[i])
	}
	if l.via == nil {
		p = t.pathOf(t.graph.Path(from.index, to.index, func(edge int) bool { return usable(t.links[edge]) }))
	}
	return p, len(p) > 0
}

func (t *topology) pathOf(edges []int) path {
	p := make(path, len(edges))
	for i, edge := range edges {
		p[i] = t.links[edge]
	}
	return p
}

// previousPath returns the path on which l runs now, if l may still take it.
func (c *compiler) previousPath(l *virtualLinkDecl) (p path, ok bool) {
	if l.previous != nil {
		p, ok = c.resolve(l, *l.previous)
	}
	return p, ok && (l.via == nil || slices.EqualFunc(l.via, p, path.has))
}

// resolve returns the links of an old path, if they still join l's nodes in time.
func (c *compiler) resolve(l *virtualLinkDecl, old VirtualLink) (p path, ok bool) {
	routers, segments := old.Path, old.Segments
	if old.Between != l.Between {
		routers, segments = slices.Clone(routers), slices.Clone(segments)
		slices.Reverse(routers)
		slices.Reverse(segments)
	}
	at := l.nodes[0].router
	if len(routers) != len(segments)+1 || at.Name != routers[0] {
		return nil, false
	}
	p = make(path, len(segments))
	for i, s := range segments {
		if p[i] = c.link[s.Link]; p[i] == nil {
			return nil, false
		}
		if at = p[i].across(at); at == nil || at.Name != routers[i+1] {
			return nil, false
		}
	}
	return p, at == l.nodes[1].router && p.delay() <= l.maxDelay
}

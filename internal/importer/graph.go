package importer

import (
	"cmp"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

const (
	maxNodes = 32767 // as in a VPN
	maxLinks = 32768
	maxEdges = 2 * maxLinks // a directed graph has two for a link
	maxDepth = 100
)

// A Graph is a topology, in the order of its file.
type Graph struct {
	Name     string
	Nodes    []Node
	Links    []Link
	Warnings []string // lines about what was dropped or guessed

	file string
}

// A Node becomes a router, or a VPN's node.
type Node struct {
	Name     string      // valid and unique
	Label    string      // what the file calls it
	Location *[2]float64 // latitude and longitude, in degrees

	id    string
	at    place
	group bool // it holds other nodes in a drawing
}

// A Link joins two different nodes. What the file doesn't state is zero.
type Link struct {
	Ends  [2]int // in Nodes
	Ports [2]string
	Rate  vpn.Rate
	Delay *time.Duration
	Loss  vpn.Loss
	Cost  int
	MTU   int

	at place
}

// An edge is a link whose nodes may be yet to come.
type edge struct {
	Link
	ids      [2]string
	directed bool
}

// A builder collects a graph from a reader.
type builder struct {
	Graph
	report
	index map[string]int // of Nodes, by id
	edges []edge
}

func newBuilder(file string) *builder {
	return &builder{Graph: Graph{file: file}, report: report{file: file}, index: make(map[string]int)}
}

func (b *builder) addNode(n Node) error {
	if i, ok := b.index[n.id]; ok {
		return b.errorf(n.at, "the node on line %d also has the id %s; give each its own", b.Nodes[i].at.line, source.Quote(n.id))
	}
	if len(b.Nodes) == maxNodes {
		return b.tooMany(n.at, maxNodes, "nodes")
	}
	b.index[n.id], b.Nodes = len(b.Nodes), append(b.Nodes, n)
	return nil
}

func (b *builder) addEdge(e edge) error {
	if len(b.edges) == maxEdges {
		return b.tooMany(e.at, maxEdges, "edges")
	}
	b.edges = append(b.edges, e)
	return nil
}

func (r *report) tooMany(at place, most int, noun string) error {
	return r.errorf(at, "this makes more than %d %s, the most that VNS takes; import a part of the graph", most, noun)
}

func (b *builder) finish() (*Graph, error) {
	b.dropGroups()
	if len(b.Nodes) == 0 {
		return nil, b.errorf(place{1, 1}, "the topology has no nodes; is it the right file?")
	}
	nameNodes(b.Nodes)
	oneWay := make(map[[2]int][]int) // links that only one directed edge stands for so far
	for _, e := range b.edges {
		for i, id := range e.ids {
			var ok bool
			if e.Ends[i], ok = b.index[id]; !ok {
				return nil, b.errorf(e.at, "this edge ends at %s, which is no node's id; add that node, or remove the edge", source.Quote(id))
			}
		}
		switch back := [2]int{e.Ends[1], e.Ends[0]}; {
		case e.Ends == back:
			b.warnf(e.at, "dropped a self loop at %s", b.Nodes[back[0]].Name)
		case e.directed && len(oneWay[back]) > 0:
			l := &b.Links[oneWay[back][0]]
			b.warnf(e.at, "this edge and its opposite on line %d become one link, with the lower rate and the longer delay", l.at.line)
			l.join(e.Link)
			oneWay[back] = oneWay[back][1:]
		case len(b.Links) == maxLinks:
			return nil, b.tooMany(e.at, maxLinks, "links")
		default:
			if e.directed {
				oneWay[e.Ends] = append(oneWay[e.Ends], len(b.Links))
			}
			b.Links = append(b.Links, e.Link)
		}
	}
	b.Warnings = b.lines()
	return &b.Graph, nil
}

// dropGroups removes the nodes that only hold others.
func (b *builder) dropGroups() {
	linked := make(map[string]bool)
	for _, e := range b.edges {
		linked[e.ids[0]], linked[e.ids[1]] = true, true
	}
	b.Nodes = slices.DeleteFunc(b.Nodes, func(n Node) bool {
		drop := n.group && !linked[n.id]
		if drop {
			b.warnf(n.at, "dropped the group %s, and kept the nodes in it", source.Quote(cmp.Or(n.Label, n.id)))
		}
		return drop
	})
	clear(b.index)
	for i, n := range b.Nodes {
		b.index[n.id] = i
	}
}

// join keeps the worse of two directions, since a link is the same both ways.
func (l *Link) join(back Link) {
	l.Rate = min(cmp.Or(l.Rate, back.Rate), cmp.Or(back.Rate, l.Rate))
	if l.Delay == nil || back.Delay != nil && *back.Delay > *l.Delay {
		l.Delay = back.Delay
	}
	l.Loss, l.Cost = max(l.Loss, back.Loss), max(l.Cost, back.Cost)
}

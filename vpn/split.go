package vpn

import (
	"math/bits"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/graph"
)

const maxStrands = 8 // with the first path

func (l *virtualLinkDecl) readSplit(at, via source.Value) {
	switch split := readBool(at); {
	case !split:
	case l.protect && l.vpn.redundant:
		at.With(l.at.protect).Errorf(`vpn %q is redundant, and a split virtual link has no one path to protect; remove "split"`, l.vpn.Name)
	case l.protect:
		at.With(l.at.protect).Errorf(`a split virtual link has no one path to protect; remove "split", or write "protect: false"`)
	case via.Given():
		at.With(via).Errorf(`"via" gives one path, and "split" asks for several; remove one of them`)
	case l.bandwidth.Part != 0 || l.limit.Part != 0:
		at.With(l.at.bandwidth).Errorf(`a percentage is of one path, and a split virtual link has several; write rates, or remove "split"`)
	default:
		l.split = true
	}
}

// spread gives l several paths, the quickest first, if they have room for it together.
func (g *ledger) spread(l *virtualLinkDecl) { g.reserveStreams(l, g.streams(l)) }

func (g *ledger) streams(l *virtualLinkDecl) []graph.Stream {
	need := graph.Need{
		From: l.nodes[0].router.index, To: l.nodes[1].router.index,
		Rate: int64(l.bandwidth.Rate), Bound: int64(l.maxDelay), Paths: maxStrands, Least: int64(minRate),
	}
	if need.From == need.To {
		return nil
	}
	return g.topology.graph.Spread(need, func(edge int) int64 { return int64(g.room(g.topology.links[edge])) })
}

// offerSplit ends a cure with "split", if l may have that and would then fit.
func (g *ledger) offerSplit(l *virtualLinkDecl) string {
	if l.split || l.protect || pinned(l) || l.bandwidth.Part != 0 || l.limit.Part != 0 || len(g.streams(l)) < 2 {
		return ""
	}
	return `, though several have together, with "split: true"`
}

// previousStreams returns the paths over which l is spread now, cut down to
// what it asks for, or nil if they won't do.
func (c *compiler) previousStreams(l *virtualLinkDecl) []graph.Stream {
	if !l.split || l.previous == nil || l.previous.Strands == nil {
		return nil
	}
	var streams []graph.Stream
	for _, part := range l.previous.Paths() {
		if p, ok := c.resolve(l, part); ok {
			streams = append(streams, graph.Stream{Edges: p.indexes(), Rate: int64(part.Bandwidth)})
		}
	}
	return graph.Trim(streams, int64(l.bandwidth.Rate), int64(minRate))
}

// reserveStreams reports whether there were any, and they fitted.
func (g *ledger) reserveStreams(l *virtualLinkDecl, streams []graph.Stream) bool {
	holds := make([]hold, len(streams))
	for i, s := range streams {
		holds[i] = hold{g.topology.pathOf(s.Edges), Rate(s.Rate)}
	}
	return len(holds) > 0 && g.tryHolds(l, holds)
}

// parts divides a split virtual link, and its limit as its bandwidth is divided.
func (l VirtualLink) parts() []VirtualLink {
	whole := l
	l.Strands = nil
	parts := []VirtualLink{l}
	for _, s := range whole.Strands {
		l.Bandwidth, l.Path, l.Segments = s.Bandwidth, s.Path, s.Segments
		if whole.Limit != 0 {
			hi, lo := bits.Mul64(uint64(whole.Limit), uint64(s.Bandwidth))
			limit, _ := bits.Div64(hi, lo, uint64(whole.Bandwidth))
			l.Limit = Rate(limit)
		}
		parts[0].Bandwidth -= l.Bandwidth
		parts[0].Limit -= l.Limit
		parts = append(parts, l)
	}
	return parts
}

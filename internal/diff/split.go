package diff

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// strands returns all paths of a split virtual link, and none of another.
func strands(l vpn.VirtualLink, links map[string]vpn.Link) (all []*api.Strand) {
	if l.Strands == nil {
		return nil
	}
	for _, p := range l.Paths() {
		var delay time.Duration
		for _, s := range p.Segments {
			delay += links[s.Link].Delay
		}
		all = append(all, &api.Strand{Path: p.Path, Over: over(p.Segments), Bandwidth: float64(p.Bandwidth), DelayMs: float64(delay) / 1e6})
	}
	return all
}

// paths spells those that carry l's packets while nothing has failed.
func paths(l vpn.VirtualLink) string {
	if l.Strands == nil {
		return path(l.Path)
	}
	var all []string
	for _, p := range l.Paths() {
		all = append(all, fmt.Sprintf("%s (%v)", path(p.Path), p.Bandwidth))
	}
	return strings.Join(all, " + ")
}

// carrying returns the segments of those paths.
func carrying(l vpn.VirtualLink) []vpn.Segment {
	all := slices.Clip(l.Segments)
	for _, s := range l.Strands {
		all = append(all, s.Segments...)
	}
	return all
}

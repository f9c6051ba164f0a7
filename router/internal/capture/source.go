package capture

import (
	"fmt"
	"slices"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
)

// A source is one of a capture's interfaces: a site, or else a virtual link.
type source struct {
	name string // as the user sees it, with nothing of the provider's
	site string
	link uint16
	peer string
}

// A view says which of a device's packets are a source's.
type view int

const (
	sent     view = iota // by a segment. Its end's own are redirected before a socket could see them
	received             // by an end, after any delay and loss
	untagged             // on a site's device
	steered              // on that of a site which shares its LAN with other VPNs
)

// A point is where some of a source's packets pass.
type point struct {
	source int
	device string
	view   view
	vrf    string // that the device must be in, if it could be anybody's
}

// sourcesOf returns those of n that req asks for.
func sourcesOf(n *layout.Node, req *api.CaptureRequest) (sources []source) {
	all := len(req.Sites)+len(req.Neighbours) == 0
	for _, s := range n.Sites {
		if all || slices.Contains(req.Sites, s.Name) {
			sources = append(sources, source{name: "site " + s.Name, site: s.Name})
		}
	}
	parallel := make(map[string]int)
	for _, e := range n.Ends {
		if all || slices.Contains(req.Neighbours, e.Peer) {
			s := source{name: "link to " + e.Peer, link: e.Number, peer: e.Peer}
			if parallel[e.Peer]++; parallel[e.Peer] > 1 {
				s.name += fmt.Sprintf(" (%d)", parallel[e.Peer])
			}
			sources = append(sources, s)
		}
	}
	return sources
}

// pointsOf passes over sources that n no longer has.
func pointsOf(l *layout.Layout, n *layout.Node, sources []source) map[point]bool {
	points, ends := make(map[point]bool), make(map[string]int)
	for _, s := range n.Sites {
		if i := slices.IndexFunc(sources, func(src source) bool { return src.site == s.Name }); i >= 0 {
			p := point{i, n.SiteDevice(s), untagged, n.Access.Device}
			if s.Members != nil {
				p.view = steered
			}
			points[p] = true
		}
	}
	for _, e := range n.Ends {
		if i := slices.IndexFunc(sources, func(src source) bool { return src.link == e.Number && src.peer == e.Peer }); i >= 0 {
			points[point{i, e.Device, received, n.Transit.Device}], ends[e.Device] = true, i
		}
	}
	for _, s := range l.Segments {
		if i, ok := ends[s.Next]; ok {
			points[point{source: i, device: s.Device, view: sent}] = true
		}
	}
	return points
}

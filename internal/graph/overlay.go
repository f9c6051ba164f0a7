package graph

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

const (
	nodeRadius = 12
	laneGap    = 5
	laneTints  = 4 // as in style.css
	mostSites  = 8 // that are drawn at one node
)

// An overlay draws the chosen VPN. A node with its router's name is drawn as that
// router, and any other beside its router.
type overlay struct {
	*drawing
	onRouter map[string]bool
	nodes    map[string]point
	lanes    map[string]int // by link: how many of its paths cross it
	routes   []route        // as the virtual links
}

// A route is where a virtual link is drawn.
type route struct {
	path, backup []curve
	strands      [][]curve // the further paths of a split one
	lane         int       // the highest that it has anywhere, which gives it a colour unlike its neighbours'
}

func newOverlay(d *drawing) *overlay {
	o := &overlay{drawing: d, onRouter: make(map[string]bool), nodes: make(map[string]point), lanes: make(map[string]int)}
	for _, n := range d.Vpn.Nodes {
		if o.nodes[n.Name], o.onRouter[n.Name] = d.at[n.Router], n.Name == n.Router; n.Name != n.Router {
			o.nodes[n.Name] = d.beside(d.at[n.Router], 2*nodeRadius*(1+1i), 90, 130, 170).centre()
			d.takeCurve(curve{from: d.at[n.Router], to: o.nodes[n.Name]})
		}
	}
	o.findRoutes()
	return o
}

// findRoutes gives the virtual links on each link, or within a router, lanes side by side.
func (o *overlay) findRoutes() {
	taken := make(map[string]int)
	for _, l := range o.Vpn.Links {
		for _, link := range slices.Concat(l.Over, l.BackupOver) {
			o.lanes[link]++
		}
		for _, s := range further(l) {
			for _, link := range s.Over {
				o.lanes[link]++
			}
		}
	}
	for _, l := range o.Vpn.Links {
		var r route
		from, to := o.nodes[l.Between[0]], o.nodes[l.Between[1]]
		follow := func(links []string) (curves []curve) {
			at := o.at[l.Path[0]]
			if at != from {
				curves = append(curves, curve{from: from, to: at})
			}
			for _, link := range links {
				c, n := o.curves[link], float64(o.lanes[link])
				lane := c.shifted((float64(taken[link]) - (n-1)/2) * min(laneGap, 2*routerRadius/n))
				if c.from != at {
					c, lane = c.reversed(), lane.reversed()
				}
				curves, at, r.lane = append(curves, lane), c.to, max(r.lane, taken[link])
				taken[link]++
			}
			if at != to {
				curves = append(curves, curve{from: at, to: to})
			}
			return curves
		}
		if l.Over == nil {
			pair := min(l.Between[0], l.Between[1]) + " " + max(l.Between[0], l.Between[1])
			c := curve{o.nodes[slices.Min(l.Between)], o.nodes[slices.Max(l.Between)], float64(1+taken[pair]%4) * parallelGap * 0.8}
			r.path, r.lane = []curve{c}, taken[pair]
			o.takeCurve(c)
			taken[pair]++
		} else if r.path = follow(l.Over); l.Protected {
			r.backup = follow(l.BackupOver)
		}
		for _, s := range further(l) {
			r.strands = append(r.strands, follow(s.Over))
		}
		o.routes = append(o.routes, r)
	}
}

// further returns the paths of a split virtual link after the first.
func further(l *api.TopologyVirtualLink) []*api.Strand { return l.Paths[min(1, len(l.Paths)):] }

func (r route) class() string { return fmt.Sprint("lane", r.lane%laneTints) }

func aboutVirtualLink(l *api.TopologyVirtualLink) []string {
	rates := vpn.Rate(l.Bandwidth).String() + " guaranteed"
	if l.Limit > 0 {
		rates += fmt.Sprintf(", %v at most", vpn.Rate(l.Limit))
	}
	about := []string{"virtual link " + strings.Join(l.Between, "–"), rates}
	if l.Paths == nil {
		return append(about, "by "+strings.Join(l.Path, " > "))
	}
	for _, s := range l.Paths {
		about = append(about, fmt.Sprintf("%v by %s", vpn.Rate(s.Bandwidth), strings.Join(s.Path, " > ")))
	}
	return about
}

func (o *overlay) drawVirtualLinks() {
	o.lines.add(`<g class="glow" stroke-width="%.0f">`, 16*o.zoom())
	for _, r := range o.routes {
		o.lines.path("", r.path...)
		for _, s := range r.strands {
			o.lines.path("", s...)
		}
	}
	o.lines.add(`</g>`)
	for i, r := range o.routes {
		o.lines.group(r.class(), func() {
			if o.lines.path("virtual", r.path...); r.backup != nil {
				o.lines.path("virtual backup", r.backup...)
			}
			for _, s := range r.strands {
				o.lines.path("virtual", s...)
			}
		}, aboutVirtualLink(o.Vpn.Links[i])...)
	}
}

func (o *overlay) labelVirtualLinks() {
	for i, r := range o.routes {
		l := o.Vpn.Links[i]
		text := vpn.Rate(l.Bandwidth).String()
		longestFirst := slices.SortedStableFunc(slices.Values(r.path), func(a, b curve) int { return cmp.Compare(length(b.to-b.from), length(a.to-a.from)) })
		if b, ok := o.along(pillSize(text), longestFirst...); ok {
			o.labels.group(r.class(), func() { o.labels.pill("virtual", "rate", b, text) }, aboutVirtualLink(l)...)
		}
	}
}

func (o *overlay) drawNodes() {
	for _, n := range o.Vpn.Nodes {
		if at := o.nodes[n.Name]; !o.onRouter[n.Name] {
			o.lines.path("tether", curve{from: o.at[n.Router], to: at})
			o.shapes.group("place", func() {
				o.shapes.circle("node", at, routerRadius)
				o.name(at, n.Name)
			}, "node "+n.Name, "on router "+n.Router)
		}
	}
}

func (o *overlay) drawSites() {
	byNode := make(map[string][]*api.TopologySite)
	for _, s := range o.Vpn.Sites {
		byNode[s.At] = append(byNode[s.At], s)
	}
	for _, n := range o.Vpn.Nodes {
		for i, s := range byNode[n.Name] {
			if rest := byNode[n.Name][i:]; i == mostSites-1 && len(rest) > 1 {
				var names []string
				for _, s := range rest {
					names = append(names, s.Name)
				}
				o.drawSite(n.Name, fmt.Sprint(len(rest), " more"), "sites", strings.Join(names, ", "))
				break
			}
			o.drawSite(n.Name, s.Name, s.Addresses[0], "site "+s.Name, "on port "+s.Port, strings.Join(s.Addresses, ", "), s.Description)
		}
	}
}

func (o *overlay) drawSite(node, name, detail string, about ...string) {
	size := complex(max(width(name, nameSize), width(detail, labelSize))+20, 42)
	b := o.beside(o.nodes[node], size+8+8i, 44, 70, 100, 140, 190)
	at := b.centre()
	tether := curve{from: o.nodes[node], to: at}
	o.lines.path("tether", tether)
	o.takeCurve(tether)
	o.shapes.group("place", func() {
		o.shapes.rect("site", boxAround(at, size), 8)
		o.shapes.text("name", at-8i, name)
		o.shapes.text("", at+9i, detail)
	}, about...)
}

// Package graph draws a network as SVG, for light and dark alike. It is pure, and
// the same network always gives the same bytes.
package graph

import (
	"fmt"
	"math"
	"slices"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

const (
	routerRadius = 9
	nameSize     = 13 // as in style.css
	labelSize    = 11
	parallelGap  = 30
	nearlyFull   = 0.9
)

type drawing struct {
	*api.Topology
	room
	at     map[string]point // by router
	curves map[string]curve // by link, from the router that the file names first

	lines, shapes, labels layer // from the bottom up
}

// SVG draws t, which has a router at least, with its chosen VPN over it if it has one.
func SVG(title string, t *api.Topology) string {
	d := &drawing{Topology: t}
	d.placeRouters()
	d.placeLinks()
	// Whatever comes first gets the best room for its label.
	if t.Vpn == nil {
		d.drawLinks()
		d.drawRouters(nil)
		d.labelLinks(nil)
	} else {
		o := newOverlay(d)
		d.drawLinks()
		o.drawVirtualLinks()
		o.drawSites()
		d.drawRouters(o.onRouter)
		o.drawNodes()
		o.labelVirtualLinks()
		d.labelLinks(o.lanes)
	}
	return d.page(title)
}

func (d *drawing) placeRouters() {
	points := place(shapeOfRouters(d.Topology))
	d.at, d.room = make(map[string]point), room{make(map[[2]int32]int), boxOf(points)}
	for i, r := range d.Routers {
		d.at[r.Name] = points[i]
		d.take(boxAround(points[i], 2*routerRadius*(1+1i)), onShape)
	}
}

// placeLinks fans parallel links out, and takes a single one round a router that it would seem to meet.
func (d *drawing) placeLinks() {
	ends := func(l *api.TopologyLink) [2]string { return [2]string{slices.Min(l.Between), slices.Max(l.Between)} }
	count, placed := make(map[[2]string]float64), make(map[[2]string]float64)
	for _, l := range d.Links {
		count[ends(l)]++
	}
	var points []point
	for _, r := range d.Routers {
		points = append(points, d.at[r.Name])
	}
	d.curves = make(map[string]curve)
	for _, l := range d.Links {
		pair := ends(l)
		c := curve{d.at[pair[0]], d.at[pair[1]], (placed[pair] - (count[pair]-1)/2) * min(parallelGap, 8*parallelGap/count[pair])}
		if placed[pair]++; count[pair] == 1 {
			c.bend = detour(c, points)
		}
		if pair[0] != l.Between[0] {
			c = c.reversed()
		}
		d.curves[l.Name] = c
		d.takeCurve(c)
	}
}

// zoom is how much smaller the drawing looks when all of it is in view. What must be seen then grows by it.
func (d *drawing) zoom() float64 { return max(1, length(d.bounds.size())/1700) }

func detour(c curve, routers []point) (bend float64) {
	for _, p := range routers {
		if by, beside := c.side(p); beside && p != c.to && math.Abs(by) < 1.5*routerRadius {
			return math.Copysign(parallelGap, -by)
		}
	}
	return 0
}

func (d *drawing) drawLinks() {
	widest := 0.0
	for _, l := range d.Links {
		widest = max(widest, l.Bandwidth)
	}
	for _, l := range d.Links {
		thickness, share := max(2, 5+1.5*math.Log10(l.Bandwidth/widest))*min(math.Sqrt(d.zoom()), 2), l.Reserved/l.Reservable
		d.lines.group("link", func() {
			d.lines.add(`<path class="track" stroke-width="%.1f" d="M%v"/>`, thickness, d.curves[l.Name])
			if share > 0 && d.Vpn == nil {
				d.lines.add(`<path class="%s" stroke-width="%.1f" pathLength="100" stroke-dasharray="%.1f 100" d="M%v"/>`,
					map[bool]string{false: "reserved", true: "reserved full"}[share >= nearlyFull], thickness, 100*share, d.curves[l.Name])
			}
		}, aboutLink(l)...)
	}
}

func aboutLink(l *api.TopologyLink) []string {
	return []string{
		"link " + l.Name, fmt.Sprintf("%v, %v ms", vpn.Rate(l.Bandwidth), l.DelayMs),
		fmt.Sprintf("%v of %v is reserved", vpn.Rate(l.Reserved), vpn.Rate(l.Reservable)), l.Description,
	}
}

// labelLinks leaves out a label that has no room, or would seem to be a virtual link's.
func (d *drawing) labelLinks(lanes map[string]int) {
	for _, l := range d.Links {
		if lanes[l.Name] > 0 {
			continue
		}
		text := vpn.Rate(l.Bandwidth).String()
		if l.Reserved > 0 {
			text += " · " + percent(l.Reserved/l.Reservable)
		}
		if b, ok := d.along(pillSize(text), d.curves[l.Name]); ok {
			d.labels.group("label", func() { d.labels.pill("pill", "", b, text) }, aboutLink(l)...)
		}
	}
}

// percent never rounds to none or all.
func percent(share float64) string {
	if share < 0.01 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", min(math.Round(100*share), 99+math.Floor(share)))
}

func pillSize(text string) point { return complex(width(text, labelSize)+12, 18) }

func (l *layer) pill(class, textClass string, b box, text string) {
	l.rect(class, b, 9)
	l.text(textClass, b.centre(), text)
}

// drawRouters fills in those that stand for the chosen VPN's node of the same name.
func (d *drawing) drawRouters(isNode map[string]bool) {
	for _, r := range d.Routers {
		at, class := d.at[r.Name], "place"
		if d.Vpn != nil && !isNode[r.Name] {
			class = "place aside"
		}
		d.shapes.group(class, func() {
			if isNode[r.Name] {
				d.shapes.circle("node", at, nodeRadius)
			} else {
				d.shapes.circle("router", at, routerRadius)
			}
			if r.Name == d.Controller {
				d.shapes.circle("seat", at, seatRadius)
			}
			d.name(at, r.Name)
		}, "router "+r.Name, r.Address, r.Description)
	}
}

func (d *drawing) name(of point, name string) {
	d.shapes.text("name", d.beside(of, complex(width(name, nameSize), nameSize), 16, 22).centre(), name)
}

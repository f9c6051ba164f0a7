package graph

import (
	_ "embed"
	"fmt"
	"math"
)

const (
	margin     = 32
	lineHeight = 22
	seatRadius = 3.5
)

//go:embed style.css
var style string

// page puts a heading above the drawing, and a key below it.
func (d *drawing) page(title string) string {
	notes := []string{fmt.Sprint(count(len(d.Routers), "router"), " · ", count(len(d.Links), "link"), " · ", count(len(d.Vpns), "VPN"))}
	if v := d.Vpn; v != nil {
		title, notes = v.Name, []string{fmt.Sprintf("VPN-ID %d · encryption %s · routing %s · %s · %s · %s",
			v.Id, v.Encryption, v.Routing, count(len(v.Nodes), "node"), count(len(v.Links), "virtual link"), count(len(v.Sites), "site"))}
		if v.Description != "" {
			notes = append(notes, oneLine(v.Description))
		}
	}
	var heading, key layer
	heading.text("heading", 10i, title)
	wide := max(width(title, 21), d.drawKey(&key))
	for i, note := range notes {
		heading.text("note", complex(0, float64(14+lineHeight*(i+1))), note)
		wide = max(wide, width(note, nameSize))
	}
	zoom := d.zoom()
	inner := max(wide*zoom, real(d.bounds.size()))
	top := zoom * float64(2*margin+lineHeight*(len(notes)+1))
	bottom := top + imag(d.bounds.size()) + zoom*1.5*margin
	size := complex(math.Ceil(inner+2*margin*zoom), math.Ceil(bottom+margin*zoom))

	var page layer
	page.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" role="img">`, real(size), imag(size))
	page.add(`<title>%s</title>`, title)
	page.WriteString("<style>\n" + style + "</style>\n")
	page.rect("page", box{max: size}, 0)
	put := func(at point, zoom float64, layers ...*layer) {
		page.add(`<g transform="translate(%s) scale(%.2f)">`, coordinates(at), zoom)
		for _, l := range layers {
			page.WriteString(l.String())
		}
		page.add(`</g>`)
	}
	put(scaled(margin+margin*1i, zoom), zoom, &heading)
	put(complex((real(size)-real(d.bounds.size()))/2, top)-d.bounds.min, 1, &d.lines, &d.shapes, &d.labels)
	put(complex(margin*zoom, bottom), zoom, &key)
	page.add(`</svg>`)
	return page.String()
}

// drawKey says what the marks mean, in one line, and returns its width.
func (d *drawing) drawKey(key *layer) (x float64) {
	entry := func(text string, mark func(at point)) {
		mark(complex(x+10, 0))
		key.text("key", complex(x+28, 0), text)
		x += 28 + width(text, labelSize) + 14
	}
	line := func(class string) func(point) {
		return func(at point) {
			key.add(`<path class="%s" stroke-width="4" d="M%v"/>`, class, curve{from: at - 10, to: at + 10})
		}
	}
	entry("controller", func(at point) { key.circle("router", at, 7); key.circle("seat", at, seatRadius-1) })
	if d.Vpn != nil {
		entry("node", func(at point) { key.circle("node", at, routerRadius) })
		entry("virtual link", line("virtual"))
		entry("backup path", line("virtual backup"))
	}
	entry("link: bandwidth · share reserved", line("track"))
	if d.Vpn == nil {
		entry("reserved", line("reserved"))
		entry(percent(nearlyFull)+" or more", line("reserved full"))
	}
	return x
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

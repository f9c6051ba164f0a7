package whatif

import (
	"slices"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// A provider is a network's routers and links, and the outages that each is part of.
type provider struct {
	*vpn.Network
	number   map[string]int      // of each link
	attached map[string][]string // links, by router
	control  *spf.Tree           // from the controller
	up       []vpn.Rate          // 1 for each link: only whether it is cut matters

	outages          int
	byLink, byRouter map[string][]int
}

func newProvider(n *vpn.Network) *provider {
	p := &provider{
		Network: n, number: make(map[string]int), attached: make(map[string][]string),
		up: slices.Repeat([]vpn.Rate{1}, len(n.Links)), byLink: make(map[string][]int), byRouter: make(map[string][]int),
	}
	for i, l := range n.Links {
		p.number[l.Name] = i
		for _, end := range l.Ends {
			p.attached[end.Router] = append(p.attached[end.Router], l.Name)
		}
	}
	p.control = spf.Hops(n).Tree(slices.IndexFunc(n.Routers, func(r vpn.Router) bool { return r.Name == n.Controller }), p.up)
	return p
}

// outage gives f the next number. A router takes its links down with it.
func (p *provider) outage(f Failure) outage {
	o := outage{spf.Failures{Links: make(map[string]bool)}, make(map[string]bool), make(map[string]*Impact), make(map[string][]string)}
	links := slices.Clone(f.Links)
	for _, router := range f.Routers {
		o.routers[router], p.byRouter[router] = true, append(p.byRouter[router], p.outages)
		links = append(links, p.attached[router]...)
	}
	for _, link := range links {
		o.Links[link], p.byLink[link] = true, append(p.byLink[link], p.outages)
	}
	p.outages++
	return o
}

// A touch is the parts of a VPN that an outage meets, in order.
type touch struct{ nodes, links []int }

// touching returns that for each outage that meets v at all.
func (p *provider) touching(v *vpn.VPN) map[int]touch {
	touches := make(map[int]touch)
	for i, node := range v.Nodes {
		for _, o := range p.byRouter[node.Router] {
			touches[o] = touch{nodes: appendOnce(touches[o].nodes, i)}
		}
	}
	for i, l := range v.Links {
		meet := func(outages []int) {
			for _, o := range outages {
				touches[o] = touch{touches[o].nodes, appendOnce(touches[o].links, i)}
			}
		}
		meet(p.byRouter[l.Path[0]]) // it may have no segment
		for _, path := range l.Paths() {
			for _, s := range path.Segments {
				meet(p.byLink[s.Link])
			}
		}
	}
	return touches
}

func appendOnce(s []int, n int) []int {
	if len(s) > 0 && s[len(s)-1] == n {
		return s
	}
	return append(s, n)
}

// orphans returns the routers that outlive o, and lose their way to the controller.
func (p *provider) orphans(o outage) (routers []string) {
	var cut []int
	for link := range o.Links {
		cut, p.up[p.number[link]] = append(cut, p.number[link]), 0
	}
	for i, route := range p.control.After(cut, p.up) {
		if name := p.Routers[i].Name; route.Cost == spf.Unreachable && !o.routers[name] {
			routers = append(routers, name)
		}
	}
	for _, link := range cut {
		p.up[link] = 1
	}
	slices.Sort(routers)
	return routers
}

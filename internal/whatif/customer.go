package whatif

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// A customer is a VPN, with its nodes and virtual links by number.
type customer struct {
	*vpn.VPN
	graph   spf.Graph
	widths  []vpn.Rate // by virtual link
	ends    []end      // sites first
	exports []export
}

// An end is a site, or another way in or out.
type end struct {
	name  string
	node  int
	first int      // the end that it is a backup for, or else itself
	most  vpn.Rate // that it is promised
}

// An export is a site that another VPN imports, by a door at some node.
type export struct {
	site end
	door int
	to   string
}

func newCustomers(n *vpn.Network) (all []*customer) {
	names, imported := make(map[uint16]string), make(map[[2]uint16][]netip.Prefix)
	for _, v := range n.VPNs {
		names[v.ID] = v.Name
		for _, i := range v.Imports {
			imported[[2]uint16{v.ID, i.From}] = i.Prefixes
		}
	}
	for i := range n.VPNs {
		v, nodes := &n.VPNs[i], make(map[string]int)
		for i, node := range v.Nodes {
			nodes[node.Name] = i
		}
		c := &customer{VPN: v, graph: spf.Nodes(v)}
		for _, l := range v.Links {
			c.widths = append(c.widths, l.Bandwidth)
		}
		var hoses vpn.Rate // all of which may use another way in or out at once
		add := func(name, node string) {
			c.ends = append(c.ends, end{name, nodes[node], len(c.ends), cmp.Or(hoses, math.MaxUint64)})
		}
		for i, s := range v.Sites {
			if add(s.Name, s.Node); s.Bandwidth != 0 {
				c.ends[i].most, hoses = s.Bandwidth, hoses+s.Bandwidth
			}
			if s.BGP != nil && s.BGP.BackupFor != "" {
				c.ends[i].first, _ = slices.BinarySearchFunc(v.Sites, s.BGP.BackupFor, func(s vpn.Site, name string) int { return strings.Compare(s.Name, name) })
			}
		}
		if v.Internet != nil {
			add("(internet)", v.Internet.Node)
		}
		for _, door := range v.Imports {
			add("(import from "+names[door.From]+")", door.Node)
			for i, s := range v.Sites {
				if serves(s, imported[[2]uint16{door.From, v.ID}]) {
					c.exports = append(c.exports, export{c.ends[i], nodes[door.Node], names[door.From]})
				}
			}
		}
		if v.RemoteUsers != nil {
			for _, node := range v.RemoteUsers.Nodes {
				add("(remote users at "+node+")", node)
			}
		}
		all = append(all, c)
	}
	return all
}

// serves reports whether s has, or may announce, any part of some networks.
func serves(s vpn.Site, networks []netip.Prefix) bool {
	own := s.Prefixes()
	if s.BGP != nil {
		own = append(own, s.BGP.Accept...)
	}
	return slices.ContainsFunc(own, func(p netip.Prefix) bool { return p.Bits() > 0 && slices.ContainsFunc(networks, p.Overlaps) })
}

// A damage is a state of a VPN, and what comes of it.
type damage struct {
	*Impact
	narrowed []int    // virtual links that are down or partial
	unserved []export // whose sites don't reach their doors
}

// try adds what they do to c to the outages that touch it.
func (c *customer) try(touches map[int]touch, outages []outage) {
	// All the links and routers along one virtual link do the same.
	known := make(map[string]*damage)
	var all []*damage
	for i, t := range touches {
		o, links := outages[i], []VirtualLink{}
		for _, link := range t.links {
			links = append(links, c.fate(link, o))
		}
		key := fmt.Sprint(t.nodes, links)
		d := known[key]
		if d == nil {
			d = c.assess(t.nodes, links)
			known[key], all = d, append(all, d)
		}
		if d.Harm() != (Harm{}) {
			o.impacts[c.Name] = d.Impact
		}
		for _, e := range d.unserved {
			o.imports[e.to] = append(o.imports[e.to], c.Name+"/"+e.site.name)
		}
	}
	c.reroute(all)
	for _, d := range all {
		if len(c.Sites) > 0 && c.Sites[0].Bandwidth != 0 {
			d.excuse()
		}
	}
}

// excuse is for a designed VPN, whose guarantees are its sites' and not its virtual links'.
func (d *damage) excuse() {
	for i, l := range d.Links {
		if l.State == Down && len(d.CutOff)+d.TooFar.Count+d.Narrowed.Count == 0 {
			d.Links[i].State = Bypassed
		}
	}
}

// A virtual link that is touched, and yet whole, has lost its backup.
var states = map[spf.Fate]State{spf.Whole: NoBackup, spf.OnBackup: OnBackup, spf.Partial: Partial, spf.Cut: Down}

func (c *customer) fate(link int, o outage) VirtualLink {
	l := &c.Links[link]
	state, left := states[o.Of(c.ID, l)], o.Left(c.ID, l)
	if o.routers[l.Path[0]] {
		state, left = Down, 0 // even if it crosses no link
	}
	return VirtualLink{link, l.Between, state, l.Bandwidth, left}
}

func (c *customer) assess(dead []int, links []VirtualLink) *damage {
	d := &damage{Impact: newImpact(c.Name)}
	d.Links = links
	cut := make([]bool, len(c.Links))
	for _, l := range links {
		if cut[l.Index] = l.State == Down; l.Left < l.Bandwidth {
			d.narrowed = append(d.narrowed, l.Index)
		}
	}
	v := c.divide(dead, cut)
	c.cutOff(d.Impact, v)
	c.failOver(d, v)

	served := make(map[export]bool) // by first attachments
	for _, e := range c.exports {
		if v.of[e.door] == gone || v.of[e.door] == v.of[e.site.node] {
			served[export{c.ends[e.site.first], e.door, e.to}] = true
		}
	}
	for _, e := range c.exports {
		if !served[export{c.ends[e.site.first], e.door, e.to}] {
			d.unserved = append(d.unserved, e)
		}
	}
	return d
}

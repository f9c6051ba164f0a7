package vpn

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// checkNetwork checks all that routers rely on, with none of the compiler's code.
func checkNetwork(t tester, n *Network) {
	t.Helper()
	c := checker{t: t, seen: make(map[[4]any]bool), links: make(map[string]Link), free: make(map[string]int64)}
	for _, r := range n.Routers {
		c.require(r.Address.IsValid(), "router %s has no address", r.Name)
		c.unique("address", r.Address)
		if r.Internal != 0 {
			c.free["inside "+r.Name] = int64(r.Internal)
		}
	}
	for _, l := range n.Links {
		c.unique("link", l.Name)
		c.unique("subnet", l.Ends[0].Address.Masked())
		c.require(l.Ends[0].Address.Masked() == l.Ends[1].Address.Masked(), "link %s has two subnets", l.Name)
		for _, end := range l.Ends {
			c.unique("link address", end.Address)
			c.port(end.Router, end.Port)
		}
		c.links[l.Name] = l
		c.free[l.Name] = int64(l.Bandwidth) - min(max(int64(l.Bandwidth)/100, 200e3), 10e6)
	}
	for _, v := range n.VPNs {
		c.vpn(v)
	}
	for name, free := range c.free {
		c.require(free >= 0, "%s is over capacity by %d", name, -free)
	}
}

type checker struct {
	t     tester
	seen  map[[4]any]bool
	links map[string]Link
	free  map[string]int64
}

func (c *checker) require(ok bool, format string, args ...any) {
	if !ok {
		c.t.Fatalf(format, args...)
	}
}

func (c *checker) unique(what ...any) {
	var key [4]any
	copy(key[:], what)
	c.require(!c.seen[key], "used twice: %v", what)
	c.seen[key] = true
}

func (c *checker) number(n, most int, scope ...any) {
	c.require(n >= 1 && n <= most, "%v: %d is out of range", scope, n)
	c.unique(append(scope, n)...)
}

func (c *checker) port(router, port string) {
	c.require(port != "", "router %s has a port with no name", router)
	c.unique("port", router, port)
}

func (c *checker) vpn(v VPN) {
	c.number(int(v.ID), 65535, "id")
	routerOf, edges := make(map[string]string), make(map[string]bool)
	for node := range v.Edges() {
		edges[node] = true
	}
	for _, n := range v.Nodes {
		routerOf[n.Name] = n.Router
		c.number(int(n.Number), 32767, "node", v.Name)
		c.unique("transit", v.Name, n.Loopback)
		peers := 0
		if edges[n.Name] && v.Encryption != Unencrypted {
			peers = len(edges) - 1
		}
		c.require(len(n.Tunnels) == peers, "node %s has %d tunnels, not %d", n.Name, len(n.Tunnels), peers)
		for _, tunnel := range n.Tunnels {
			c.number(int(tunnel.Index), 65535, "tunnel", v.Name, n.Router)
		}
	}
	for _, s := range v.Sites {
		if s.Number == 0 {
			c.port(routerOf[s.Node], s.Port)
			continue
		}
		if c.number(int(s.Number), 65535, "site", v.Name); s.VLAN != 0 {
			c.unique("VLAN", routerOf[s.Node], s.Port, s.VLAN)
		}
	}
	for _, l := range v.Links {
		c.number(int(l.Number), 65535, "virtual link", v.Name)
		c.unique("transit", v.Name, l.Addresses[0].Addr())
		c.unique("transit", v.Name, l.Addresses[1].Addr())
		c.require(l.Bandwidth >= 8000 && (l.Limit == 0 || l.Limit >= l.Bandwidth), "bad rates in %v", l)
		for i, path := range l.Paths() {
			c.path(v, path, i, routerOf)
			for _, s := range path.Segments {
				if l.Strands == nil {
					c.unique("crossing", v.Name, l.Number, s.Link)
				}
			}
		}
	}
}

func (c *checker) path(v VPN, l VirtualLink, which int, routerOf map[string]string) {
	c.require(len(l.Path) == len(l.Segments)+1 && l.Path[0] == routerOf[l.Between[0]] && l.Path[len(l.Segments)] == routerOf[l.Between[1]],
		"the path doesn't join the nodes of %v", l)
	if _, limited := c.free["inside "+l.Path[0]]; limited && len(l.Path) == 1 {
		c.free["inside "+l.Path[0]] -= int64(l.Bandwidth)
	}
	for i, s := range l.Segments {
		a, b, link := l.Path[i], l.Path[i+1], c.links[s.Link]
		ends := [2]string{link.Ends[0].Router, link.Ends[1].Router}
		c.require(ends == [2]string{a, b} || ends == [2]string{b, a}, "link %s doesn't join %s and %s", s.Link, a, b)
		c.require(v.MTU <= link.MTU-50, "MTU %d is too large for link %s", v.MTU, s.Link)
		c.unique(fmt.Sprint("visit ", which), v.Name, l.Number, b)
		c.require(l.Bandwidth >= 8000, "a path of %v has too little", l)
		c.number(int(s.Index), 255, "index", v.Name, a)
		c.number(int(s.Index), 255, "index", v.Name, b)
		c.number(int(s.Slot), 16000, "slot", s.Link)
		c.free[s.Link] -= int64(l.Bandwidth)
	}
}

var reportLine = regexp.MustCompile(`^(f:[1-9]\d*:[1-9]\d*: |  )\S`)

// checkReport checks the form of a compilation's error.
func checkReport(t tester, report string) {
	t.Helper()
	var lastLine, lastColumn int
	for text := range strings.SplitSeq(report, "\n") {
		if !reportLine.MatchString(text) || strings.ContainsFunc(text, unicode.IsControl) || strings.Contains(text, "(PANIC=") {
			t.Fatalf("malformed line %q", text)
		}
		var line, column int
		if _, err := fmt.Sscanf(text, "f:%d:%d:", &line, &column); err != nil {
			continue
		}
		if line < lastLine || line == lastLine && column < lastColumn {
			t.Fatalf("out of order: %q", text)
		}
		lastLine, lastColumn = line, column
	}
}

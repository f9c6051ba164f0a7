package vpn

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/vns-router/vns/internal/source"
)

const (
	maxPortName = 15 // IFNAMSIZ, less the terminating zero
	maxLabPorts = 1 << 16
)

// ownDevice matches the names of the devices that a router creates.
var ownDevice = regexp.MustCompile(`^v[talspedgq][0-9]+-`)

// checkPort reports whether port, a part of v, can name a Linux device.
func checkPort(v source.Value, port string) bool {
	unfit := func(r rune) bool { return strings.ContainsRune("/:% ", r) || !unicode.IsPrint(r) }
	switch {
	case port == "" || len(port) > maxPortName || strings.ContainsFunc(port, unfit):
		v.Errorf(`port %s is not a Linux device name; use 1 to %d bytes with no space, "/", ":" or "%%", such as eth1`, source.Quote(port), maxPortName)
	case slices.Contains([]string{".", "..", "lo", "all", "default"}, port):
		v.Errorf("Linux keeps the name %q for itself; name the device that the cable is in, such as eth1", port)
	case ownDevice.MatchString(port):
		v.Errorf("port %q is named like the devices that VNS creates; rename the device", port)
	default:
		return true
	}
	return false
}

// A portUse says who may share a port.
type portUse int

const (
	alone   portUse = iota
	bySites         // that have a VLAN or members
	byUplinks
)

type portDecl struct {
	use     portUse
	first   string // describes its first user
	vlans   map[uint16]*siteDecl
	members []*siteDecl
}

// usePort gives away a port that the file names. It returns nil if that is taken.
func (r *routerDecl) usePort(port string, use portUse, user string, at source.Value) *portDecl {
	user = fmt.Sprintf("%s on line %d", user, at.Line())
	p := r.ports[port]
	if p == nil {
		r.ports[port] = &portDecl{use: use, first: user}
	} else if use != p.use || use == alone {
		cure := "give each a port of its own"
		if strings.HasPrefix(p.first, "site ") && strings.HasPrefix(user, "site ") {
			cure += `, or each a "vlan" or "members"`
		}
		at.Errorf("port %s of router %q is given to both %s and %s; %s", port, r.Name, p.first, user, cure)
		return nil
	}
	return r.ports[port]
}

// An openPort is one that the file leaves out.
type openPort struct {
	port     *string
	router   *routerDecl
	previous string
	at       source.Value
}

// fillPorts gives a port ethN to each link end, site and uplink that has none.
func (c *compiler) fillPorts(uplinks []uplink) {
	if c.strict {
		return
	}
	for _, r := range c.routers {
		for port := range r.ports {
			r.labPorts.Claim(labPortNumber(port))
		}
	}
	c.retirePorts()
	open := c.openPorts(uplinks)
	for _, o := range open {
		*o.port = labPort(o.router.labPorts.Claim(labPortNumber(o.previous)))
	}
	for _, o := range open {
		if *o.port == "" {
			if *o.port = labPort(o.router.labPorts.Take()); *o.port == "" {
				o.at.Errorf("router %q has used up %s to %s; name a port here", o.router.Name, labPort(1), labPort(maxLabPorts))
			}
		}
	}
}

func (c *compiler) retirePorts() {
	retire := func(router, port string) {
		if r := c.router[router]; r != nil {
			r.labPorts.Retire(labPortNumber(port))
		}
	}
	for _, l := range c.previous.Links {
		for _, end := range l.Ends {
			retire(end.Router, end.Port)
		}
	}
	for _, v := range c.previous.VPNs {
		nodes := indexBy(v.Nodes, func(n Node) string { return n.Name })
		for _, s := range v.Sites {
			retire(nodes[s.Node].Router, s.Port)
		}
		if v.Internet != nil {
			retire(nodes[v.Internet.Node].Router, v.Internet.Port)
		}
	}
}

func (c *compiler) openPorts(uplinks []uplink) (open []openPort) {
	links := indexBy(c.previous.Links, func(l Link) string { return l.Name })
	for _, l := range c.links {
		for i, r := range l.routers {
			o := openPort{port: &l.Ends[i].Port, router: r, at: l.at.link}
			for _, end := range links[l.Name].Ends {
				if end.Router == r.Name {
					o.previous = end.Port
				}
			}
			if *o.port == "" {
				open = append(open, o)
			}
		}
	}
	for _, v := range c.vpns {
		sites := indexBy(v.previous.Sites, func(s Site) string { return s.Name })
		for _, s := range v.sites {
			if s.Port != "" || s.node == nil || s.node.router == nil {
				continue
			}
			o := openPort{port: &s.Port, router: s.node.router, at: s.at.name}
			if old := sites[s.Name]; v.previousNodes[old.Node].Router == o.router.Name {
				o.previous = old.Port
			}
			open = append(open, o)
		}
	}
	for _, u := range uplinks {
		if e := u[0]; e.Port == "" {
			open = append(open, openPort{&e.Port, e.node.router, u.previous().Port, e.at.all})
		}
	}
	return open
}

// labPort names a port by its number in a pool: 1 is eth0, and 0 is none.
func labPort(n int) string {
	if n == 0 {
		return ""
	}
	return "eth" + strconv.Itoa(n-1)
}

func labPortNumber(port string) int {
	if n, err := strconv.Atoi(strings.TrimPrefix(port, "eth")); err == nil && labPort(n+1) == port {
		return n + 1
	}
	return 0
}

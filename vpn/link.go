package vpn

import (
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	minMTU     = 700
	defaultMTU = 1500
	maxMTU     = 9216
	maxDelay   = 10 * time.Second
)

var linkKeys = source.Keys{
	Of:    "a link",
	Known: []string{"between", "addresses", "bandwidth", "delay", "mtu", "name", "bfd", "description"},
}

type linkDecl struct {
	Link    // Bandwidth is 0 if it was refused
	routers [2]*routerDecl
	index   int // among the links, by name

	at struct{ link, addresses source.Value }
}

// subnet returns the zero Prefix until the link has addresses.
func (l *linkDecl) subnet() netip.Prefix { return l.Ends[0].Address.Masked() }

// gives reports whether r's address is that of its own end of the link.
func (l *linkDecl) gives(r *routerDecl) bool {
	for _, end := range l.Ends {
		if end.Router == r.Name && end.Address.Addr() == r.Address {
			return true
		}
	}
	return false
}

// across returns the router at the other end from r, or nil if r is at neither.
func (l *linkDecl) across(r *routerDecl) *routerDecl {
	switch r {
	case l.routers[0]:
		return l.routers[1]
	case l.routers[1]:
		return l.routers[0]
	}
	return nil
}

func (c *compiler) readLinks(v source.Value) {
	items, n := v.List()
	c.topology.incomplete, c.topology.lostNames = n < 0, make(map[string]bool)
	for item := range items {
		if l := new(linkDecl); !c.totals.links.spend(1, item) || !c.readLink(l, item) {
			c.topology.incomplete, c.topology.lostNames[l.Name] = true, true
		}
	}
	c.topology.build(c.routers, c.links)
}

// readLink reports whether it could tell which routers the link joins.
func (c *compiler) readLink(l *linkDecl, v source.Value) bool {
	f := v.Fields(&linkKeys)
	l.at.link, l.at.addresses = v, f.Get("addresses")
	l.Name = readName(f.Get("name"))
	l.Delay, _ = readDuration(f.Get("delay"), 0, maxDelay, "5ms")
	l.MTU = readInt(f.Get("mtu"), minMTU, maxMTU, defaultMTU)
	l.BFD = readBFD(f.Get("bfd"))
	defer func() { readDescription(f, &c.notes.Links, l.Name) }() // the name may come from its routers
	l.readBandwidth(f.Need("bandwidth", "100Mbit"))
	l.readAddresses()
	if c.strict && v.IsMapping() && !l.at.addresses.Given() {
		v.Errorf(`this link has no addresses, and only a lab makes them up; add, for example, "addresses: [198.51.100.0/31, 198.51.100.1/31]"`)
	}

	between := f.Need("between", "[west, east]")
	ends, ok := readPair(between, "[west, east] or [west:eth1, east:eth0]")
	if !ok {
		return false
	}
	guessed := false
	for i, end := range ends {
		guessed = !c.readLinkEnd(l, i, end) || guessed
	}
	a, b := l.routers[0], l.routers[1]
	if a == b && !guessed {
		between.Errorf("this link joins router %q to itself; name two different routers", a.Name)
	}
	if a == nil || b == nil || a == b {
		return false
	}
	if l.Name == "" {
		l.Name = min(a.Name, b.Name) + "–" + max(a.Name, b.Name)
	}
	c.links = append(c.links, l)
	if guessed {
		// The link only stands in, so that virtual links aren't refused for want of it.
		l.Bandwidth, l.Ends = 0, [2]LinkEnd{}
	} else {
		c.checkLinkName(l, f.Get("name"))
	}
	if c.link[l.Name] == nil && (!guessed || f.Get("name").Given()) {
		c.link[l.Name] = l
	}
	return true
}

// readLinkEnd reads ROUTER or ROUTER:PORT, and reports whether the router is
// known. If it isn't, the link may be left with a guess.
func (c *compiler) readLinkEnd(l *linkDecl, i int, v source.Value) bool {
	text, ok := v.Text("west or west:eth1")
	if !ok {
		return false
	}
	name, port, hasPort := strings.Cut(text, ":")
	name, port = strings.TrimSpace(name), strings.TrimSpace(port)
	r := c.router[printable(name)]
	if hasPort && checkPort(v, port) && r != nil {
		r.usePort(port, alone, "the link", v)
	}
	if r == nil {
		l.routers[i] = c.router[v.UnknownPart("router", name, maps.Keys(c.router))]
		return false
	}
	if c.strict && !hasPort {
		v.Errorf("this end has no port, and only a lab makes one up; write, for example, %s:eth1", r.Name)
	}
	l.routers[i], l.Ends[i].Router, l.Ends[i].Port = r, r.Name, port
	return true
}

func (c *compiler) checkLinkName(l *linkDecl, name source.Value) {
	switch other := c.link[l.Name]; {
	case other == nil:
	case name.Given():
		name.Errorf("the link on line %d is also named %s; give each its own name", other.at.link.Line(), name)
	default:
		l.at.link.Errorf(`the link on line %d also joins %q and %q; give parallel links a "name" to tell them apart`,
			other.at.link.Line(), l.routers[0].Name, l.routers[1].Name)
	}
}

func (l *linkDecl) readBandwidth(v source.Value) {
	if l.Bandwidth = readRate(v, minRate, maxRate); l.Bandwidth != 0 && l.Bandwidth <= l.Control() {
		v.Errorf("bandwidth %s leaves nothing to reserve; a link needs more than the %v that it keeps for control traffic", v, l.Control())
		l.Bandwidth = 0
	}
}

func (l *linkDecl) readAddresses() {
	v := l.at.addresses
	pair, _ := readPair(v, "[198.51.100.0/31, 198.51.100.1/31]")
	switch a, b := readPortAddress(pair[0]), readPortAddress(pair[1]); {
	case !a.IsValid() || !b.IsValid():
	case a.Addr() == b.Addr():
		v.Errorf("both ends have the address %v; give each its own", a.Addr())
	case a.Masked() != b.Masked():
		v.Errorf("%v and %v are in different subnets, and a link over an IP path is not supported in this release;\n"+
			"put both in one subnet, or set up a tunnel device between the routers and name it as the port", a, b)
	default:
		l.Ends[0].Address, l.Ends[1].Address = a, b
	}
}

package simulate

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

// ttl is Linux's, and is what ends a loop.
const ttl = 64

// A journey is that of packets from one site to another. They all take the same
// of several equal paths.
type journey struct {
	vpn   string
	sites [2]string
	ipv6  bool
}

func journeyOf(f experiment.Flow) journey {
	return journey{f.VPN, [2]string{f.Sites[0].Name, f.Sites[1].Name}, f.IPv6}
}

func (j journey) back() journey { return journey{j.vpn, [2]string{j.sites[1], j.sites[0]}, j.ipv6} }

// A packet is what core nodes see of one.
type packet struct {
	to   netip.Addr
	edge string // where it leaves the VPN
	flow uint64
	hops int // virtual links that it may still cross
}

// enter returns a journey's first node and its packet, or nil if an apply has removed a site.
func (n *network) enter(j journey) (*node, packet) {
	v := n.vpns[j.vpn]
	if v == nil {
		return nil, packet{}
	}
	var sites [2]vpn.Site
	var address int
	for i, name := range j.sites {
		at, found := slices.BinarySearchFunc(v.Sites, name, func(s vpn.Site, name string) int { return strings.Compare(s.Name, name) })
		if !found {
			return nil, packet{}
		}
		sites[i] = v.Sites[at]
		if address = slices.IndexFunc(sites[i].Addresses, func(p netip.Prefix) bool { return p.Addr().Is6() == j.ipv6 }); address < 0 {
			return nil, packet{}
		}
	}
	p := packet{v.nodes[sites[1].Node].Loopback, sites[1].Node, seed(j.vpn, sites[0].Node, sites[1].Node), ttl}
	if v.Encryption == vpn.Unencrypted {
		p.to, p.flow = sites[1].Addresses[address].Addr(), seed(j.vpn, j.sites[0], j.sites[1])
		p.hops -= 2 // the TTL is the host's, and both edges count too
	}
	return v.nodes[sites[0].Node], p
}

// travel sends one packet. Each node forwards it by its table as that is when it arrives.
func (n *network) travel(j journey, arrive func()) {
	if first, p := n.enter(j); first != nil {
		first.forward(p, arrive)
	}
}

func (n *node) forward(p packet, arrive func()) {
	if n.Name == p.edge {
		arrive()
	} else if e := n.exit(p.to, p.flow); e != nil && p.hops > 0 {
		p.hops--
		e.send(func(far *end) { far.node.forward(p, arrive) })
	}
}

// A route is where the tables of one instant lead a journey.
type route struct {
	nodes   []*node
	legs    []*end   // by which it leaves them
	links   []string // that their paths cross
	reached bool
	delay   time.Duration // on average
	passed  float64       // the part of its packets that arrives
}

// trace stops where all packets are lost, or come back to a node.
func (n *network) trace(j journey) route {
	r := route{passed: 1}
	for at, p := n.enter(j); at != nil; p.hops-- {
		looped := slices.Contains(r.nodes, at)
		r.nodes, r.reached = append(r.nodes, at), at.Name == p.edge
		e := at.exit(p.to, p.flow)
		if r.reached || looped || e == nil || p.hops == 0 {
			break
		}
		passed, delay := n.carries(e)
		if passed == 0 {
			break
		}
		for _, path := range e.paths {
			for _, s := range path.Segments {
				r.links = append(r.links, s.Link)
			}
		}
		r.legs, r.delay, r.passed, at = append(r.legs, e), r.delay+delay, r.passed*passed, e.far().node
	}
	return r
}

// carries returns the part of an end's packets that gets to the far one, and their mean delay.
func (n *network) carries(e *end) (passed float64, delay time.Duration) {
	sum := 0.0
	for _, path := range e.paths {
		part, took := e.part(path), e.Impairment.Delay
		for _, s := range path.Segments {
			if c := n.cables[s.Link]; c != nil && c.works() {
				took += c.Delay
			} else {
				part = 0
			}
		}
		passed, sum = passed+part, sum+part*float64(took)
	}
	if passed == 0 {
		return 0, 0
	}
	return min(passed, 1) * (1 - float64(e.Impairment.Loss)), time.Duration(math.Round(sum / passed))
}

func (r route) equal(other route) bool {
	return r.reached == other.reached && slices.Equal(r.legs, other.legs) && slices.Equal(r.links, other.links)
}

func (r route) names() []string {
	names := make([]string, len(r.nodes))
	for i, n := range r.nodes {
		names[i] = n.Name
	}
	return names
}

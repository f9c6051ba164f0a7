package vpn

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	minRekey     = 10 * time.Second
	defaultRekey = time.Hour

	segmentOverhead = 50 // IP, UDP, VXLAN and Ethernet headers
	widerHeader     = 20 // what IPv6's has more
)

var defaultTransit = netip.MustParsePrefix("198.18.0.0/15")

var vpnKeys = source.Keys{
	Of: "a VPN",
	Known: []string{"id", "encryption", "rekey", "routing", "transit", "nodes", "links", "sites", "delegates", "max_routes", "self_service", "classes", "signaling",
		"internet", "imports", "remote_users", "description", "redundant", "protect"},
}

type vpnDecl struct {
	VPN                  // without nodes, links and sites
	transit netip.Prefix // zero if it was refused

	nodes []*nodeDecl // in order of appearance
	node  map[string]*nodeDecl
	links []*virtualLinkDecl // in file order
	sites []*siteDecl        // in file order

	hoses              *hoses // nil unless its links are to be designed
	redundant, protect bool

	exit        *exitDecl
	imports     map[string]*importDecl // by VPN
	attachments []attachment
	claims      []claim
	readsWell   bool // nothing of it was refused as it was read

	classes                 []*classDecl // in file order
	classCount, classValues int          // nested ones too

	cpu       []cpuClaim
	lostLinks int // those whose ends couldn't be read

	previous      VPN // zero if the VPN is new
	previousNodes map[string]Node

	at struct{ name, id, routing, transit, links, survival source.Value }
}

func (c *compiler) readVPNs(v source.Value) {
	previous := indexBy(c.previous.VPNs, func(v VPN) string { return v.Name })
	for key, value := range v.Entries() {
		if !c.totals.vpns.spend(1, key) {
			break
		}
		d := &vpnDecl{node: make(map[string]*nodeDecl)}
		d.Name, d.at.name = readName(key), key
		d.previous = previous[d.Name]
		d.previousNodes = indexBy(d.previous.Nodes, func(n Node) string { return n.Name })
		complaints := c.file.Complaints()
		f := value.Fields(&vpnKeys)
		d.readSettings(f)
		d.readSurvival(f)
		c.readNodes(d, f.Get("nodes"))
		c.readVirtualLinks(d, f.Get("links"))
		c.readSites(d, f.Get("sites"))
		c.readInternet(d, f.Get("internet"))
		c.readRemoteUsers(d, f.Get("remote_users"))
		c.readImports(d, f.Get("imports"))
		d.readsWell = c.file.Complaints() == complaints
		d.readHoses()
		readDescription(f, &c.notes.VPNs, d.Name)
		c.readDelegates(d, f)
		d.classes = c.readClasses(d, f.Get("classes"), "", 1)
		c.vpns = append(c.vpns, d)
	}
	c.vpnsByName = sortedBy(c.vpns, func(v *vpnDecl) string { return v.Name })
}

func (v *vpnDecl) readSettings(f source.Fields) {
	v.at.id, v.at.routing, v.at.transit = f.Get("id"), f.Get("routing"), f.Get("transit")
	v.ID = uint16(readInt(v.at.id, 1, maxID, 0))
	v.Encryption = readChoice(f.Get("encryption"), []Encryption{IPsec, WireGuard, Unencrypted})
	v.Routing = readChoice(v.at.routing, []Routing{SPF, RIP, OSPF, Babel, Custom}, "viro", "openflow")

	if readChoice(f.Get("signaling"), []Signaling{"none", RSVP}) == RSVP {
		v.Signaling = RSVP
	}

	switch rekey := f.Get("rekey"); {
	case v.Encryption != Unencrypted && rekey.Given():
		v.Rekey, _ = readDuration(rekey, minRekey, math.MaxInt64, "1h")
	case v.Encryption != Unencrypted:
		v.Rekey = defaultRekey
	case rekey.Given():
		rekey.Errorf(`vpn %q has no keys to renew with "encryption: none"; remove "rekey"`, v.Name)
	}

	if !v.at.transit.Given() {
		v.transit = defaultTransit
	} else if p := readNetwork(v.at.transit); p.Addr().Is6() {
		v.at.transit.Errorf("transit addresses are IPv4, which carries the sites' IPv6 too; write a prefix such as %v", defaultTransit)
	} else if p.IsValid() && checkUnicast(v.at.transit, p) {
		v.transit = p
	}
}

func (v *vpnDecl) compiled() VPN {
	out := v.VPN
	for _, n := range v.nodesByName() {
		out.Nodes = append(out.Nodes, n.Node)
	}
	for _, l := range v.links {
		out.Links = append(out.Links, l.VirtualLink)
	}
	for _, s := range sortedBy(v.sites, func(s *siteDecl) string { return s.Name }) {
		out.Sites = append(out.Sites, s.Site)
	}
	out.MTU, out.Classes = v.mtu(), compiledClasses(v.classes)
	return out
}

// carriesIPv6 reports whether the file has given any part of v such addresses.
func (v *vpnDecl) carriesIPv6() bool {
	return slices.ContainsFunc(v.claims, func(c claim) bool { return c.prefix.Addr().Is6() && c.prefix.Bits() > 0 })
}

func (v *vpnDecl) mtu() int {
	least := maxMTU - segmentOverhead
	for l, i := range v.segments {
		least = min(least, l.crosses[i].SegmentMTU())
	}
	return least
}

// ipv6MTU is the least that a segment needs to carry v's IPv6.
func (v *vpnDecl) ipv6MTU() int {
	return leastIPv6MTU + map[Encryption]int{IPsec: espOverhead - 1, WireGuard: wireGuardHeaders}[v.Encryption] // ESP pads that size by two
}

// leastMTU is what checkMTU asks of each segment.
func (v *vpnDecl) leastMTU() int {
	switch {
	case v.carriesIPv6():
		return v.ipv6MTU()
	case v.Routing == Babel:
		return leastIPv6MTU
	}
	return 0
}

// checkMTU makes sure that there is room for IPv6's smallest, if that is needed.
func (v *vpnDecl) checkMTU() {
	v.IPv6 = v.carriesIPv6()
	least := v.mtu()
	needed := v.ipv6MTU()
	for l, i := range v.segments {
		switch link := l.crosses[i]; {
		case link.SegmentMTU() != least:
			continue
		case v.IPv6 && link.SegmentMTU() < needed:
			v.at.name.Errorf(`vpn %q has IPv6, so it needs links with an "mtu" of %d, but link %s has %d; raise that, or route around it`,
				v.Name, link.MTU+needed-link.SegmentMTU(), link.Name, link.MTU)
		case v.Routing == Babel && link.SegmentMTU() < leastIPv6MTU:
			v.at.routing.With(v.at.links).Errorf(`Babel speaks IPv6, so vpn %q needs links with an "mtu" of %d, but crosses one of %d; raise that, or use "routing: ospf"`,
				v.Name, link.MTU+leastIPv6MTU-link.SegmentMTU(), link.MTU)
		}
		return
	}
}

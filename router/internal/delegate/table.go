package delegate

import (
	"fmt"
	"maps"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const mostHops = 32 // of one route

type table map[netip.Prefix]route

// cover returns the prefix of the longest route that covers all of p, if any.
func (t table) cover(p netip.Prefix) netip.Prefix {
	for bits := p.Bits(); bits >= 0; bits-- {
		outer := netip.PrefixFrom(p.Addr(), bits).Masked()
		if _, ok := t[outer]; ok {
			return outer
		}
	}
	return netip.Prefix{}
}

// routes6 reports whether v's transit network has IPv6. With encryption, that is inside the tunnels.
func routes6(v *vpn.VPN) bool { return v.IPv6 && v.Encryption == vpn.Unencrypted }

func host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// A twin stands for an end in the sandbox.
type twin struct {
	end  int // its index
	peer netip.Addr
}

// A sieve takes a sandbox's routes in the kernel's order, which for each prefix is
// best first, and keeps those that the node may have.
type sieve struct {
	most      int
	twins     map[int]twin // by index
	own       map[netip.Prefix]bool
	lengths   [129]bool // of those, to spare most routes the search
	loopbacks map[netip.Prefix]bool
	installed table

	// If there are too many, loopbacks come first, and then what is installed.
	ranks [3]table
	last  netip.Prefix // that was kept
	route route        // and its own, which the next is likely to share
	hops  []byte

	kept, refused int
	example       string // of the refused
}

func newSieve(n *layout.Node, behind owners, twins map[int]twin, installed table) *sieve {
	s := &sieve{
		most: n.VPN.MaxRoutes, twins: twins, installed: installed, ranks: [3]table{{}, make(table, len(installed)), {}},
		own: make(map[netip.Prefix]bool), loopbacks: make(map[netip.Prefix]bool),
	}
	for _, e := range n.Ends {
		s.own[e.Address.Masked()] = true
	}
	for _, p := range behind[n.Name] {
		s.own[p] = true
	}
	for p := range s.own {
		s.lengths[p.Bits()] = true
	}
	for _, other := range n.VPN.Nodes {
		s.loopbacks[host(other.Loopback)], s.loopbacks[host(layout.Loopback6(other.Loopback))] = true, true
	}
	return s
}

func (s *sieve) take(d *dumped) {
	// Daemons install what they announce, which the node has already.
	if s.lengths[d.prefix.Bits()] && s.own[d.prefix] || d.prefix == s.last || d.protocol == unix.RTPROT_KERNEL {
		return
	}
	if fault := s.translate(d); fault != "" {
		if s.refused++; s.example == "" {
			s.example = fmt.Sprint(d.prefix, " ", fault)
		}
		return
	}
	if d.kind == unix.RTN_UNICAST && len(s.hops) == 0 { // its links are down
		return
	}
	rank := s.ranks[2]
	_, isInstalled := s.installed[d.prefix]
	if d.prefix.IsSingleIP() && s.loopbacks[d.prefix] {
		rank = s.ranks[0]
	} else if isInstalled {
		rank = s.ranks[1]
	}
	if s.kept, s.last = s.kept+1, d.prefix; len(rank) < s.most {
		if s.route.kind != d.kind || s.route.hops != string(s.hops) {
			s.route = route{d.kind, string(s.hops)}
		}
		rank[d.prefix] = s.route.fitFor(d.prefix)
	}
}

// translate fills in s.hops, or says what is wrong with the route.
func (s *sieve) translate(d *dumped) (fault string) {
	switch s.hops = s.hops[:0]; {
	case d.exotic:
		return "has a TOS, a source or an encapsulation"
	case d.prefix.Addr().Is6() && (d.prefix.Addr().IsLinkLocalUnicast() || d.prefix.Addr().IsMulticast()):
		return "is link-local or multicast"
	case d.kind == unix.RTN_BLACKHOLE || d.kind == unix.RTN_UNREACHABLE || d.kind == unix.RTN_PROHIBIT:
		return ""
	case d.kind != unix.RTN_UNICAST:
		return "is not unicast, blackhole, unreachable or prohibit"
	case len(d.hops) == 0:
		return "shows no hop; leave nexthop_compat_mode on"
	case len(d.hops) > mostHops:
		return fmt.Sprintf("has over %d paths", mostHops)
	}
	for _, h := range d.hops {
		t, ok := s.twins[h.device]
		switch {
		case !ok:
			return "goes through something other than the node's links"
		case h.gateway.Is4() && h.gateway != t.peer:
			return fmt.Sprintf("goes by %v, but the far end of that link is %v", h.gateway, t.peer)
		case !h.down:
			s.hops = appendHop(s.hops, t.end, h.weight)
		}
	}
	if len(s.hops) == hopSize {
		s.hops[hopSize-1] = 0 // the kernel forgets a lone hop's weight
	}
	return ""
}

// learned is what has been kept, as far as there is room.
func (s *sieve) learned() table {
	all := s.ranks[1]
	for p := range all {
		if len(all)+len(s.ranks[0]) <= s.most {
			break
		}
		delete(all, p)
	}
	maps.Copy(all, s.ranks[0])
	all.fill(s.ranks[2], s.most)
	return all
}

// fill adds routes that t lacks, until it has that many.
func (t table) fill(from table, most int) {
	for p, r := range from {
		if len(t) >= most {
			return
		}
		t[p] = r
	}
}

// owners has, by node, what lies behind each loopback.
type owners map[string][]netip.Prefix

// ownersOf includes the customer's prefixes if there is no encryption. The file's then come first.
func ownersOf(v *vpn.VPN, learned []layout.Learned) owners {
	behind := make(owners)
	if v.Encryption == vpn.Unencrypted {
		behind = v.Edges()
	}
	for _, n := range v.Nodes {
		own := []netip.Prefix{host(n.Loopback)}
		if n.Annex.IsValid() {
			own = append(own, n.Annex)
		}
		for _, p := range own {
			if behind[n.Name] = append(behind[n.Name], p); routes6(v) {
				behind[n.Name] = append(behind[n.Name], netip.PrefixFrom(layout.Loopback6(p.Addr()), 96+p.Bits()))
			}
		}
	}
	if len(learned) > 0 {
		behind.learn(v, learned)
	}
	return behind
}

// learn lets the first claim to a prefix hold, as built-in routing does.
func (behind owners) learn(v *vpn.VPN, learned []layout.Learned) {
	taken := make(map[netip.Prefix]bool, len(learned))
	for _, prefixes := range behind {
		for _, p := range prefixes {
			taken[p] = true
		}
	}
	for _, l := range learned {
		if behind[l.Node] != nil && !taken[l.Prefix] && (v.IPv6 || l.Prefix.Addr().Is4()) {
			behind[l.Node], taken[l.Prefix] = append(behind[l.Node], l.Prefix), true
		}
	}
}

// complete sends what a node owns the way of its IPv4 loopback, unless the delegate has
// a route of its own for that. So one configuration serves with any encryption, and for IPv6.
func (t table) complete(here *layout.Node, behind owners) {
	added := make(table)
	for _, n := range here.VPN.Nodes {
		way, ok := t[t.cover(host(n.Loopback))]
		if !ok || n.Name == here.Name {
			continue
		}
		for _, p := range behind[n.Name] {
			if !t.cover(p).IsValid() {
				added[p] = way.fitFor(p)
			}
		}
	}
	maps.Copy(t, added)
}

// ways returns the ends by which t leads to each other node that it reaches.
func (t table) ways(here *layout.Node, behind owners, ends map[int]layout.End) map[string][]string {
	ways, exit := make(map[string][]string), here.VPN.Internet
	for node, prefixes := range behind {
		cover := t.cover(prefixes[0])
		if node == here.Name || cover.Bits() == 0 && here.VPN.Encryption == vpn.Unencrypted && exit != nil && exit.Node != node {
			continue // the way to the Internet is none to another node
		}
		for end := range t[cover].each {
			ways[node] = append(ways[node], ends[end].Device)
		}
	}
	return ways
}

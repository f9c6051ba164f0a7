// Package roaming says which addresses a VPN's remote users have, and which they
// reach. It is pure.
package roaming

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// MTU is that of v's users. WireGuard's usual one leaves room for its headers in 1500 bytes.
func MTU(v *vpn.VPN) int {
	const usual = 1420
	return min(usual, layout.CustomerMTU(v))
}

// Settings returns what v's file says, or else the defaults, without a family that v lacks.
func Settings(v *vpn.VPN) vpn.RemoteUsers {
	s := vpn.DefaultRemoteUsers()
	if v.RemoteUsers != nil {
		s = *v.RemoteUsers
	}
	s.Addresses = slices.DeleteFunc(slices.Clone(s.Addresses), func(p netip.Prefix) bool { return p.Addr().Is6() && !v.IPv6 })
	slices.SortFunc(s.Addresses, netip.Prefix.Compare)
	return s
}

// Edges returns the nodes of v that can have users, and that need routes to them.
func Edges(v *vpn.VPN) []vpn.Node {
	edges := v.Edges()
	return slices.DeleteFunc(slices.Clone(v.Nodes), func(n vpn.Node) bool {
		_, isEdge := edges[n.Name]
		return !isEdge && v.Encryption != vpn.Unencrypted
	})
}

// destinations returns all that can lie behind v's edges.
func destinations(v *vpn.VPN) (all []netip.Prefix) {
	for _, prefixes := range v.Edges() {
		all = append(all, prefixes...)
	}
	for _, s := range v.Sites {
		if s.BGP != nil {
			all = append(all, s.BGP.Accept...)
		}
	}
	return all
}

// A Set of prefixes is in order, and none overlaps another.
type Set []netip.Prefix

func setOf(prefixes []netip.Prefix) (s Set) {
	for i, p := range prefixes {
		prefixes[i] = p.Masked()
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	for _, p := range prefixes {
		if len(s) == 0 || !s[len(s)-1].Overlaps(p) {
			s = append(s, p)
		}
	}
	return s
}

// Find returns the prefix that has a.
func (s Set) Find(a netip.Addr) (netip.Prefix, bool) {
	i, found := slices.BinarySearchFunc(s, a, func(p netip.Prefix, a netip.Addr) int {
		if p.Contains(a) {
			return 0
		}
		return p.Addr().Compare(a)
	})
	if !found {
		return netip.Prefix{}, false
	}
	return s[i], true
}

// Occupied returns where no user of v can be, since its route would hide somebody else.
func Occupied(v *vpn.VPN) Set {
	all := destinations(v)
	for _, s := range v.Sites {
		all = append(all, s.Addresses...)
	}
	for _, n := range v.Nodes {
		all = append(all, Host(n.Loopback), n.Annex)
	}
	for _, l := range v.Links {
		all = append(all, l.Addresses[:]...)
	}
	return setOf(slices.DeleteFunc(all, func(p netip.Prefix) bool { return p.Bits() <= 0 }))
}

// Lowest returns the first free address of a pool. As in a subnet, the pool's first
// and last are left out, unless it has only two.
func Lowest(pool netip.Prefix, occupied Set, taken map[netip.Addr]bool) (netip.Addr, bool) {
	a, end := pool.Masked().Addr(), last(pool)
	if a.BitLen()-pool.Bits() > 1 {
		a, end = a.Next(), end.Prev()
	}
	for ; a.IsValid() && !end.Less(a); a = a.Next() {
		if p, ok := occupied.Find(a); ok {
			a = last(p)
		} else if !taken[a] {
			return a, true
		}
	}
	return netip.Addr{}, false
}

// Allowed returns what a user with those addresses sends into its tunnel. wg-quick
// keeps the tunnel's own packets out of a default route, but would loop them into
// any other, so the endpoint is cut out of those.
func Allowed(v *vpn.VPN, own []netip.Addr, endpoint netip.Addr) (allowed []netip.Prefix) {
	for _, p := range setOf(append(destinations(v), Settings(v).Addresses...)) {
		switch {
		case !slices.ContainsFunc(own, func(a netip.Addr) bool { return a.Is4() == p.Addr().Is4() }):
		case p.Bits() == 0 || !p.Contains(endpoint):
			allowed = append(allowed, p)
		default:
			for bit := p.Bits(); bit < endpoint.BitLen(); bit++ {
				other := endpoint.AsSlice()
				other[bit/8] ^= 0x80 >> (bit % 8)
				a, _ := netip.AddrFromSlice(other)
				allowed = append(allowed, netip.PrefixFrom(a, bit+1).Masked())
			}
		}
	}
	return setOf(allowed)
}

// Host returns the prefix that has a alone.
func Host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func last(p netip.Prefix) netip.Addr {
	bytes := p.Addr().AsSlice()
	for bit := p.Bits(); bit < len(bytes)*8; bit++ {
		bytes[bit/8] |= 0x80 >> (bit % 8)
	}
	a, _ := netip.AddrFromSlice(bytes)
	return a
}

package bgp

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	longestPath = 64

	// A session may hold this many routes beyond those that it needs, since GoBGP
	// keeps the refused ones too.
	spareRoutes = 10_000
)

// A verdict says why a route is refused, in words that follow "which".
type verdict string

const (
	accepted   verdict = ""
	needless   verdict = "the VPN has already" // which is nobody's mistake
	notUnicast verdict = "is not unicast"
	notAllowed verdict = "is not within the site's accept"
	inTheFile  verdict = "lies within a prefix that the network file gives the VPN"
	ofTransit  verdict = "lies within the VPN's transit addresses"
	tooLong    verdict = "has too long an AS path"
)

var special = newPrefixSet(
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/3"), netip.MustParsePrefix("::/8"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"))

// The one part of ::/8 that is routed (RFC 6052, RFC 8215).
var nat64 = newPrefixSet(netip.MustParsePrefix("64:ff9b::/32"))

// A filter says what one neighbour may announce. It is never changed.
type filter struct {
	accept, file, transit prefixSet
	own                   []netip.Prefix // that the file gives the same router
	localAS               []uint32
	most                  int // routes that are accepted
	room                  int // and that are held, by weight
}

// filtersOf returns that of each site with BGP, by name.
func filtersOf(v *vpn.VPN) map[string]*filter {
	var file, transit []netip.Prefix
	for _, prefixes := range v.Edges() {
		file = append(file, prefixes...)
	}
	for _, n := range v.Nodes {
		if transit = append(transit, netip.PrefixFrom(layout.Loopback6(n.Loopback), 128)); v.Encryption == vpn.Unencrypted {
			transit = append(transit, netip.PrefixFrom(n.Loopback, 32), n.Annex)
		}
	}
	for _, l := range v.Links {
		if v.Encryption == vpn.Unencrypted {
			transit = append(transit, l.Addresses[:]...)
		}
	}
	// A router with two attachments may give each what it got from the other.
	common := filter{file: newPrefixSet(file...), transit: newPrefixSet(transit...), room: spareRoutes + len(file)}
	// A default of the file's rules out only another default.
	common.file.lengths = slices.DeleteFunc(common.file.lengths, func(bits int) bool { return bits == 0 })
	own := make(map[string][]netip.Prefix)
	for _, s := range v.Sites {
		if own[routerOf(s)] = append(own[routerOf(s)], s.Prefixes()...); s.BGP != nil {
			common.room += s.BGP.MaxPrefixes
			common.localAS = append(common.localAS, s.BGP.LocalAS)
		}
	}
	slices.Sort(common.localAS)
	common.localAS = slices.Compact(common.localAS)

	filters := make(map[string]*filter)
	for _, s := range v.Sites {
		if s.BGP != nil {
			f := common
			f.accept, f.own, f.most = newPrefixSet(s.BGP.Accept...), own[routerOf(s)], s.BGP.MaxPrefixes
			f.localAS = slices.DeleteFunc(slices.Clone(f.localAS), func(as uint32) bool { return as == s.BGP.AS })
			filters[s.Name] = &f
		}
	}
	return filters
}

// routerOf names the customer's router behind s, by its first attachment.
func routerOf(s vpn.Site) string {
	if s.BGP != nil && s.BGP.BackupFor != "" {
		return s.BGP.BackupFor
	}
	return s.Name
}

func (f *filter) judge(p netip.Prefix, by path) verdict {
	switch {
	case slices.Contains(f.own, p), slices.ContainsFunc(by, func(as uint32) bool { return slices.Contains(f.localAS, as) }):
		return needless
	case special.covers(p) && !nat64.covers(p):
		return notUnicast
	case !f.accept.covers(p):
		return notAllowed
	case f.file.members[p], f.file.covers(p):
		return inTheFile
	case f.transit.covers(p):
		return ofTransit
	case len(by) > longestPath:
		return tooLong
	}
	return accepted
}

// sift returns what f accepts of t, or nothing if that is over the limit.
func (f *filter) sift(t table) table {
	kept := make(table, len(t))
	for p, by := range t {
		if f.judge(p, by) == accepted {
			kept[p] = by
		}
	}
	if len(kept) > f.most {
		return nil
	}
	return kept
}

type prefixSet struct {
	members map[netip.Prefix]bool
	lengths []int
}

func newPrefixSet(prefixes ...netip.Prefix) prefixSet {
	s := prefixSet{members: make(map[netip.Prefix]bool)}
	for _, p := range prefixes {
		if s.members[p.Masked()] = true; p.IsValid() && !slices.Contains(s.lengths, p.Bits()) {
			s.lengths = append(s.lengths, p.Bits())
		}
	}
	return s
}

// covers reports whether p is a member, or lies within one.
func (s prefixSet) covers(p netip.Prefix) bool {
	return slices.ContainsFunc(s.lengths, func(bits int) bool {
		return bits <= p.Bits() && s.members[netip.PrefixFrom(p.Addr(), bits).Masked()]
	})
}

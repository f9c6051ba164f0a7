package vrf

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/nft"
	"github.com/vns-router/vns/vpn"
)

// sourcesOf returns the addresses that may send through each of a node's sites and
// doors, by device. Besides its own networks, one may have a default route, or a filter
// for BGP. Those give it what the file gives nobody else.
func sourcesOf(n *layout.Node) map[string][]nft.Range {
	sources := make(map[string][]nft.Range)
	var taken []nft.Range
	add := func(device string, own, wide []netip.Prefix) {
		own = slices.DeleteFunc(slices.Clone(own), func(p netip.Prefix) bool {
			if p.Bits() == 0 {
				wide = append(slices.Clip(wide), p)
			}
			return p.Bits() == 0
		})
		if wide != nil && taken == nil {
			taken = merge(rangesOf(spokenFor(n.VPN)))
		}
		sources[device] = merge(append(rangesOf(own), subtract(merge(rangesOf(wide)), taken)...))
	}
	for _, s := range n.Sites {
		var wide []netip.Prefix
		if s.BGP != nil {
			wide = s.BGP.Accept
		}
		add(n.SiteDevice(s), s.Prefixes(), wide)
	}
	for _, d := range n.Doors {
		if add(d.Device, d.Prefixes, nil); d.IsExit {
			sources[d.Device] = subtract(sources[d.Device], merge(rangesOf(inside(n.VPN))))
		}
	}
	return sources
}

// inside returns the addresses that a VPN may come to have, and that can't be the Internet's.
func inside(v *vpn.VPN) (all []netip.Prefix) {
	if v.Internet.BGP != nil {
		all = append(all, v.Internet.BGP.Block...)
	}
	for _, s := range v.Sites {
		if s.BGP == nil {
			continue
		}
		for _, p := range s.BGP.Accept {
			if r := rangeOf(p); r.First.IsPrivate() && r.Last.IsPrivate() {
				all = append(all, p)
			}
		}
	}
	return all
}

// spokenFor returns the addresses that have a fixed place in a VPN.
func spokenFor(v *vpn.VPN) (all []netip.Prefix) {
	for _, prefixes := range v.Edges() {
		all = append(all, prefixes...)
	}
	if v.RemoteUsers != nil {
		all = append(all, v.RemoteUsers.Addresses...)
	}
	if v.Encryption == vpn.Unencrypted {
		for _, n := range v.Nodes {
			all = append(all, netip.PrefixFrom(n.Loopback, 32), n.Annex)
		}
		for _, l := range v.Links {
			all = append(all, l.Addresses[0].Masked())
		}
	}
	return slices.DeleteFunc(all, func(p netip.Prefix) bool { return p.Bits() <= 0 })
}

func rangeOf(p netip.Prefix) nft.Range {
	last := p.Addr().AsSlice()
	for bit := p.Bits(); bit < 8*len(last); bit++ {
		last[bit/8] |= 0x80 >> (bit % 8)
	}
	a, _ := netip.AddrFromSlice(last)
	return nft.Range{First: p.Masked().Addr(), Last: a}
}

func rangesOf(prefixes []netip.Prefix) (ranges []nft.Range) {
	for _, p := range prefixes {
		ranges = append(ranges, rangeOf(p))
	}
	return ranges
}

// merge sorts ranges, and joins those that overlap or touch.
func merge(ranges []nft.Range) (merged []nft.Range) {
	slices.SortFunc(ranges, func(a, b nft.Range) int { return a.First.Compare(b.First) })
	for _, r := range ranges {
		if last := len(merged) - 1; last < 0 || merged[last].Last.Less(r.First) && merged[last].Last.Next() != r.First {
			merged = append(merged, r)
		} else if merged[last].Last.Less(r.Last) {
			merged[last].Last = r.Last
		}
	}
	return merged
}

// subtract takes and returns merged ranges.
func subtract(from, holes []nft.Range) (left []nft.Range) {
	for _, r := range from {
		first, _ := slices.BinarySearchFunc(holes, r.First, func(h nft.Range, a netip.Addr) int { return h.Last.Compare(a) })
		for _, h := range holes[first:] {
			if !r.First.IsValid() || r.Last.Less(h.First) {
				break
			}
			if r.First.Less(h.First) {
				left = append(left, nft.Range{First: r.First, Last: h.First.Prev()})
			}
			r.First = h.Last.Next()
		}
		if r.First.IsValid() && !r.Last.Less(r.First) {
			left = append(left, r)
		}
	}
	return left
}

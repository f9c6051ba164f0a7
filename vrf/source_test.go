package vrf

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/vns-router/vns/internal/nft"
)

func TestSubtractAgainstEveryAddress(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	// The ends of each family, where the next address is none.
	corners := []netip.Addr{netip.MustParseAddr("0.0.0.0"), netip.MustParseAddr("255.255.255.240"), netip.MustParseAddr("::"), netip.MustParseAddr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:fff0")}
	var all []netip.Addr
	for _, a := range corners {
		for range 16 {
			all, a = append(all, a), a.Next()
		}
	}
	draw := func() (prefixes []netip.Prefix) {
		for range random.IntN(8) {
			a := all[random.IntN(len(all))]
			prefixes = append(prefixes, netip.PrefixFrom(a, []int{0, a.BitLen() - 3, a.BitLen() - 1, a.BitLen()}[random.IntN(4)]).Masked())
		}
		return prefixes
	}
	for range 2000 {
		from, holes := draw(), draw()
		left := subtract(merge(rangesOf(from)), merge(rangesOf(holes)))
		for _, a := range all {
			has := func(p netip.Prefix) bool { return p.Contains(a) }
			holding := slices.DeleteFunc(slices.Clone(left), func(r nft.Range) bool { return a.Less(r.First) || r.Last.Less(a) })
			if want := slices.ContainsFunc(from, has) && !slices.ContainsFunc(holes, has); len(holding) > 1 || want != (len(holding) == 1) {
				t.Fatalf("%v less %v is %v, which is wrong for %v", from, holes, left, a)
			}
		}
	}
}

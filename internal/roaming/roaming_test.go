package roaming

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

func nth(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}) }

func TestAgreesWithLookingAtEveryAddress(t *testing.T) {
	address := rapid.Map(rapid.IntRange(0, 255), nth)
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(address.Draw(t, "address"), rapid.IntRange(24, 32).Draw(t, "bits")).Masked()
	})
	rapid.Check(t, func(t *rapid.T) {
		pool, own, endpoint := prefix.Draw(t, "pool"), rapid.SliceOfN(prefix, 0, 5).Draw(t, "own"), address.Draw(t, "endpoint")
		taken := rapid.MapOf(address, rapid.Just(true)).Draw(t, "taken")
		v := &vpn.VPN{Sites: []vpn.Site{{BGP: &vpn.SiteBGP{Accept: own}}}, RemoteUsers: &vpn.RemoteUsers{Addresses: []netip.Prefix{pool}}}
		allowed := Allowed(v, []netip.Addr{nth(1)}, endpoint)
		var want netip.Addr
		for i := 255; i >= 0; i-- {
			a := nth(i)
			has := func(p netip.Prefix) bool { return p.Contains(a) }
			isInner := pool.Bits() > 30 || pool.Contains(a.Prev()) && pool.Contains(a.Next())
			if has(pool) && isInner && !taken[a] && !slices.ContainsFunc(own, has) {
				want = a
			}
			if slices.ContainsFunc(allowed, has) != (a != endpoint && (has(pool) || slices.ContainsFunc(own, has))) {
				t.Fatalf("%v is wrong about %v", allowed, a)
			}
		}
		if got, _ := Lowest(pool, Occupied(v), taken); got != want {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestDefaultRoutesOccupyNothing(t *testing.T) {
	p := netip.MustParsePrefix
	v := &vpn.VPN{
		IPv6: true, Internet: &vpn.Internet{Addresses: []netip.Prefix{p("203.0.113.2/24")}},
		Sites: []vpn.Site{{Addresses: []netip.Prefix{p("100.96.0.1/24"), p("fd56:4e53:2::1/65")}}},
	}
	var own []netip.Addr
	for _, pool := range Settings(v).Addresses {
		a, _ := Lowest(pool, Occupied(v), nil)
		own = append(own, a)
	}
	got := fmt.Sprint(own, Allowed(v, own, nth(1)), Allowed(v, own[:1], nth(1)))
	if want := "[100.96.1.0 fd56:4e53:2:0:8000::] [0.0.0.0/0 fd56:4e53:2::/64] [0.0.0.0/0]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

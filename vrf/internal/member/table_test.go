package member

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/vns-router/vns/vpn"
)

// find is the kernel's longest match, the slow way.
func (t trie) find(list uint32, a netip.Addr) (value [valueSize]byte, ok bool) {
	for bits := a.BitLen(); bits >= 0 && !ok; bits-- {
		probe := make(trie)
		probe.add(list, netip.PrefixFrom(a, bits).Masked().Addr().AsSlice(), bits, nil)
		for k := range probe {
			value, ok = t[k]
		}
	}
	return value, ok
}

// Whatever the file admits, each packet has one site at most, and the trie finds it.
func TestTrieAgainstTheFile(t *testing.T) {
	random, admitted := rand.New(rand.NewPCG(1, 0)), 0
	address := func(network, host int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(network), 0, byte(host)}) }
	draw := func(network int) string {
		return fmt.Sprint(netip.PrefixFrom(address(network, random.IntN(16)), 29+random.IntN(4)).Masked(), ", ", address(network, random.IntN(16)))
	}
	for range 600 {
		file := "version: 1\nrouters: {r: {}}\nvpns:\n"
		for v := range 3 {
			destinations := []string{"", ", destinations: [" + draw(2) + "]"}[min(1, random.IntN(4))]
			file += fmt.Sprintf("  v%d: {sites: {s: {at: r, port: lan, addresses: 10.1.0.99/24, members: [%s]%s}}}\n", v, draw(1), destinations)
		}
		n, err := vpn.Compile("f", []byte(file), vpn.Options{})
		if err != nil {
			continue
		}
		admitted++
		var sites []Site
		for i, v := range n.VPNs {
			sites = append(sites, Site{v.Sites[0], net.HardwareAddr{2, 0, 0, 0, 0, byte(i)}})
		}
		table := trieOf(sites)
		for pair := range 16 * 16 {
			from, to := address(1, pair/16), address(2, pair%16)
			var want, got []byte
			for i, s := range sites {
				if slices.ContainsFunc(s.Members, func(p netip.Prefix) bool { return p.Contains(from) }) &&
					(s.Destinations == nil || slices.ContainsFunc(s.Destinations, func(p netip.Prefix) bool { return p.Contains(to) })) {
					want = append(want, byte(i))
				}
			}
			if list, ok := table.find(listSources4, from); ok {
				if mac, ok := table.find(binary.NativeEndian.Uint32(list[:]), to); ok {
					got = mac[5:6]
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("from %v to %v goes to site %v, want %v, in\n%s", from, to, got, want, file)
			}
		}
	}
	if admitted < 100 || admitted > 500 {
		t.Errorf("%d of 600 files were admitted, so the draw tests little", admitted)
	}
}

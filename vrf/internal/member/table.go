// Package member sorts the packets of a shared, untagged port among its sites.
//
// Each site has a macvlan on the port, which does its own ARP and neighbour discovery.
// But a host has one gateway, whichever VPNs it is in, and several sites may answer for
// that address. So a BPF program readdresses each packet by its source and destination.
package member

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/vpn"
)

// A Site is one with members, and the MAC of its device.
type Site struct {
	vpn.Site
	MAC net.HardwareAddr
}

// CommonBytes is how much of their MACs a port's sites share. A host may have learned its
// gateway from any of them, and must not be cut off when that one goes.
const CommonBytes = 2

// One trie holds several lists. A key is a prefix's length, a list's number and an address.
const (
	keySize, valueSize = 24, 8

	listMACs     = 0 // of the sites' devices
	listSources4 = 1 // whose values are the numbers of lists of destinations, whose values are MACs
	listSources6 = 2
	firstList    = 3
)

type trie map[[keySize]byte][valueSize]byte

// add keeps the first value that a key is given.
func (t trie) add(list uint32, address []byte, bits int, value []byte) {
	var k [keySize]byte
	var v [valueSize]byte
	binary.NativeEndian.PutUint32(k[:], uint32(32+bits))
	binary.NativeEndian.PutUint32(k[4:], list)
	copy(k[8:], address)
	copy(v[:], value)
	if _, ok := t[k]; !ok {
		t[k] = v
	}
}

func trieOf(sites []Site) trie {
	t, having := make(trie), make(map[netip.Prefix][]int)
	for i, s := range sites {
		t.add(listMACs, s.MAC[:CommonBytes], 8*CommonBytes, nil)
		for _, p := range s.Members {
			having[p] = append(having[p], i)
		}
	}
	lists := make(map[string]uint32) // by family and sites
	for _, p := range slices.SortedFunc(maps.Keys(having), netip.Prefix.Compare) {
		// The longest match hides the members that hold it, so it stands for their sites too.
		var all []int
		for bits := range p.Bits() + 1 {
			all = append(all, having[netip.PrefixFrom(p.Addr(), bits).Masked()]...)
		}
		sources := uint32(listSources4)
		if p.Addr().Is6() {
			sources = listSources6
		}
		name := fmt.Sprint(sources, all)
		if lists[name] == 0 {
			lists[name] = firstList + uint32(len(lists))
			for _, i := range all {
				t.addDestinations(lists[name], p.Addr(), sites[i])
			}
		}
		t.add(sources, p.Addr().AsSlice(), p.Bits(), binary.NativeEndian.AppendUint32(nil, lists[name]))
	}
	return t
}

// addDestinations counts the site's gateways among them.
func (t trie) addDestinations(list uint32, member netip.Addr, s Site) {
	destinations := slices.Clone(s.Destinations)
	if destinations == nil {
		destinations = []netip.Prefix{netip.PrefixFrom(member, 0).Masked()}
	}
	for _, a := range s.Addresses {
		destinations = append(destinations, netip.PrefixFrom(a.Addr(), a.Addr().BitLen()))
	}
	for _, p := range destinations {
		if p.Addr().Is6() == member.Is6() {
			t.add(list, p.Addr().AsSlice(), p.Bits(), s.MAC)
		}
	}
}

func (t trie) spec() *ebpf.MapSpec {
	spec := &ebpf.MapSpec{Name: trieName, Type: ebpf.LPMTrie, KeySize: keySize, ValueSize: valueSize, MaxEntries: uint32(len(t)), Flags: unix.BPF_F_NO_PREALLOC}
	for _, k := range slices.SortedFunc(maps.Keys(t), func(a, b [keySize]byte) int { return slices.Compare(a[:], b[:]) }) {
		spec.Contents = append(spec.Contents, ebpf.MapKV{Key: k, Value: t[k]})
	}
	return spec
}

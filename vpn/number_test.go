package vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func ids(n *Network) (ids []uint16) {
	for _, v := range n.VPNs {
		ids = append(ids, v.ID)
	}
	return ids
}

func TestIDsStick(t *testing.T) {
	n := mustCompile(t, triangle+"  x:\n  y: {id: 1}\n  z:\n", nil)
	equal(t, ids(n), []uint16{2, 1, 3})
	equal(t, ids(mustCompile(t, triangle+"  w:\n  y:\n  z:\n", n)), []uint16{4, 1, 3})
	equal(t, ids(mustCompile(t, triangle+"  w: {id: 2}\n", n)), []uint16{2})
	equal(t, ids(mustCompile(t, triangle+"  x: {id: 3}\n  z: {id: 2}\n", n)), []uint16{3, 2})
	mustRefuse(t, triangle+"  w: {id: 2}\n  x:\n", Options{Previous: n},
		`f:8:11: id 2 was assigned to vpn "x", which still runs with it; choose another, or give "x" a new "id" as well`)
}

func TestControllerStays(t *testing.T) {
	n := mustCompile(t, "version: 1\nrouters: {m, a}", nil)
	equal(t, n.Controller, "m")
	equal(t, mustCompile(t, "version: 1\nrouters: {z, m}", n).Controller, "m")
	equal(t, mustCompile(t, "version: 1\nrouters: {z, a}", n).Controller, "z")
	equal(t, mustCompile(t, "version: 1\nrouters: {z, m}\ncontroller: {at: z}", n).Controller, "z")
}

func TestNewcomersAvoidWhatWasJustFreed(t *testing.T) {
	const file = `version: 1
routers: {a, b, %[1]s}
links: [{between: [a, b], bandwidth: 1G}, {between: [b, %[1]s], bandwidth: 1G}]
vpns:
  x:
    links: [{between: [a, %[1]s], bandwidth: 1M}]
    sites: {home: {at: a, addresses: 10.1.1.1/24}, %[1]s: {at: %[1]s, addresses: 10.2.1.1/24}}`
	n := mustCompile(t, fmt.Sprintf(file, "new"), mustCompile(t, fmt.Sprintf(file, "old"), nil))
	equal(t, n.Routers[2].Address.String(), "100.64.0.4")
	equal(t, fmt.Sprint(n.Links[1].Ends[0]), "{b eth2 100.65.0.4/31}")
	equal(t, n.VPNs[0].Nodes, []Node{
		{Name: "a", Router: "a", Number: 1, Loopback: netip.MustParseAddr("198.18.0.1"), Tunnels: []Tunnel{{"new", 2}}},
		{Name: "new", Router: "new", Number: 3, Loopback: netip.MustParseAddr("198.18.0.3"), Tunnels: []Tunnel{{"a", 1}}},
	})
	equal(t, n.VPNs[0].Links[0].Number, 2)
	equal(t, n.VPNs[0].Links[0].Segments, []Segment{{"a–b", 3, 2}, {"b–new", 4, 1}})
}

func TestFillingSkipsWhatTheFileUses(t *testing.T) {
	n := mustCompile(t, `version: 1
routers: {a: {}, b: {address: 100.64.0.1}, c: {address: 100.65.0.5}}
links:
  - {between: [a, b], bandwidth: 1M}
  - {between: [a:eth0, c], bandwidth: 1M, addresses: [100.65.0.1/30, 100.65.0.2/30]}
vpns: {x: {sites: {s: {at: a, port: eth1, addresses: 10.0.0.0/31}}}}`, nil)
	equal(t, n.Routers[0].Address.String(), "100.64.0.2")
	equal(t, fmt.Sprint(n.Links[0].Ends[0]), "{a eth2 100.65.0.6/31}")
}

func TestSmallerTransitRenumbers(t *testing.T) {
	const link = "{between: [a, b], bandwidth: 1M}"
	n := mustCompile(t, triangle+"  x: {links: [{between: [a, c], bandwidth: 1M}, {between: [b, c], bandwidth: 1M}, "+link+"]}", nil)
	equal(t, n.VPNs[0].Links[2].Number, 3)
	n = mustCompile(t, triangle+"  x: {transit: 172.16.0.0/29, links: ["+link+"]}", n)
	equal(t, fmt.Sprint(n.VPNs[0].Links[0].Addresses), "[172.16.0.4/31 172.16.0.5/31]")
}

func TestReversingBetweenChangesNothingOnTheWire(t *testing.T) {
	file := triangle + ab("x", "1M, via: c")
	n := mustCompile(t, file, nil)
	l := mustCompile(t, strings.ReplaceAll(file, "[a, b]", "[b, a]"), n).VPNs[0].Links[0]
	slices.Reverse(l.Between[:])
	slices.Reverse(l.Addresses[:])
	slices.Reverse(l.Path)
	slices.Reverse(l.Segments)
	equal(t, l, n.VPNs[0].Links[0])
}

func TestIndexesStartAfreshWhenNoneIsCommon(t *testing.T) {
	const head = "version: 1\nrouters: {a, b, c, d}\nlinks: [{between: [a, b], bandwidth: 1G}, {between: [b, c], bandwidth: 1G}, {between: [c, d], bandwidth: 1G}]\nvpns:\n x:\n  links:\n"
	file := head + strings.Repeat("  - {between: [a, b], bandwidth: 8k}\n  - {between: [c, d], bandwidth: 8k}\n", 128)
	n := mustCompile(t, file, nil)
	for i := 1; i < 256; i += 2 {
		n.VPNs[0].Links[i].Segments[0].Index += 127
	}
	mustCompile(t, file+"  - {between: [b, c], bandwidth: 8k}\n", n)
}

package ipsec

import (
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/vpn"
)

const network = `
version: 1
routers: {west: {}, east: {}, north: {}}
links:
  - {between: [west:eth0, east:eth0], bandwidth: 10Mbit}
  - {between: [west:eth1, north:eth0], bandwidth: 10Mbit}
vpns:
  acme:
    id: 10
    nodes: {a: {router: west}, b: {router: east}}
    links: [{between: [a, b], bandwidth: 1Mbit}]
    sites:
      a: {at: a, port: site-a, addresses: [10.1.1.1/24]}
      b: {at: b, port: site-b, addresses: [10.2.1.1/24]}
`

// plans compiles the network after edits, which are pairs of old and new text.
func plans(t *testing.T, edits ...string) map[string]*vpn.Plan {
	t.Helper()
	file := network
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(file, edit[0]) {
			t.Fatalf("no %q in the file", edit[0])
		}
		file = strings.Replace(file, edit[0], edit[1], 1)
	}
	n, err := vpn.Compile("network.yaml", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n.Plans()
}

// The tunnel, as each end names it.
var (
	fromA = tunnelName{"acme", 10, "a", "b"}
	fromB = fromA.reverse()
)

package wireguard

import (
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/vpn"
)

// Every run tries the same cases, unless -rapid.seed says otherwise.
func init() {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
}

const network = `
version: 1
routers: {west: {}, east: {}}
links:
  - {between: [west:eth0, east:eth0], bandwidth: 100Mbit}
vpns:
  acme:
    id: 10
    encryption: wireguard
    nodes: {a: {router: west}, b: {router: east}}
    links: [{between: [a, b], bandwidth: 50Mbit}]
    classes: {voice: {match: {protocol: udp, port: 5004}, rate: 1Mbit}}
    sites:
      a: {at: a, port: site-a, addresses: [10.1.1.1/24, "2001:db8:1::1/64"]}
      b: {at: b, port: site-b, addresses: [10.2.1.1/24, "2001:db8:2::1/64"]}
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

package layout

import (
	"fmt"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

const drawnRouters = 5

// drawNetwork compiles a ring with chords, and VPNs whose nodes may share
// routers. It returns each router's layout too.
func drawNetwork(t *rapid.T) (*vpn.Network, map[string]*Layout) {
	router := rapid.IntRange(0, drawnRouters-1)
	file := "version: 1\nrouters: {r0: {}, r1: {}, r2: {}, r3: {}, r4: {}}\nlinks:\n"
	for i := range drawnRouters + rapid.IntRange(0, 2).Draw(t, "chords") {
		a, b := i, i+1
		if i >= drawnRouters {
			a = router.Draw(t, "end")
			b = a + rapid.IntRange(1, drawnRouters-1).Draw(t, "offset")
		}
		file += fmt.Sprintf("- {between: [r%d, r%d], name: l%d, bandwidth: 1G, mtu: %d}\n",
			a, b%drawnRouters, i, rapid.IntRange(700, 9216).Draw(t, "mtu"))
	}
	file += "vpns:\n"
	// These IDs run into the numbers beside them if names or tables are packed badly.
	ids := rapid.SampledFrom([]int{1, 11, 111, 255, 256, 257, 32768, 65535})
	for _, id := range rapid.SliceOfNDistinct(ids, 1, 4, rapid.ID).Draw(t, "ids") {
		var nodes, links, sites string
		for i := range rapid.IntRange(2, 5).Draw(t, "nodes") {
			nodes += fmt.Sprintf("n%d: {router: r%d}, ", i, router.Draw(t, "router"))
			if rapid.Bool().Draw(t, "edge") {
				sites += fmt.Sprintf("s%d: {at: n%[1]d, addresses: 10.%[1]d.0.1/24, routes: {10.%[1]d.8.0/24: 10.%[1]d.0.9}}, ", i)
			}
			for range min(i, rapid.IntRange(1, 2).Draw(t, "links")) {
				ends := rapid.Permutation([]int{i, rapid.IntRange(0, i-1).Draw(t, "peer")}).Draw(t, "order")
				links += fmt.Sprintf("{between: [n%d, n%d], bandwidth: 1M, loss: %d%%}, ", ends[0], ends[1], rapid.IntRange(0, 1).Draw(t, "loss"))
			}
		}
		file += fmt.Sprintf("  v%d: {id: %[1]d, encryption: %s, nodes: {%s}, links: [%s], sites: {%s}}\n",
			id, rapid.SampledFrom([]string{"ipsec", "none"}).Draw(t, "encryption"), nodes, links, sites)
	}
	file += fmt.Sprintf("  wide: {id: 2, links: [{between: [r0, r%d], bandwidth: 1500M, split: true}]}\n", rapid.IntRange(1, drawnRouters-1).Draw(t, "far"))
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, file)
	}
	layouts := make(map[string]*Layout)
	for name, p := range n.Plans() {
		layouts[name] = Of(p)
	}
	return n, layouts
}

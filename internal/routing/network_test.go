package routing

import (
	"fmt"
	"net/netip"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

const drawnRouters = 6

// drawProvider returns the start of a file: a ring with chords, and many ties.
func drawProvider(t *rapid.T) string {
	file := fmt.Sprintf("version: 1\ncontroller: {at: r%d}\n", rapid.IntRange(0, drawnRouters-1).Draw(t, "controller"))
	file += "routers: {r0: {}, r1: {}, r2: {}, r3: {}, r4: {}, r5: {}}\nlinks:\n"
	for i := range drawnRouters + rapid.IntRange(0, 4).Draw(t, "chords") {
		a, b := i, i+1
		if i >= drawnRouters {
			a = rapid.IntRange(0, drawnRouters-1).Draw(t, "end")
			b = a + rapid.IntRange(1, drawnRouters-1).Draw(t, "offset")
		}
		file += fmt.Sprintf("- {between: [r%d, r%d], name: l%d, bandwidth: 1G}\n", a, b%drawnRouters, i)
	}
	return file
}

func compile(t *rapid.T, file string) *vpn.Network {
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, file)
	}
	return n
}

func drawDown(t *rapid.T, n *vpn.Network) map[string]bool {
	down := make(map[string]bool)
	for _, l := range rapid.SliceOf(rapid.SampledFrom(n.Links)).Draw(t, "down") {
		down[l.Name] = true
	}
	return down
}

type edge struct {
	ends [2]string
	cost uint32
}

// distances is Bellman and Ford's algorithm, which shares nothing with package spf.
func distances(root string, edges []edge) map[string]uint32 {
	found := map[string]uint32{root: 0}
	for range edges {
		for _, e := range edges {
			for side, from := range e.ends {
				near, reached := found[from]
				if far, known := found[e.ends[1-side]]; reached && (!known || near+e.cost < far) {
					found[e.ends[1-side]] = near + e.cost
				}
			}
		}
	}
	return found
}

// lookUp returns the hops of the longest prefix that holds a.
func lookUp(table []vrf.Destination, a netip.Addr) (hops []vrf.Hop) {
	longest := -1
	for _, d := range table {
		for _, p := range d.Prefixes {
			if p.Contains(a) && p.Bits() > longest {
				longest, hops = p.Bits(), d.Hops
			}
		}
	}
	return hops
}

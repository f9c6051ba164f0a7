package simulate

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

// scenario draws a ring of routers with chords, a VPN of another shape with two nodes on some
// routers, pings between all nodes, and events. Then it leaves time to settle.
func scenario(t *testing.T, seed uint64) *experiment.Experiment {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	pair := func(n int) (a, b int) {
		a = random.IntN(n)
		return a, (a + 1 + random.IntN(n-1)) % n
	}
	routers, nodes := 3+random.IntN(5), 3+random.IntN(4)
	var network, text strings.Builder
	var targets []string
	network.WriteString("version: 1\nrouters:\n")
	for i := range routers {
		fmt.Fprintf(&network, "  r%d: {}\n", i)
		targets = append(targets, fmt.Sprintf("router: r%d", i))
	}
	network.WriteString("links:\n")
	for i := range routers + random.IntN(3) {
		a, b := i, (i+1)%routers
		if i >= routers {
			a, b = pair(routers)
		}
		fmt.Fprintf(&network, "  - {between: [r%d, r%d], name: l%d, bandwidth: 1Gbit, delay: %dms}\n", a, b, i, random.IntN(20))
		targets = append(targets, fmt.Sprintf("link: [r%d, r%d], name: l%d", a, b, i))
	}

	fmt.Fprintf(&network, "vpns:\n  acme:\n    routing: %s\n    encryption: %s\n    nodes:\n", pick("spf", "spf", "rip", "ospf"), pick("none", "ipsec"))
	homes := make([]int, nodes)
	for i := range homes {
		homes[i] = random.IntN(routers)
		fmt.Fprintf(&network, "      n%d: {router: r%d}\n", i, homes[i])
	}
	network.WriteString("    sites:\n")
	text.WriteString("duration: 90s\ntraffic:\n  bulk: {tcp: [n0, n1], rate: 1Mbit}\n")
	for i := range nodes {
		fmt.Fprintf(&network, "      n%d: {at: n%[1]d, addresses: [10.%[1]d.0.1/24]}\n", i)
		for j := range nodes {
			if i != j {
				fmt.Fprintf(&text, "  p%d-%d: {ping: [n%[1]d, n%d], interval: 8s}\n", i, j)
			}
		}
	}
	network.WriteString("    links:\n")
	var virtual []string
	parallel := make(map[[2]int]int)
	for i := range nodes - 1 + random.IntN(5) {
		a, b := i+1, random.IntN(i+1)
		if a >= nodes {
			a, b = pair(nodes)
		}
		fmt.Fprintf(&network, "      - {between: [n%d, n%d], bandwidth: 1Mbit, cost: %d, protect: %t%s}\n",
			a, b, 1+random.IntN(3), homes[a] != homes[b] && random.IntN(3) == 0, pick("", ", delay: 9ms, jitter: 5ms"))
		ends := [2]int{min(a, b), max(a, b)}
		parallel[ends]++
		virtual = append(virtual, fmt.Sprintf("virtual_link: [n%d, n%d], index: %d", a, b, parallel[ends]))
	}

	text.WriteString("timeline:\n")
	for range 1 + random.IntN(5) {
		at, target, state := random.IntN(5000), pick(targets...), pick("down", "silent")
		switch random.IntN(5) {
		case 0:
			fmt.Fprintf(&text, "  - {at: %dms, %s, cost: %d}\n", at, pick(virtual...), 1+random.IntN(3))
			continue
		case 1:
			target, state = pick(virtual...), "down"
		}
		if fmt.Fprintf(&text, "  - {at: %dms, %s, state: %s}\n", at, target, state); random.IntN(2) == 0 {
			fmt.Fprintf(&text, "  - {at: %dms, %s, state: up}\n", at+random.IntN(5000), target)
		}
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("\n%s\n%s", &network, &text)
		}
	})
	return read(t, text.String(), network.String())
}

const far = 1 << 20

// costs returns those of the virtual links that work in the end, and of the cheapest
// paths over them, by Floyd and Warshall.
func costs(e *experiment.Experiment) (direct, least func(a, b string) int) {
	network, dead, drilled := e.Start.Network, make(map[string]bool), make(map[uint16]bool)
	for _, event := range e.Events {
		if event.Change != nil {
			network = event.Change.Network
		}
		for _, c := range event.Cables {
			dead[c.Link.Name] = c.State != experiment.Up
		}
		for _, d := range event.Drills {
			drilled[d.Link.Number] = d.State != experiment.Up
		}
	}
	v, links, paths := network.VPNs[0], make(map[[2]string]int), make(map[[2]string]int)
	in := func(m map[[2]string]int) func(a, b string) int {
		return func(a, b string) int {
			if cost, ok := m[[2]string{a, b}]; ok {
				return cost
			}
			return far
		}
	}
	direct, least = in(links), in(paths)
	whole := func(p vpn.VirtualLink) bool {
		return !slices.ContainsFunc(p.Segments, func(s vpn.Segment) bool { return dead[s.Link] })
	}
	for _, l := range v.Links {
		if a, b := l.Between[0], l.Between[1]; !drilled[l.Number] && slices.ContainsFunc(l.Paths(), whole) {
			for _, ends := range [][2]string{{a, b}, {b, a}} {
				links[ends] = min(direct(a, b), int(l.Cost))
				paths[ends] = links[ends]
			}
		}
	}
	for _, via := range v.Nodes {
		for _, a := range v.Nodes {
			for _, b := range v.Nodes {
				paths[[2]string{a.Name, b.Name}] = min(least(a.Name, b.Name), least(a.Name, via.Name)+least(via.Name, b.Name))
			}
		}
	}
	return direct, least
}

func eachScenario(t *testing.T, n uint64, check func(*testing.T, *experiment.Experiment)) {
	for seed := range n {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { check(t, scenario(t, seed)) })
	}
}

// Costs are positive, so a cheapest path has no loop.
func TestPathsEndUpTheCheapest(t *testing.T) {
	eachScenario(t, 50, func(t *testing.T, e *experiment.Experiment) {
		r := play(t, e)
		direct, least := costs(e)
		ended := make(map[[2]string]experiment.Path)
		for _, p := range r.Paths {
			ended[p.Sites] = p
		}
		for _, s := range r.Series[1:] {
			p, want, got := ended[s.Sites], least(s.Sites[0], s.Sites[1]), 0
			for i := range p.Nodes[1:] {
				got += direct(p.Nodes[i], p.Nodes[i+1])
			}
			if p.Reached != (want < far) || p.Reached && got != want || !p.Reached && len(p.Nodes) > 1 {
				t.Errorf("%+v costs %d, want %d", p, got, want)
			}
			if first, last := s.Samples[0], s.Samples[len(s.Samples)-1]; (last.Received == 1) != p.Reached || first.Received == 0 && r.Events[0].At > 1 {
				t.Errorf("the first and last pings are %+v and %+v, and the path %+v", first, last, p)
			}
		}
		if c := r.Convergence[len(r.Convergence)-1]; !c.Settled {
			t.Errorf("got %+v", c)
		}
	})
}

func TestTheSameInputGivesTheSameResult(t *testing.T) {
	eachScenario(t, 10, func(t *testing.T, e *experiment.Experiment) {
		if a, b := play(t, e), play(t, e); !reflect.DeepEqual(a, b) {
			t.Errorf("got\n%s\nand then\n%s", summary(a), summary(b))
		}
	})
}

package vpn

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/source"
)

// triangle has 9.8Mbit to reserve on each link, and a slow way around by c.
const triangle = `version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10M, delay: 1ms}
  - {between: [a, c], bandwidth: 10M, delay: 5ms}
  - {between: [c, b], bandwidth: 10M, delay: 5ms}
vpns:
`

// ab declares a VPN with one virtual link from a to b.
func ab(name, settings string) string {
	return fmt.Sprintf("  %s: {links: [{between: [a, b], bandwidth: %s}]}\n", name, settings)
}

// crossings lists the links of each virtual link, with the VPNs by name.
func crossings(n *Network) string {
	var paths []string
	for _, v := range n.VPNs {
		for _, l := range v.Links {
			var links []string
			for _, s := range l.Segments {
				links = append(links, s.Link)
			}
			paths = append(paths, strings.Join(links, " "))
		}
	}
	return strings.Join(paths, ", ")
}

func TestPathChoice(t *testing.T) {
	const parallel = `version: 1
routers: {a: {}, b: {}}
links:
  - {between: [a, b], bandwidth: 10M, delay: 2ms, name: copper}
  - {between: [a, b], bandwidth: 10M, delay: 1ms, name: fibre}
vpns:
`
	wide := strings.Replace(triangle, "10M", "100M", 1)
	for _, test := range []struct{ name, before, file, want string }{
		{"exact fit", "", triangle + ab("x", "9.8M"), "a–b"},
		{"one bit too many", "", triangle + ab("x", "4.9M") + ab("y", "4900001bit"), "a–b, a–c b–c"},
		{"percentages add up", "", strings.Replace(triangle, "10M", "10000003bit", 1) + ab("x", "20%") + ab("y", "40%") + ab("z", "40%"), "a–b, a–b, a–b"},
		{"a percentage takes a narrower path", "", wide + ab("x", "70%") + ab("y", "40%"), "a–b, a–c b–c"},
		{"via goes first", "", triangle + ab("x", "6M") + ab("y", "6M, via: []"), "a–c b–c, a–b"},
		{"parallel links fill by delay", "", parallel + ab("x", "6M, via: []") + ab("y", "6M, via: []"), "fibre, copper"},
		{"a named link goes first", "", parallel + ab("x", "6M, via: []") + ab("y", "6M, via: fibre"), "copper, fibre"},
		{"a path is kept", triangle + ab("x", "6M") + ab("y", "6M"), triangle + ab("y", "6M"), "a–c b–c"},
		{"a parallel link is kept", parallel + ab("x", "6M, via: copper"), parallel + ab("x", "6M, via: []"), "copper"},
		{"a newcomer goes around", triangle + ab("y", "6M"), triangle + ab("x", "6M") + ab("y", "6M"), "a–c b–c, a–b"},
		{"the one that grew moves", triangle + ab("x", "4M") + ab("y", "4M"), triangle + ab("x", "6M") + ab("y", "4M"), "a–c b–c, a–b"},
		{"via moves a kept path", triangle + ab("x", "6M"), triangle + ab("x", "6M") + ab("y", "6M, via: []"), "a–c b–c, a–b"},
		{"max_delay ends a kept path", triangle + ab("x", "6M, via: c"), triangle + ab("x", "6M, max_delay: 9ms"), "a–b"},
		{"afresh when keeping fails", triangle + ab("y", "6M"), triangle + ab("x", "6M, max_delay: 1ms") + ab("y", "6M"), "a–b, a–c b–c"},
	} {
		t.Run(test.name, func(t *testing.T) {
			var previous *Network
			if test.before != "" {
				previous = mustCompile(t, test.before, nil)
			}
			equal(t, crossings(mustCompile(t, test.file, previous)), test.want)
		})
	}
}

func TestNewcomerIsBlamed(t *testing.T) {
	running := ab("y", "6M") + ab("z", "6M")
	opts := Options{Previous: mustCompile(t, triangle+running, nil)}
	const want = "f:8:44: vpn \"x\" needs 5Mbit on link a–b, but only 3.8Mbit of 9.8Mbit is free\n" +
		"  (y holds 6Mbit); lower it, or add bandwidth: no other path has room%s;\n" +
		"  this is proved impossible: virtual links need 17Mbit on links a–b and a–c, with 19.6Mbit free, but their rates can't be packed into that"
	mustRefuse(t, triangle+ab("x", "5M")+running, opts, fmt.Sprintf(want, `, though several have together, with "split: true"`))
	mustRefuse(t, triangle+ab("x", "5M, via: []")+running, opts, fmt.Sprintf(want, ""))

	mustRefuse(t, strings.Replace(triangle, "b: {}", "b: {max_nodes: 2}", 1)+ab("x", "1M")+running, opts,
		`f:8:29: vpn "x" needs a node on router "b", which has no room under its "max_nodes: 2"; use another router, or raise that`)
}

// largeFile has a sparse backbone the size of the Topology Zoo's largest, and
// VPNs that are rings of four sites anywhere on it.
func largeFile(vpns int, bandwidth string) []byte {
	const routers, links = 754, 899
	random := rand.New(rand.NewPCG(1, 2))
	file := []byte("version: 1\nrouters:\n" + repeat(routers, "  r%[1]d: {}\n") + "links:\n")
	for i := range links {
		a, b := i+1, random.IntN(i+1)
		if a >= routers {
			a, b = i%routers, routers-1-random.IntN(routers/2)
		}
		file = fmt.Appendf(file, "  - {between: [r%d, r%d], name: l%d, bandwidth: %s, delay: %dus}\n", a, b, i, bandwidth, random.IntN(2000))
	}
	file = append(file, "vpns:\n"...)
	for v := range vpns {
		at := random.Perm(routers)[:4]
		file = fmt.Appendf(file, "  v%d:\n    links:\n", v)
		for i, r := range at {
			file = fmt.Appendf(file, "      - {between: [r%d, r%d], bandwidth: 100kbit}\n", r, at[(i+1)%4])
		}
		file = append(file, "    sites:\n"...)
		for i, r := range at {
			file = fmt.Appendf(file, "      s%d: {at: r%d, addresses: [10.%[1]d.0.1/24]}\n", i, r)
		}
	}
	return file
}

func BenchmarkCompile(b *testing.B) {
	for _, bench := range []struct {
		name, bandwidth string
		vpns            int
	}{{"1000", "10Gbit", 1000}, {"10000", "10Gbit", 10_000}, {"10000-crowded", "600Mbit", 10_000}} {
		file := largeFile(bench.vpns, bench.bandwidth)
		b.Run(bench.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Compile("f", file, Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestRefusalsBlameTheLinksThatLackRoom(t *testing.T) {
	const crowd = "  x: {links: [&l {between: [a, b], bandwidth: 8k, via: []}"
	for file, want := range map[string][]string{
		triangle + ab("x", "10M"):                                                               {"a–b"},
		triangle + ab("x", "10M, via: c"):                                                       {"a–c", "b–c"},
		triangle + ab("x", "6M, via: c") + ab("y", "6M, protect: true"):                         {"a–c", "b–c"},
		triangle + crowd + strings.Repeat(", *l", maxIndex) + "]}\n":                            {"a–b"},
		triangle + ab("x", "1M, max_delay: 1us"):                                                nil,
		strings.Replace(triangle, "10M, delay: 5", "20M, delay: 5", 1) + ab("x", "10M, via: c"): {"b–c"},
	} {
		_, err := Compile("f", []byte(file), Options{})
		refused, ok := errors.AsType[*source.Error](err)
		equal(t, ok, true)
		equal(t, refused.Problems[0].Blames, want)
	}
}

package vpn

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

// A request is a small network and one VPN on it, in whole Mbit and ms. Zero is no limit.
type request struct {
	routers []struct{ internal, maxNodes int }
	links   []requestLink // with their reservable capacity
	nodes   []int         // a router, or -1
	demands []requestLink // with their max_delay
}

type requestLink struct {
	ends        [2]int
	rate, delay int
	protect     bool
}

// drawRequest makes one that is about as likely to fit as not.
func drawRequest(seed uint64, size int) (q request) {
	r := rand.New(rand.NewPCG(seed, 10))
	pair := func(i, n int) [2]int { // the first n-1 make a tree
		if i < n-1 {
			return [2]int{r.IntN(i + 1), i + 1}
		}
		a := r.IntN(n)
		return [2]int{a, (a + 1 + r.IntN(n-1)) % n}
	}
	routers, nodes := size+r.IntN(2), size+r.IntN(3)
	for range routers {
		q.routers = append(q.routers, struct{ internal, maxNodes int }{4 + r.IntN(12), 1 + r.IntN(3)})
	}
	for i := range routers + r.IntN(3) {
		q.links = append(q.links, requestLink{ends: pair(i, routers), rate: 6 + r.IntN(14), delay: 2 + r.IntN(2)})
	}
	q.nodes = slices.Repeat([]int{-1}, nodes)
	for n, router := range r.Perm(routers)[:r.IntN(4)] {
		q.nodes[n] = router
	}
	for i := range nodes - 1 + r.IntN(4) {
		d := requestLink{ends: pair(i, nodes), rate: 1 + r.IntN(9), protect: r.IntN(10) == 0}
		if r.IntN(5) == 0 {
			d.delay = 3 + r.IntN(4)
		}
		q.demands = append(q.demands, d)
	}
	return q
}

func (q request) file() string {
	var b strings.Builder
	b.WriteString("version: 1\nrouters:\n")
	for i, r := range q.routers {
		fmt.Fprintf(&b, "  r%d: {internal: %dM, max_nodes: %d}\n", i, r.internal, r.maxNodes)
	}
	b.WriteString("links:\n")
	for i, l := range q.links {
		fmt.Fprintf(&b, "  - {name: l%d, between: [r%d, r%d], bandwidth: %d.2M, delay: %dms}\n", i, l.ends[0], l.ends[1], l.rate, l.delay)
	}
	b.WriteString("vpns:\n  v:\n    nodes:\n")
	for i, router := range q.nodes {
		fmt.Fprintf(&b, "      n%d: {%s}\n", i, strings.TrimSuffix(fmt.Sprint("router: r", router), "router: r-1"))
	}
	b.WriteString("    links:\n")
	for _, d := range q.demands {
		fmt.Fprintf(&b, "      - {between: [n%d, n%d], bandwidth: %dM, protect: %v%s}\n", d.ends[0], d.ends[1], d.rate, d.protect,
			strings.TrimSuffix(fmt.Sprintf(", max_delay: %dms", d.delay), ", max_delay: 0ms"))
	}
	return b.String()
}

// check holds a network to what was asked, beyond checkNetwork, and returns its cost.
func (q request) check(t tester, n *Network) (cost int) {
	t.Helper()
	checkNetwork(t, n)
	c, seated, delays := checker{t: t}, make(map[string]int), make(map[string]time.Duration)
	for _, node := range n.VPNs[0].Nodes {
		seated[node.Router]++
		var i int
		_, _ = fmt.Sscanf(node.Name, "n%d", &i)
		c.require(q.nodes[i] < 0 || node.Router == fmt.Sprint("r", q.nodes[i]), "node %s has left its router\n%s", node.Name, q.file())
	}
	for i, r := range q.routers {
		c.require(seated[fmt.Sprint("r", i)] <= r.maxNodes, "r%d has too many nodes\n%s", i, q.file())
	}
	for _, l := range n.Links {
		delays[l.Name] = l.Delay
	}
	for i, d := range q.demands {
		l := n.VPNs[0].Links[i]
		c.require(l.Bandwidth == Rate(d.rate)*1e6 && (len(l.Paths()) == 2) == d.protect, "%v is not %v\n%s", l, d, q.file())
		for _, path := range l.Paths() {
			var delay time.Duration
			for _, s := range path.Segments {
				cost, delay = cost+d.rate, delay+delays[s.Link]
			}
			c.require(d.delay == 0 || delay <= time.Duration(d.delay)*time.Millisecond, "%v is too slow\n%s", l, q.file())
		}
	}
	return cost
}

func seats(v VPN) string {
	var routers []string
	for _, n := range v.Nodes {
		routers = append(routers, n.Name+"@"+n.Router)
	}
	return strings.Join(routers, " ")
}

func TestEmbeddingsFitAndStay(t *testing.T) {
	fitted, joined := 0, 0
	for seed := range uint64(60) {
		q := drawRequest(seed, 5)
		n, err := Compile("f", []byte(q.file()), Options{})
		if err != nil {
			checkReport(t, err.Error())
			equal(t, strings.Contains(err.Error(), proved) || strings.Contains(err.Error(), notFound), true)
			continue
		}
		fitted++
		q.check(t, n)
		equal(t, mustCompile(t, q.file(), nil), n)
		checkIdempotent(t, q.file(), n)

		// A newcomer, first in the file, takes only what is left.
		file := strings.Replace(q.file(), "vpns:\n", "vpns:\n  a: {nodes: {x: {}, y: {}}, links: [{between: [x, y], bandwidth: 5M}]}\n", 1)
		if after, err := Compile("f", []byte(file), Options{Previous: n}); err == nil {
			joined++
			checkNetwork(t, after)
			equal(t, after.VPNs[1], n.VPNs[0])
		}
		again, err := Compile("f", []byte(q.file()), Options{Previous: n, Rebalance: true})
		equal(t, err, nil)
		equal(t, q.check(t, again) <= q.check(t, n), true)
	}
	equal(t, fitted > 20 && joined > 10, true)
}

const twoSeats = `version: 1
routers: {a: {max_nodes: 2}, b: {max_nodes: 2}}
links: [{between: [a, b], bandwidth: 10.2M}]
vpns:
`

func TestRebalanceMakesRoom(t *testing.T) {
	const lone, pair = "  v%[1]d: {nodes: {x: {}}}\n", "  pair: {nodes: {x: {}, y: {}}, links: [{between: [x, y], bandwidth: 20M}]}\n"
	running := mustCompile(t, twoSeats+repeat(2, lone), nil)
	equal(t, seats(running.VPNs[0])+" "+seats(running.VPNs[1]), "x@a x@b")
	file := twoSeats + repeat(2, lone) + pair
	mustRefuse(t, file, Options{Previous: running}, `f:7:18: vpn "pair" does not fit: the virtual links of node "x" need 20Mbit, and the best router for it has 10Mbit free, on link a–b;
  lower a bandwidth, or add some there;
  `+onlyMoved)

	n, err := Compile("f", []byte(file), Options{Previous: running, Rebalance: true})
	equal(t, err, nil)
	checkIdempotent(t, file, n)
	equal(t, crossings(n), "")
}

func TestNodeLeavesARouterThatCannotHaveIt(t *testing.T) {
	const v = "  v: {nodes: {x: {}}}\n"
	running := mustCompile(t, twoSeats+v, nil)
	equal(t, seats(running.VPNs[0]), "x@a")
	equal(t, seats(mustCompile(t, strings.Replace(twoSeats, "2}", "0}", 1)+v, running).VPNs[0]), "x@b")
	equal(t, seats(mustCompile(t, "version: 1\nrouters: {b: {}}\nvpns:\n"+v, running).VPNs[0]), "x@b")
}

func TestOneGoesTheLongWayForAnother(t *testing.T) {
	const file = `version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10.2M}
  - {between: [a, c], bandwidth: 5.2M}
  - {between: [c, b], bandwidth: 5.2M}
vpns:
  v: {links: [{between: [a, b], bandwidth: 4M}, {between: [a, b], bandwidth: %s}, {between: [a, b], bandwidth: 2M}]}
`
	for _, rate := range []string{"8M", "6000001bit"} { // also for want of one bit
		var paths []string
		for _, l := range mustCompile(t, fmt.Sprintf(file, rate), nil).VPNs[0].Links {
			paths = append(paths, strings.Join(l.Path, ""))
		}
		equal(t, paths, []string{"acb", "ab", "ab"})
	}
}

const detour = `version: 1
routers: {a: {max_nodes: 2}, b: {max_nodes: 2}, c: {max_nodes: 0}}
links:
  - {between: [a, b], bandwidth: 10.2M}
  - {between: [a, c], bandwidth: %[1]s}
  - {between: [c, b], bandwidth: %[1]s}
vpns:
`

func TestTheNarrowOneGoesTheLongWay(t *testing.T) {
	file := strings.Replace(fmt.Sprintf(detour, "10.2M"), "2}, b: {max_nodes: 2", "1}, b: {max_nodes: 1", 1) +
		"  v: {nodes: {x: {}}, links: [{between: [a, x], bandwidth: 3M}, {between: [a, x], bandwidth: 9M}]}\n"
	n := mustCompile(t, file, nil)
	checkIdempotent(t, file, n)
	equal(t, n.VPNs[0].Links[0].Path, []string{"a", "c", "b"})
	equal(t, n.VPNs[0].Links[1].Path, []string{"a", "b"})
}

func TestARaisedLinkIsNotPushedAside(t *testing.T) {
	const old, newcomer = "  v: {nodes: {x: {router: b}}, links: [{between: [a, x], bandwidth: %s}]}\n",
		"  w: {nodes: {x: {}, y: {}}, links: [{between: [x, y], bandwidth: 8M}]}\n"
	network := fmt.Sprintf(detour, "5.2M")
	running := mustCompile(t, network+fmt.Sprintf(old, "3M"), nil)
	file := network + fmt.Sprintf(old, "4M") + newcomer
	_, err := Compile("f", []byte(file), Options{Previous: running})
	equal(t, strings.HasSuffix(fmt.Sprint(err), onlyMoved), true)
	n, err := Compile("f", []byte(file), Options{Previous: running, Rebalance: true})
	equal(t, err, nil)
	equal(t, n.VPNs[0].Links[0].Path, []string{"a", "c", "b"})
}

func TestOnlyALinksOwnProtectPartsItsNodes(t *testing.T) {
	for _, key := range []string{"protect", "redundant"} {
		file := twoSeats + "  v: {" + key + ": true, nodes: {x: {}, y: {}}, links: [{between: [x, y], bandwidth: 1M}]}\n"
		n := mustCompile(t, file, nil)
		checkIdempotent(t, file, n)
		equal(t, crossings(n), "")

		file = strings.Replace(file, "1M}", "1M, protect: true}", 1)
		for _, running := range []*Network{nil, n} {
			_, err := Compile("f", []byte(file), Options{Previous: running})
			equal(t, strings.Contains(fmt.Sprint(err), proved), true)
		}
	}
}

func TestDelegatesCPUIsPacked(t *testing.T) {
	mustRefuse(t, twoSeats+"  v: {nodes: {x: {}, y: {}, z: {}}, delegates: {d: {command: [d], cpu: 60%}}}\n", Options{},
		`f:5:29: vpn "v" does not fit: delegates need 180% of the CPU, with 200% free on all routers together, but each node's share must be on one router;
  lower a "cpu", or add a router;
  `+proved)
}

func TestFitsWithNothingToSpare(t *testing.T) {
	q := request{
		routers: slices.Repeat([]struct{ internal, maxNodes int }{{1, 1}}, 4),
		nodes:   []int{0, 1, 2, 3},
	}
	for _, l := range [][4]int{{0, 1, 7, 4}, {1, 2, 7, 2}, {2, 3, 8, 1}, {2, 3, 1, 2}, {1, 2, 1, 4}, {2, 0, 6, 1}} {
		q.links = append(q.links, requestLink{ends: [2]int{l[0], l[1]}, rate: l[2], delay: l[3]})
	}
	for _, d := range [][3]int{{0, 2, 5}, {2, 0, 2}, {0, 2, 2}, {2, 3, 4}, {3, 2, 4}, {2, 3, 1}, {0, 2, 4}} {
		q.demands = append(q.demands, requestLink{ends: [2]int{d[0], d[1]}, rate: d[2]})
	}
	q.check(t, mustCompile(t, q.file(), nil))
}

func TestSplit(t *testing.T) {
	const file = `version: 1
routers: {a: {}, b: {}, c: {}, d: {}}
links:
  - {between: [a, b], bandwidth: 10.2M, delay: 1ms}
  - {between: [a, c], bandwidth: 5.2M, delay: 1ms}
  - {between: [c, b], bandwidth: 5.2M, delay: 1ms}
  - {between: [a, d], bandwidth: 5.2M, delay: 5ms}
  - {between: [d, b], bandwidth: 5.2M, delay: 5ms}
vpns:
  v: {links: [{between: [a, b], split: true, bandwidth: %s}]}
`
	var running *Network
	for _, step := range [][2]string{
		{"10M", "ab 10Mbit"},
		{"12M", "ab 10Mbit, acb 2Mbit"},
		{"20M", "ab 10Mbit, acb 5Mbit, adb 5Mbit"},
		{"15M, max_delay: 2ms", "ab 10Mbit, acb 5Mbit"},
		{"10001k", "ab 9.993Mbit, acb 8kbit"},
		{"9M", "ab 9Mbit"},
	} {
		running = mustCompile(t, fmt.Sprintf(file, step[0]), running)
		checkIdempotent(t, fmt.Sprintf(file, step[0]), running)
		var parts []string
		for _, p := range running.VPNs[0].Links[0].Paths() {
			parts = append(parts, fmt.Sprint(strings.Join(p.Path, ""), " ", p.Bandwidth))
		}
		equal(t, strings.Join(parts, ", "), step[1])
	}
	mustRefuse(t, fmt.Sprintf(file, "21M"), Options{}, `f:10:57: vpn "v" needs 21Mbit on link a–b, but only 10Mbit can be reserved there;
  lower it, or add bandwidth: no other path has room;
  this is proved impossible: virtual links need 21Mbit on links a–b, a–c and a–d, with 20Mbit free`)
}

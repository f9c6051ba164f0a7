package vpn

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// Every run tries the same cases, unless -rapid.seed says otherwise.
func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
	m.Run()
}

const drawnRouters = 6

func drawPair(t *rapid.T) (a, b int) {
	a = rapid.IntRange(0, drawnRouters-1).Draw(t, "end")
	return a, (a + rapid.IntRange(1, drawnRouters-1).Draw(t, "offset")) % drawnRouters
}

// drawProvider returns the start of a file: a ring with chords, and many ties.
func drawProvider(t *rapid.T) string {
	file := "version: 1\nrouters: {" + repeat(drawnRouters, "r%[1]d: {internal: 20M}, ") + "}\nlinks:\n"
	for i := range drawnRouters + rapid.IntRange(0, 6).Draw(t, "chords") {
		a, b := i, (i+1)%drawnRouters
		if i >= drawnRouters {
			a, b = drawPair(t)
		}
		file += fmt.Sprintf("- {between: [r%d, r%d], name: l%d, bandwidth: %dM, delay: %dms, mtu: %d}\n", a, b, i,
			rapid.IntRange(8, 20).Draw(t, "bandwidth"), rapid.IntRange(0, 2).Draw(t, "delay"), rapid.IntRange(1400, 1500).Draw(t, "mtu"))
	}
	return file + "vpns:\n"
}

// drawVPN returns a connected VPN whose nodes may share routers.
func drawVPN(t *rapid.T, name string) string {
	var nodes, links, sites string
	var routers []int
	for i := range rapid.IntRange(1, 4).Draw(t, "nodes") {
		routers = append(routers, rapid.IntRange(0, drawnRouters-1).Draw(t, "router"))
		nodes += fmt.Sprintf("n%d: {router: r%d}, ", i, routers[i])
		if rapid.Bool().Draw(t, "edge") {
			sites += fmt.Sprintf("s%d: {at: n%[1]d, addresses: 10.%[1]d.0.1/16}, ", i)
		}
		for range min(i, rapid.IntRange(1, 2).Draw(t, "links")) {
			peer := rapid.IntRange(0, i-1).Draw(t, "peer")
			links += fmt.Sprintf("{between: [n%d, n%d], bandwidth: %s, protect: %v}, ", i, peer,
				rapid.SampledFrom([]string{"1M", "2M", "5M", "10%", "30%"}).Draw(t, "rate"), routers[i] != routers[peer] && rapid.IntRange(0, 3).Draw(t, "protect") == 3)
		}
	}
	return fmt.Sprintf("  %s: {encryption: %s, nodes: {%s}, links: [%s], sites: {%s}}\n",
		name, rapid.SampledFrom([]string{"ipsec", "none"}).Draw(t, "encryption"), nodes, links, sites)
}

func TestAnyHistoryOfEdits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		provider, vpns := drawProvider(t), make([]string, 4)
		var running *Network
		for range 8 {
			switch i := rapid.IntRange(0, len(vpns)-1).Draw(t, "vpn"); rapid.IntRange(0, 5).Draw(t, "edit") {
			case 4:
				vpns[i] = ""
			case 5:
				provider = drawProvider(t)
			default:
				vpns[i] = drawVPN(t, fmt.Sprint("v", i))
			}
			file := provider + strings.Join(vpns, "")
			n, err := Compile("f", []byte(file), Options{Previous: running})
			if err == nil {
				checkIdempotent(t, file, n)
				running = n
				continue
			}
			checkReport(t, err.Error())
			if _, fresh := Compile("f", []byte(file), Options{}); fresh != nil {
				continue
			}
			if fitsInTurn(file) || !strings.Contains(err.Error(), onlyMoved) {
				t.Fatalf("refused only because of what runs: %v\n%s", err, file)
			}
			if running, err = Compile("f", []byte(file), Options{Previous: running, Rebalance: true}); err != nil {
				t.Fatalf("refused when rebalancing: %v\n%s", err, file)
			}
			checkIdempotent(t, file, running)
		}
	})
}

// fitsInTurn reports whether a file needs no embedder on an empty network.
func fitsInTurn(file string) bool {
	c := newCompiler("f", Options{})
	c.read(c.file.Parse([]byte(file), MaxFileSize))
	return c.place(c.virtualLinks(), freshPaths).refused == nil
}

func TestOtherVPNsChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		provider := strings.ReplaceAll(drawProvider(t), "M", "G")
		ours := strings.ReplaceAll(drawVPN(t, "ours"), "0%", "%")
		before := mustCompile(t, provider+strings.ReplaceAll(drawVPN(t, "old"), "0%", "%")+ours, nil)
		after := mustCompile(t, provider+strings.ReplaceAll(drawVPN(t, "new"), "0%", "%")+ours, before)
		equal(t, after.VPNs[1], before.VPNs[1])
		equal(t, after.Routers, before.Routers)
		equal(t, after.Links, before.Links)
	})
}

type candidate struct {
	delay          time.Duration
	routers, links []string
}

// everyPath tries all ways to extend c to a router over links with room.
func everyPath(n *Network, c candidate, to string, hasRoom func(Link) bool) (found []candidate) {
	at := c.routers[len(c.routers)-1]
	if at == to {
		return []candidate{c}
	}
	for _, l := range n.Links {
		for i, end := range l.Ends {
			if next := l.Ends[1-i].Router; end.Router == at && hasRoom(l) && !slices.Contains(c.routers, next) {
				longer := candidate{c.delay + l.Delay, append(slices.Clip(c.routers), next), append(slices.Clip(c.links), l.Name)}
				found = append(found, everyPath(n, longer, to, hasRoom)...)
			}
		}
	}
	return found
}

func TestPathsAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		file := drawProvider(t)
		provider, reserved := mustCompile(t, file, nil), make(map[string]Rate)
		for i := range 10 {
			a, b := drawPair(t)
			rate := Rate(rapid.IntRange(1, 9).Draw(t, "rate")) * 1e6
			longer := file + fmt.Sprintf("  v%d: {links: [{between: [r%d, r%d], bandwidth: %v}]}\n", i, a, b, rate)
			paths := everyPath(provider, candidate{routers: []string{fmt.Sprint("r", min(a, b))}}, fmt.Sprint("r", max(a, b)),
				func(l Link) bool { return reserved[l.Name]+rate <= l.Bandwidth-l.Control() })
			if fitsInTurn(longer) != (len(paths) > 0) {
				t.Fatalf("%d paths have room, and admission disagrees\n%s", len(paths), longer)
			}
			if len(paths) == 0 {
				continue
			}
			n := mustCompile(t, longer, nil)
			best := slices.MinFunc(paths, func(p, q candidate) int {
				return cmp.Or(cmp.Compare(p.delay, q.delay), len(p.links)-len(q.links), slices.Compare(p.routers, q.routers), slices.Compare(p.links, q.links))
			}).links
			if a > b {
				slices.Reverse(best)
			}
			equal(t, crossings(&Network{VPNs: n.VPNs[len(n.VPNs)-1:]}), strings.Join(best, " "))
			for _, link := range best {
				reserved[link] += rate
			}
			file = longer
		}
	})
}

func TestRIPLimitAgainstFloydWarshall(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const apart = 1000
		file := strings.ReplaceAll(drawProvider(t), "M", "G") + "  x:\n    routing: rip\n    links:\n"
		var cost [drawnRouters][drawnRouters]int
		for i := range drawnRouters * drawnRouters {
			if a, b := i/drawnRouters, i%drawnRouters; a != b {
				cost[a][b] = apart
			}
		}
		for range rapid.IntRange(1, 8).Draw(t, "links") {
			a, b := drawPair(t)
			c := rapid.IntRange(3, 15).Draw(t, "cost")
			file += fmt.Sprintf("    - {between: [r%d, r%d], bandwidth: 1M, cost: %d}\n", a, b, c)
			cost[a][b], cost[b][a] = min(cost[a][b], c), min(cost[a][b], c)
		}
		for k := range cost {
			for a := range cost {
				for b := range cost {
					cost[a][b] = min(cost[a][b], cost[a][k]+cost[k][b])
				}
			}
		}
		tooFar := slices.ContainsFunc(cost[:], func(row [drawnRouters]int) bool {
			return slices.ContainsFunc(row[:], func(c int) bool { return c > 15 && c < apart })
		})
		_, err := Compile("f", []byte(file), Options{})
		equal(t, err != nil, tooFar)
	})
}

func TestOverlapsAgainstEveryPair(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		claims := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) claim {
			p, _ := nth(labRouters, rapid.IntRange(0, 255).Draw(t, "address")).Prefix(rapid.IntRange(25, 32).Draw(t, "bits"))
			return claim{prefix: p, owner: rapid.SampledFrom([]string{"x", "y"}).Draw(t, "owner")}
		}), 0, 6).Draw(t, "claims")
		conflict := func(a, b claim) bool { return a.owner != b.owner && a.prefix.Overlaps(b.prefix) }
		found := false
		overlaps(claims, func(later, earlier claim) {
			found = true
			equal(t, conflict(later, earlier), true)
		})
		equal(t, found, slices.ContainsFunc(claims, func(a claim) bool {
			return slices.ContainsFunc(claims, func(b claim) bool { return conflict(a, b) })
		}))
	})
}

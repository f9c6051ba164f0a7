package whatif

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/vpn"
)

func compile(t testing.TB, file string) *vpn.Network {
	t.Helper()
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// try sums up what some failures do together.
func try(t *testing.T, n *vpn.Network, words string, only ...string) string {
	t.Helper()
	f, err := Parse(n, strings.Fields(words))
	if err != nil {
		t.Fatal(err)
	}
	var parts []string
	for _, i := range Try(n, []Failure{f}, only...)[0].VPNs {
		states := names(i.Links, func(l VirtualLink) string { return fmt.Sprint(l.State, " ", l.Left) })
		parts = append(parts, strings.ReplaceAll(fmt.Sprint(i.VPN, ": ", i.CutOff, i.StandIns, i.LostImports, i.Narrowed.Worst, states), "[] ", ""))
	}
	return strings.Join(parts, "; ")
}

func expect(t *testing.T, file string, cases map[string]string) {
	t.Helper()
	n := compile(t, file)
	for words, want := range cases {
		if got := try(t, n, words); got != want {
			t.Errorf("%s: got %q, want %q", words, got, want)
		}
	}
}

const triangle = `version: 1
routers: {a: {max_nodes: 2}, b: {max_nodes: 2}, c: {max_nodes: 2}}
links:
  - {between: [a, b], bandwidth: 10.2Mbit}
  - {between: [b, c], bandwidth: 10.2Mbit}
  - {between: [c, a], bandwidth: 10.2Mbit}
vpns:
`

func TestSecondPaths(t *testing.T) {
	const sites = ", sites: {x: {at: a, addresses: 10.1.0.1/24}, y: {at: b, addresses: 10.2.0.1/24}}}"
	expect(t, triangle+"  v: {links: [{between: [a, b], bandwidth: 5Mbit, protect: true}]"+sites, map[string]string{
		"a,b":   "v: [on_backup 5Mbit]",
		"c":     "v: [no_backup 5Mbit]",
		"a,b c": "v: [x y] [down 0bit]",
		"b":     "v: [y] [down 0bit]",
	})
	expect(t, triangle+"  v: {links: [{between: [a, b], bandwidth: 14Mbit, split: true}]"+sites, map[string]string{
		"a,b":     "v: [{[x y] 14Mbit 4Mbit 1}] [partial 4Mbit]",
		"c":       "v: [{[x y] 14Mbit 10Mbit 1}] [partial 10Mbit]",
		"a,b b,c": "v: [x y] [down 0bit]",
	})
}

func TestPlacedNodesFailWithTheirRouters(t *testing.T) {
	file := triangle + `  v:
    nodes: {p: {}, q: {}}
    links: [{between: [a, p], bandwidth: 20Mbit}, {between: [p, q], bandwidth: 1Mbit}, {between: [q, b], bandwidth: 20Mbit}]
    sites: {w: {at: a, addresses: 10.1.0.1/24}, x: {at: p, addresses: 10.2.0.1/24}, y: {at: q, addresses: 10.3.0.1/24}}`
	expect(t, file, map[string]string{"a,b": "v: [y] [down 0bit]", "a": "v: [w x] [down 0bit down 0bit]", "c": ""})
}

func TestTwoAttachmentsAndImports(t *testing.T) {
	file := triangle + `  v:
    links: [{between: [a, b], bandwidth: 5Mbit}, {between: [a, c], bandwidth: 2Mbit}]
    imports: {w: [10.9.0.0/24]}
    sites:
      hq: {at: a, addresses: 10.1.0.1/24}
      plant: {at: b, addresses: 10.5.0.1/30, bgp: &bgp {neighbour: 10.5.0.2, as: 65001, accept: 10.8.0.0/16}}
      extra: {at: c, addresses: 10.5.0.5/30, bgp: {<<: *bgp, neighbour: 10.5.0.6, backup_for: plant}}
  w: {imports: {v: [10.8.1.0/24]}, sites: {shop: {at: a, addresses: 10.9.0.1/24}}}`
	expect(t, file, map[string]string{
		"b":   "v: [{extra plant}] [{[hq plant] 5Mbit 2Mbit 1} {[plant (import from w)] 5Mbit 2Mbit 1}] [down 0bit]",
		"a,c": "v: [{plant extra}] [down 0bit]",
		"b c": "v: [extra plant] [down 0bit down 0bit]; w: [v/extra v/plant] []",
	})
	if got, want := try(t, compile(t, file), "b c", "w"), "w: [v/extra v/plant] []"; got != want {
		t.Errorf("for one VPN, got %q, want %q", got, want)
	}
}

// Unequal sites make the virtual links of a ring unequal, so the way round is often the narrower.
func TestRedundantDesignsKeepTheirGuarantees(t *testing.T) {
	rings := 0
	for seed := range uint64(20) {
		random, file := rand.New(rand.NewPCG(seed, 1)), "version: 1\nrouters: {r0: {}, r1: {}, r2: {}, r3: {}, r4: {}, r5: {}}\nlinks:\n"
		var sites string
		for i := range 6 {
			file += fmt.Sprintf("- {between: [r%d, r%d], bandwidth: 1Gbit}\n", i, (i+1)%6)
			if i < 3 || random.IntN(3) > 0 {
				sites += fmt.Sprintf("s%d: {at: r%[1]d, addresses: 10.%[1]d.0.1/24, bandwidth: %dMbit}, ", i, 1<<random.IntN(6))
			}
		}
		for _, redundant := range []bool{true, false} {
			n := compile(t, file+fmt.Sprintf("vpns: {v: {redundant: %v, sites: {%s}}}", redundant, sites))
			for _, o := range Try(n, Singles(n)[:len(n.Links)]) {
				if h := o.Harm(); redundant && h.Breaks() || !redundant && len(o.VPNs) > 0 && h[SitesCutOff] == 0 {
					t.Fatalf("%v does harm %v to %+v", o.Failure, h, n.VPNs[0])
				}
			}
			if v := n.VPNs[0]; redundant && len(v.Links) == len(v.Nodes) && slices.ContainsFunc(v.Links, func(l vpn.VirtualLink) bool { return l.Bandwidth != v.Links[0].Bandwidth }) {
				rings++
			}
		}
	}
	if rings == 0 {
		t.Error("no design was a ring of unequal virtual links")
	}
	expect(t, triangle+`  v:
    redundant: true
    sites: {x: {at: a, addresses: 10.1.0.1/24, bandwidth: 1Mbit}, y: {at: b, addresses: 10.2.0.1/24, bandwidth: 1Mbit}, z: {at: c, addresses: 10.3.0.1/24, bandwidth: 1Mbit}}`,
		map[string]string{"a,b": "v: [bypassed 0bit]", "a,b b,c": "v: [y] [down 0bit down 0bit]"})
}

func TestNames(t *testing.T) {
	n := compile(t, `version: 1
routers: {a: {}, b: {}, c: {}, é: {}}
links:
  - {between: [a, b], bandwidth: 1Gbit, name: one}
  - {between: [b, a], bandwidth: 1Gbit, name: c}
  - {between: [b, c], bandwidth: 1Gbit}`)
	for words, want := range map[string]string{
		"b,a one":         "{[c one] []}",
		"c-b b–c":         "{[b–c] []}",
		"link:c router:c": "{[c] [c]}",
		"e\u0301":         "{[] [é]}",
		"c":               "write router:c or link:c",
		"a,c":             "write --fail a --fail c",
		"a,b,c":           "over two names",
		"onee":            `did you mean "one"?`,
		"router:one":      `unknown router "one"`,
		"a,":              `unknown router ""`,
	} {
		f, err := Parse(n, strings.Fields(words))
		got := fmt.Sprint(f)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", words, got, want)
		}
	}
}

package vpn

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// checkHoses makes sure, with none of the designer's code, that no traffic within the sites'
// rates overloads a virtual link, while a link is down or with "" while none is. Each pair
// of sites may take any shortest path, so the worst traffic is a maximum flow from senders
// to receivers.
func checkHoses(t tester, v VPN, down string) {
	t.Helper()
	up := slices.DeleteFunc(slices.Clone(v.Links), func(l VirtualLink) bool {
		return !slices.ContainsFunc(l.Paths(), func(p VirtualLink) bool {
			return !slices.ContainsFunc(p.Segments, func(s Segment) bool { return s.Link == down })
		})
	})
	const far = 1 << 30
	index := make(map[string]int)
	cost := make([][]int, len(v.Nodes))
	for i, n := range v.Nodes {
		index[n.Name], cost[i] = i, slices.Repeat([]int{far}, len(v.Nodes))
		cost[i][i] = 0
	}
	for _, l := range up {
		a, b := index[l.Between[0]], index[l.Between[1]]
		cost[a][b] = min(cost[a][b], int(l.Cost))
		cost[b][a] = cost[a][b]
	}
	for k := range cost {
		for i := range cost {
			for j := range cost {
				cost[i][j] = min(cost[i][j], cost[i][k]+cost[k][j])
			}
		}
	}
	if most := slices.Max(slices.Concat(cost...)); most == far || v.Routing == RIP && most > 15 {
		t.Fatalf("without %q, two nodes are %d apart in %v", down, most, v.Links)
	}
	sites := v.Sites
	if v.Internet != nil {
		sites = append(slices.Clone(sites), Site{Node: v.Internet.Node, Bandwidth: maxInternal})
	}
	for _, l := range up {
		for way := range 2 {
			a, b := index[l.Between[way]], index[l.Between[1-way]]
			load := worstLoad(sites, func(from, to Site) bool {
				i, j := index[from.Node], index[to.Node]
				return cost[i][a]+int(l.Cost)+cost[b][j] == cost[i][j]
			})
			if load > l.Bandwidth {
				t.Fatalf("without %q, %v can get %v in %v", down, l.Between, load, v.Links)
			}
		}
	}
}

// worstLoad finds the maximum flow as the minimum cut: some senders are silenced, and so
// are all who hear from the others.
func worstLoad(sites []Site, crosses func(from, to Site) bool) Rate {
	least := Rate(math.MaxInt64)
	for silenced := range 1 << len(sites) {
		var sum Rate
		for i, s := range sites {
			sum += s.Bandwidth * Rate(silenced>>i&1)
			for j, from := range sites {
				if silenced>>j&1 == 0 && crosses(from, s) {
					sum += s.Bandwidth
					break
				}
			}
		}
		least = min(least, sum)
	}
	return least
}

// seededProvider is a ring with chords. Some of its routers have little room for nodes.
func seededProvider(random *rand.Rand, routers int) string {
	file := "version: 1\nrouters:\n"
	for r := range routers {
		file += fmt.Sprintf("  r%d: {max_nodes: %d}\n", r, []int{2, 3, 9, 9}[random.IntN(4)])
	}
	file += "links:\n"
	for i := range routers + random.IntN(routers) {
		a, b := i, (i+1)%routers
		if i >= routers {
			ends := random.Perm(routers)
			a, b = ends[0], ends[1]
		}
		file += fmt.Sprintf("- {between: [r%d, r%d], name: l%d, bandwidth: %dM, delay: %dms}\n", a, b, i, 8+random.IntN(30), random.IntN(3))
	}
	return file + "vpns:\n"
}

// sited declares a VPN whose sites are given as NODE:MBIT.
func sited(name, settings, sites string) string {
	file := fmt.Sprintf("  %s: {%ssites: {", name, settings)
	for i, site := range strings.Fields(sites) {
		at, rate, _ := strings.Cut(site, ":")
		file += fmt.Sprintf("s%d: {at: %s, addresses: 10.0.%[1]d.1/24, bandwidth: %[3]sM}, ", i, at, rate)
	}
	return file + "}}\n"
}

func TestDesignsCarryAnyTraffic(t *testing.T) {
	const routers = 9
	seen := make(map[string]int)
	for seed := range uint64(80) {
		random := rand.New(rand.NewPCG(seed, 0))
		provider := seededProvider(random, routers) + "  written: {links: [{between: [r0, r4], bandwidth: 4M}]}\n"
		settings := []string{"", "redundant: true, ", "redundant: true, routing: rip, ", "protect: true, "}[random.IntN(4)] +
			[]string{"", "", "", "internet: {at: r1}, "}[random.IntN(4)] + "nodes: {spare: {router: r2}}, "[:30*random.IntN(2)]
		site := func() string {
			if strings.Contains(settings, "spare") && random.IntN(4) == 0 {
				return "spare:2"
			}
			return fmt.Sprintf("r%d:%d", random.IntN(routers), 1+random.IntN(4))
		}
		sites, other := []string{site(), site(), site(), site()}, sited("y", "", "r3:2 r6:1 r8:2")
		var previous *Network
		for range 4 { // edits
			file := provider + sited("x", settings, strings.Join(sites, " ")) + other
			_, refusal := Compile("f", []byte(file), Options{})
			if _, err := Compile("f", []byte(file), Options{Previous: previous}); err != nil {
				checkReport(t, err.Error())
				equal(t, refusal != nil || strings.Contains(err.Error(), "--rebalance"), true)
				equal(t, refusal == nil && strings.Contains(err.Error(), proved), false)
				seen["refusal"]++
				break
			}
			n := mustCompile(t, file, previous)
			checkIdempotent(t, file, n)
			x := n.VPNs[1]
			if previous != nil {
				equal(t, n.VPNs[2].Links, previous.VPNs[2].Links) // only x was edited
			}
			checkHoses(t, x, "")
			checkHoses(t, n.VPNs[2], "")
			for _, l := range n.Links {
				if strings.Contains(settings, "true") {
					checkHoses(t, x, l.Name)
				}
			}
			switch {
			case slices.ContainsFunc(x.Links, func(l VirtualLink) bool { return l.Cost == spareCost }):
				seen["doubled"]++
			case len(x.Links) == len(x.Nodes):
				seen["ring"]++
			case slices.ContainsFunc(x.Links, func(l VirtualLink) bool { return l.Backup != nil }):
				seen["protected"]++
			case len(x.Nodes) > len(x.Edges())+1:
				seen["core"]++
			}
			i := random.IntN(len(sites))
			previous, sites = n, slices.Concat(sites[:i], sites[min(i+random.IntN(2), len(sites)):], []string{site()}[:max(random.IntN(2), 3/len(sites))])
		}
	}
	equal(t, slices.Sorted(maps.Keys(seen)), []string{"core", "doubled", "protected", "refusal", "ring"})
}

// provider has routers with one-letter names, and links such as "ab" of 100Mbit or "ab10" of 10.
func provider(links string) string {
	routers, file := make(map[byte]bool), "links:\n"
	for l := range strings.FieldsSeq(links) {
		routers[l[0]], routers[l[1]] = true, true
		file += fmt.Sprintf("- {between: [%c, %c], bandwidth: %sM}\n", l[0], l[1], (l[2:] + "100"[:3*(2/len(l))]))
	}
	head := "version: 1\nrouters: {"
	for _, r := range slices.Sorted(maps.Keys(routers)) {
		head += fmt.Sprintf("%c: {}, ", r)
	}
	return head + "}\n" + file + "vpns:\n"
}

// outline lists the virtual links of each VPN as their paths and Mbit.
func outline(n *Network) string {
	var links []string
	for _, v := range n.VPNs {
		for _, l := range v.Links {
			var paths []string
			for _, p := range l.Paths() {
				paths = append(paths, strings.Join(p.Path, ""))
			}
			links = append(links, fmt.Sprint(strings.Join(paths, "+"), ":", float64(l.Bandwidth)/1e6))
		}
	}
	return strings.Join(links, " ")
}

func TestDesigns(t *testing.T) {
	star, square := provider("ah bh ch dh"), provider("ab bc cd da")
	transit := strings.Replace(star, "h: {}", "h: {max_nodes: 0}", 1)
	kite := provider("ab bc cd da ac10")
	const redundant = "redundant: true, "
	for _, test := range []struct{ name, before, file, want string }{
		{"two sites", "", star + sited("x", "", "a:10 b:10"), "ahb:10"},
		{"one router", "", star + sited("x", "", "a:10 a:10"), ""},
		{"a branch gets a node", "", star + sited("x", "", "a:10 b:10 c:5"), "ah:10 bh:10 ch:5"},
		{"no more than the others can take", "", star + sited("x", "", "a:90 b:10 c:5"), "ah:15 bh:10 ch:5"},
		{"sites on a node add up", "", star + sited("x", "", "a:3 a:4 b:10"), "ahb:7"},
		{"nodes on a router", "", star + sited("x", "nodes: {z: {router: a}}, ", "a:3 z:4 b:10"), "bha:7 a:3"},
		{"a router without room is crossed", "", transit + sited("x", "", "a:5 b:10 c:5"), "ahb:5 bhc:5"},
		{"the last seat", "", strings.Replace(transit, "nodes: 0", "nodes: 1", 1) + sited("x", "", "a:1 b:1 c:1") + sited("y", "", "a:2 b:2 c:2"),
			"ah:1 bh:1 ch:1 ahb:2 ahc:2"},
		{"round a narrow link", "", kite + sited("x", "", "a:20 c:20"), "abc:20"},
		{"round a written link", "", kite + sited("x", "", "a:6 c:6") + "  y: {links: [{between: [a, c], bandwidth: 6M}]}\n", "abc:6 ac:6"},
		{"a written link makes way", "", provider("ab10 ac5 cb5") + sited("x", "", "a:9 b:9") + ab("y", "4M"), "ab:9 acb:4"},
		{"another design makes way", "", provider("ab10 ac5 cb5") + sited("x", "", "a:4 b:4") + sited("y", "", "a:9 b:9"), "acb:4 ab:9"},
		{"the internet takes all sites at once", "", star + sited("x", "internet: {at: d}, ", "a:1 b:2"), "ah:1 bh:2 dh:3"},
		{"two open ends", "", star + sited("x", "internet: {at: d}, remote_users: {at: c}, ", "a:1 b:2"), "ah:1 bh:2 ch:3 dh:3"},
		{"a ring is cheaper", "", square + sited("x", redundant, "a:1 b:1 c:1 d:1"), "ab:2 ad:2 bc:2 cd:2"},
		{"two of each are cheaper", "", provider("ab bc ca ad de ea") + sited("x", redundant, "a:9 b:1 d:1"), "ab:1 acb:1 ad:1 aed:1"},
		{"no ring for a customer's routing", "", provider("ab bc ca") + sited("x", redundant+"routing: custom, self_service: true, ", "a:1 b:1 c:1"), "ab:1 acb:1 ac:1 abc:1"},
		{"a router without CPU is crossed", "", star + sited("x", "routing: ospf, delegates: {ospf: {cpu: 60%}}, ", "a:5 b:10 c:5") +
			"  y: {routing: ospf, delegates: {ospf: {cpu: 60%}}, nodes: {h: {}}}\n", "ahb:5 bhc:5"},
		{"round a small MTU", "", strings.Replace(square, "100M", "100M, mtu: 1000", 1) + sited("x", "routing: babel, ", "a:1 b:1"), "adcb:1"},
		{"protect asks for backups", "", square + sited("x", "protect: true, ", "a:1 b:1 c:1"), "ab+adcb:1 bc+badc:1"},
		{"protect is the default of written links", "",
			square + "  x: {protect: true, nodes: {z: {router: a}}, links: [{between: [a, b], bandwidth: 1M}, {between: [a, z], bandwidth: 2M}, {between: [b, c], bandwidth: 3M, protect: no}]}\n",
			"ab+adcb:1 a:2 bc:3"},
		{"redundant protects written links", "", square + "  x: {redundant: true, links: [{between: [a, b], bandwidth: 1M}]}\n", "ab+adcb:1"},

		{"a design stays", kite + sited("x", "", "a:20 c:20"), kite + sited("x", "", "a:5 c:5"), "abc:5"},
		{"only what outgrows its path moves", kite + sited("x", "", "a:9 c:5 b:1"), kite + sited("x", "", "a:30 c:20 b:1"), "ab:1 abc:20"},
		{"a site joins a node", star + sited("x", "", "a:5 b:5"), star + sited("x", "", "a:5 b:5 c:1"), "ahb:5 ahc:1"},
		{"a site leaves", star + sited("x", "", "a:5 b:5 c:5"), star + sited("x", "", "a:5 b:5"), "ah:5 bh:5"},
		{"a site joins a ring", provider("ab bc cd de ea") + sited("x", redundant, "a:1 b:1 c:1"), provider("ab bc cd de ea") + sited("x", redundant, "a:1 b:1 c:1 e:1"),
			"ab:2 ae:2 bc:2 cde:2"},
		{"a link is removed", square + sited("x", "", "a:1 b:1"), provider("bc cd da") + sited("x", "", "a:1 b:1"), "adcb:1"},
		{"a core node loses its seat", star + sited("x", "", "a:5 b:10 c:5"), transit + sited("x", "", "a:5 b:10 c:5"), "ahb:5 bhc:5"},
		{"a newcomer goes round", kite + sited("y", "", "a:6 c:6"), kite + sited("x", "", "a:7 c:7") + sited("y", "", "a:6 c:6"), "abc:7 ac:6"},
		{"a written newcomer goes round", kite + sited("y", "", "a:6 c:6"), kite + "  x: {links: [{between: [a, c], bandwidth: 7M}]}\n" + sited("y", "", "a:6 c:6"), "abc:7 ac:6"},
		{"two of each stay", kite + sited("x", redundant, "a:20 c:20"), kite + sited("x", redundant, "a:5 c:5"), "abc:5 adc:5"},
		{"written links are no design", square + ab("x", "1M, via: [d, c]"), square + sited("x", "", "a:1 b:1"), "ab:1"},
	} {
		t.Run(test.name, func(t *testing.T) {
			var previous *Network
			if test.before != "" {
				previous = mustCompile(t, test.before, nil)
			}
			n := mustCompile(t, test.file, previous)
			equal(t, outline(n), test.want)
			checkIdempotent(t, test.file, n)
		})
	}
}

func TestOnlyRebalanceMovesADesign(t *testing.T) {
	kite, star := provider("ab10 ac5 cb5"), strings.Replace(provider("ah bh ch"), "h: {}", "h: {max_nodes: 1}", 1)
	small, three := sited("x", "", "a:4 b:4"), sited("x", "", "a:5 b:10 c:5")
	for _, test := range []struct{ name, before, more, refusal, want string }{
		{"for a design", kite + small, sited("y", "", "a:9 b:9"), onlyMoved, "acb:4 ab:9"},
		{"for a virtual link", kite + small, ab("y", "9M"), onlyMoved, "acb:4 ab:9"},
		{"for one with via", kite + small, ab("y", "9M, via: []"), onlyMoved, "acb:4 ab:9"},
		{"for a node", star + three, "  y: {nodes: {h: {}}}\n", `let "--rebalance" move`, "ahb:5 bhc:5"},
	} {
		t.Run(test.name, func(t *testing.T) {
			previous, file := mustCompile(t, test.before, nil), []byte(test.before+test.more)
			if _, err := Compile("f", file, Options{Previous: previous}); err == nil || !strings.Contains(err.Error(), test.refusal) || !strings.Contains(err.Error(), `vpn "y"`) {
				t.Errorf("got %v, want y to be refused with %q", err, test.refusal)
			}
			n, err := Compile("f", file, Options{Previous: previous, Rebalance: true})
			if err != nil {
				t.Fatal(err)
			}
			equal(t, outline(n), test.want)
		})
	}
}

// Here y would fit if x went round.
func TestADesignInTheWayIsNoProof(t *testing.T) {
	file := strings.NewReplacer("c: {}", "c: {max_nodes: 0}", "{}", "{max_nodes: 2}", "[a, c],", "[a, c], delay: 2ms,").Replace(provider("ab10 ac10 cb10"))
	for nodes, want := range map[string]string{"p: {}, q: {}": notFound, "p: {}, q: {}, r: {}": proved} {
		y := "  y: {nodes: {" + nodes + "}, links: [{between: [p, q], bandwidth: 9M, max_delay: 1ms}]}\n"
		if _, err := Compile("f", []byte(file+sited("x", "", "a:9 b:9")+y), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", nodes, err, want)
		}
	}
}

// Each site has room for its own rate, and half of all rates fit across the ring. But a tree has a hub, where all meet.
func TestRefusalNamesWhereTheDesignIsCrowded(t *testing.T) {
	mustRefuse(t, provider("ab11 bc11 cd11 de11 ea11")+sited("x", "", "a:6 b:6 c:6 d:6 e:6"), Options{},
		`f:10:62: vpn "x" does not fit: its cheapest design needs 24Mbit on links a–b and a–e, with 21.6Mbit free;
  lower the sites' bandwidth, or add bandwidth there;
  `+notFound)
}

func TestRefusalSaysWhyFreeBandwidthIsOfNoUse(t *testing.T) {
	mustRefuse(t, provider("ab11 bc11 cd11 de11 ea20")+sited("x", "", "a:6 b:6 c:6 d:6 e:6 a:0.1"), Options{},
		`f:10:62: vpn "x" does not fit: its cheapest design needs 18Mbit on links a–b and d–e, and their free 21.6Mbit is in pieces that don't suit its virtual links;
  lower the sites' bandwidth, or add bandwidth there;
  `+notFound)
}

func TestRefusalNamesTheRouterThatHasNoRoomForACoreNode(t *testing.T) {
	file := provider("ah bh ch") + sited("x", "", "a:60 b:60 c:60")
	mustCompile(t, file, nil)
	mustRefuse(t, strings.Replace(file, "h: {}", "h: {max_nodes: 0}", 1), Options{},
		`f:8:62: vpn "x" does not fit: its cheapest design needs 120Mbit on link a–h, with 99Mbit free;
  lower the sites' bandwidth, add bandwidth there, or make room for a core node on router h, within "max_nodes" and delegates' "cpu";
  `+notFound)
}

// The design fits neither before all the written virtual links nor after them.
func TestDesignGoesBetweenWrittenVirtualLinks(t *testing.T) {
	file := provider("ad30 ab20 bc10 cd30") + sited("x", "", "a:6 d:2 c:6 b:3") +
		"  y: {links: [{between: [b, a], bandwidth: 5M}, {between: [a, c], bandwidth: 4M, protect: true}, {between: [d, a], bandwidth: 7M}]}\n"
	split := mustFindRoom(t, file, "d", "c").Split
	equal(t, split.Bandwidth >= split.Free, true)
	late := fmt.Sprintf("  z: {links: [{between: [d, c], bandwidth: %v, split: true}]}\n", split.Free)
	checkNetwork(t, mustCompile(t, strings.Replace(file, "vpns:\n", "vpns:\n"+late, 1), nil))
}

func TestDesignsStayWithinRIP(t *testing.T) {
	const routers = 40
	file, sites := "version: 1\nrouters: {"+repeat(routers, "r%[1]d: {}, ")+"}\nlinks:\n", repeat(routers, "r%[1]d:1 ")
	for r := range routers {
		file += fmt.Sprintf("- {between: [r%d, r%d], bandwidth: 1G}\n", r, (r+1)%routers)
	}
	for _, settings := range []string{"", "redundant: true, "} {
		mustCompile(t, file+"vpns:\n"+sited("x", settings+"routing: rip, ", sites), nil) // which checks the metrics
	}
	equal(t, len(mustCompile(t, file+"vpns:\n"+sited("x", "redundant: true, ", sites), nil).VPNs[0].Links), routers)
}

func TestSiteThatGrowsLeavesOtherPlans(t *testing.T) {
	star := provider("ah bh ch")
	before := mustCompile(t, star+sited("x", "", "a:50 b:5 c:5"), nil)
	equal(t, mustCompile(t, star+sited("x", "", "a:60 b:5 c:5"), before).Plans(), before.Plans())
}

func BenchmarkDesign(b *testing.B) {
	written := regexp.MustCompile(`    links:\n(      - .*\n)*`)
	file := strings.ReplaceAll(string(largeFile(1000, "10Gbit")), "/24]}", "/24], bandwidth: 1Mbit}")
	var ring strings.Builder // so that no link is a bridge
	for r := range 754 {
		fmt.Fprintf(&ring, "  - {between: [r%d, r%d], name: ring%[1]d, bandwidth: 10Gbit}\n", r, (r+1)%754)
	}
	for name, file := range map[string]string{
		"plain":     written.ReplaceAllString(file, ""),
		"redundant": strings.Replace(written.ReplaceAllString(file, "    redundant: true\n"), "vpns:\n", ring.String()+"vpns:\n", 1),
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Compile("f", []byte(file), Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

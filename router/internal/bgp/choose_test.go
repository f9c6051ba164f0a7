package bgp

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestOffers(t *testing.T) {
	east := layout.Of(compile(t, file).Plans()["east"]).Nodes[0]
	announced := map[string]table{
		"hq":    {prefix("10.8.0.0/24"): {65001, 7, 7}, prefix("198.51.100.0/26"): {65001}, prefix("198.51.100.0/24"): {65001}},
		"spare": {prefix("10.8.0.0/24"): {65001}},
		"shop":  {prefix("10.9.0.0/24"): {65001}},
	}
	users := []layout.Learned{{Prefix: prefix("100.96.0.1/32"), Node: "west"}}
	check := func(what string, got any, want string) {
		t.Helper()
		var lines []string
		if offer, ok := got.(table); ok {
			for _, p := range slices.SortedFunc(maps.Keys(offer), netip.Prefix.Compare) {
				lines = append(lines, fmt.Sprint(p, offer[p]))
			}
			got = lines
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s:\ngot  %v\nwant %s", what, got, want)
		}
	}
	shop, spare := east.Sites[0], east.Sites[1]

	o := choose(east, view{map[string]uint32{"west": 2}, users, nil}, announced)
	check("to shop", o.offer(shop), "[0.0.0.0/0 [] 10.5.0.0/30 [] 10.5.0.4/30 [] 10.8.0.0/24 [64512 7 7] 100.96.0.1/32 [] "+
		"198.51.100.0/24 [64512] 198.51.100.0/26 [64512] ::/0 [] 2001:db8:5::/64 []]")
	check("to spare", o.offer(spare), "[0.0.0.0/0 [64512 64512 64512] 10.6.0.0/30 [64512 64512 64512] 10.9.0.0/24 [64512 64512 64512 64512] "+
		"100.96.0.1/32 [64512 64512 64512] ::/0 [64512 64512 64512] 2001:db8:6::/64 [64512 64512 64512]]")
	check("outside", o.public(), "[198.51.100.0/26]")

	o = choose(east, view{users: users}, announced)
	check("to shop, when cut off", o.offer(shop), "[0.0.0.0/0 [] 10.5.0.4/30 [] 10.8.0.0/24 [64512] ::/0 []]")
	check("outside, when cut off", o.public(), "[]")
}

// Whatever the topology, and whichever loop-free paths its protocol takes, a packet for
// a prefix that every node chooses for reaches one of the best sites.
func TestChoicesNeverLoop(t *testing.T) {
	p := prefix("10.8.0.0/24")
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 7).Draw(t, "nodes")
		v := &vpn.VPN{Encryption: vpn.Unencrypted, Routing: rapid.SampledFrom([]vpn.Routing{vpn.SPF, vpn.Custom}).Draw(t, "routing")}
		planned, taken, announced := make(graph), make(graph), make(map[string]table)
		best := 100
		rankOf := func(s *vpn.Site) int { return 10*len(s.BGP.BackupFor) + len(announced[s.Name][p]) }
		for i := range n {
			for j := range i {
				if j == i-1 || rapid.Bool().Draw(t, "link") {
					cost := rapid.Uint32Range(1, 5)
					planned[[2]int{i, j}] = cost.Draw(t, "cost")
					if taken[[2]int{i, j}] = planned[[2]int{i, j}]; v.Routing != vpn.SPF {
						taken[[2]int{i, j}] = cost.Draw(t, "own cost")
					}
				}
			}
			if i == 0 || rapid.Bool().Draw(t, "site") {
				s := vpn.Site{Name: fmt.Sprint("s", i), Node: fmt.Sprint(i), BGP: &vpn.SiteBGP{BackupFor: rapid.SampledFrom([]string{"", "", "x"}).Draw(t, "backup")}}
				s.BGP.Neighbours = append(s.BGP.Neighbours, address("10.0.0.2"))
				announced[s.Name] = table{p: make(path, rapid.IntRange(1, 2).Draw(t, "path"))}
				v.Sites, best = append(v.Sites, s), min(best, rankOf(&s))
			}
		}
		at := rapid.IntRange(0, n-1).Draw(t, "start")
		for range n {
			c := choose(&layout.Node{Node: &vpn.Node{Name: fmt.Sprint(at)}, VPN: v}, view{Distances: planned.distances(at)}, announced).chosen[p]
			if rankOf(c.site) != best {
				t.Fatalf("node %d chose %s", at, c.site.Name)
			} else if c.site.Node == fmt.Sprint(at) {
				return
			}
			var next []int
			for hop := range n {
				if cost := taken.cost(at, hop); cost > 0 && cost+taken.distances(hop)[c.site.Node] == taken.distances(at)[c.site.Node] {
					next = append(next, hop)
				}
			}
			at = rapid.SampledFrom(next).Draw(t, "hop")
		}
		t.Fatal("the packet loops")
	})
}

type graph map[[2]int]uint32

func (g graph) cost(a, b int) uint32 { return g[[2]int{max(a, b), min(a, b)}] }

func (g graph) distances(from int) map[string]uint32 {
	all := make(map[string]uint32)
	var visit func(at int, distance uint32)
	visit = func(at int, distance uint32) {
		if old, ok := all[fmt.Sprint(at)]; ok && old <= distance {
			return
		}
		all[fmt.Sprint(at)] = distance
		for next := range len(g) + 1 {
			if cost := g.cost(at, next); cost > 0 {
				visit(next, distance+cost)
			}
		}
	}
	visit(from, 0)
	return all
}

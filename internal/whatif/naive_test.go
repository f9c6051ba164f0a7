package whatif

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"

	gocmp "github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

// anyNetwork has what no file needs to be written for: paths are random walks.
func anyNetwork(t *rapid.T) *vpn.Network {
	below := func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") }
	n := new(vpn.Network)
	for i := range 3 + below(4) {
		n.Routers = append(n.Routers, vpn.Router{Name: fmt.Sprint("r", i)})
	}
	router := func() string { return n.Routers[below(len(n.Routers))].Name }
	n.Controller = router()
	// link returns one between two routers, which may be new.
	link := func(a, b string) vpn.Segment {
		name := fmt.Sprint(min(a, b), max(a, b), "-", below(4)/3)
		if !slices.ContainsFunc(n.Links, func(l vpn.Link) bool { return l.Name == name }) {
			n.Links = append(n.Links, vpn.Link{Name: name, Ends: [2]vpn.LinkEnd{{Router: a}, {Router: b}}})
		}
		return vpn.Segment{Link: name}
	}
	walk := func(a, b string) ([]string, []vpn.Segment) {
		if via := router(); via != a && via != b {
			return []string{a, via, b}, []vpn.Segment{link(a, via), link(via, b)}
		}
		return []string{a, b}, []vpn.Segment{link(a, b)}
	}
	for id := range 1 + below(2) {
		v := vpn.VPN{Name: fmt.Sprint("v", id), ID: uint16(id + 1), Routing: []vpn.Routing{vpn.SPF, vpn.RIP}[below(2)]}
		widths := 1 + below(3)
		join := func(a, b vpn.Node, cost int) {
			l := vpn.VirtualLink{Between: [2]string{a.Name, b.Name}, Bandwidth: vpn.Rate(10 + 10*below(widths)), Cost: uint32(cost), Path: []string{a.Router}}
			if a.Router != b.Router {
				l.Path, l.Segments = walk(a.Router, b.Router)
				switch path, segments := walk(a.Router, b.Router); below(5) {
				case 3:
					l.Backup = &vpn.Backup{Path: path, Segments: segments}
				case 4:
					l.Strands = []vpn.Strand{{Bandwidth: 3, Path: path, Segments: segments}}
				}
			}
			v.Links = append(v.Links, l)
		}
		for i := range 2 + below(5) {
			node := vpn.Node{Name: fmt.Sprint("n", i), Router: router()}
			if v.Nodes = append(v.Nodes, node); i > 0 {
				join(v.Nodes[below(i)], node, 1+below(2))
			}
		}
		for range below(5) {
			if a, b := below(len(v.Nodes)), below(len(v.Nodes)); a != b {
				join(v.Nodes[a], v.Nodes[b], []int{1, 2, 14, 15}[below(4)])
			}
		}
		for i := range 11 - below(12) {
			v.Sites = append(v.Sites, vpn.Site{Name: fmt.Sprintf("s%02d", i), Node: v.Nodes[below(len(v.Nodes))].Name})
			if first := below(12); first < i && v.Sites[first].BGP == nil {
				v.Sites[i].BGP = &vpn.SiteBGP{BackupFor: v.Sites[first].Name}
			}
		}
		n.VPNs = append(n.VPNs, v)
	}
	return n
}

type naiveLink struct {
	ends  [2]string
	cost  uint32
	width vpn.Rate
}

// walkAll tries every path, and returns the cost of the cheapest and the least width of those.
func walkAll(links []naiveLink, from, to string) (best naiveLink, found bool) {
	var walk func(trail []string, sum naiveLink)
	walk = func(trail []string, sum naiveLink) {
		at := trail[len(trail)-1]
		if at == to && (!found || sum.cost < best.cost || sum.cost == best.cost && sum.width < best.width) {
			best, found = sum, true
		}
		for _, l := range links {
			if side := slices.Index(l.ends[:], at); at != to && side >= 0 && l.width > 0 && !slices.Contains(trail, l.ends[1-side]) {
				walk(append(trail, l.ends[1-side]), naiveLink{cost: sum.cost + l.cost, width: min(sum.width, l.width)})
			}
		}
	}
	walk([]string{from}, naiveLink{width: math.MaxUint64})
	return best, found
}

func (f Failure) meets(routers []string, segments ...vpn.Segment) bool {
	return slices.ContainsFunc(routers, func(r string) bool { return slices.Contains(f.Routers, r) }) ||
		slices.ContainsFunc(segments, func(s vpn.Segment) bool { return slices.Contains(f.Links, s.Link) })
}

func naiveState(l vpn.VirtualLink, f Failure) (State, vpn.Rate) {
	first, left := f.meets(l.Path, l.Segments...), l.Bandwidth
	if l.Backup != nil {
		second := f.meets(l.Backup.Path, l.Backup.Segments...)
		if first != second {
			return map[bool]State{true: OnBackup, false: NoBackup}[first], left
		}
	}
	if first {
		left = 0
	}
	for _, s := range l.Strands {
		if hit := f.meets(s.Path, s.Segments...); first && !hit {
			left += s.Bandwidth
		} else if hit && !first {
			left -= s.Bandwidth
		}
	}
	return cmp.Or(map[vpn.Rate]State{0: Down, l.Bandwidth: "whole"}[left], Partial), left
}

func naiveImpact(v vpn.VPN, f Failure) *Impact {
	impact := &Impact{VPN: v.Name}
	var before, after []naiveLink
	for i, l := range v.Links {
		state, left := naiveState(l, f)
		if state != "whole" {
			impact.Links = append(impact.Links, VirtualLink{i, l.Between, state, l.Bandwidth, left})
		}
		before, after = append(before, naiveLink{l.Between, l.Cost, l.Bandwidth}), append(after, naiveLink{l.Between, l.Cost, left})
	}
	alive := func(s vpn.Site) bool {
		return !slices.ContainsFunc(v.Nodes, func(n vpn.Node) bool { return n.Name == s.Node && f.meets([]string{n.Router}) })
	}
	joined := func(a, b vpn.Site) bool {
		_, ok := walkAll(after, a.Node, b.Node)
		return ok && alive(a)
	}
	var groups [][]vpn.Site
	for _, s := range v.Sites {
		if i := slices.IndexFunc(groups, func(g []vpn.Site) bool { return joined(g[0], s) }); i >= 0 {
			groups[i] = append(groups[i], s)
		} else if alive(s) {
			groups = append(groups, []vpn.Site{s})
		}
	}
	size := func(g []vpn.Site) int { return len(slices.Compact(slices.Sorted(slices.Values(names(g, owner))))) }
	slices.SortStableFunc(groups, func(a, b []vpn.Site) int { return size(b) - size(a) })
	var largest []vpn.Site
	if len(groups) == 1 || len(groups) > 1 && size(groups[0]) > size(groups[1]) {
		largest, groups = groups[0], groups[1:]
	}
	instead := make(map[string]vpn.Site)
	lose := func(s vpn.Site) {
		i := slices.IndexFunc(largest, func(other vpn.Site) bool { return owner(other) == owner(s) }) // backups are named after their firsts
		if i < 0 {
			impact.CutOff = append(impact.CutOff, s.Name)
		} else if impact.StandIns = append(impact.StandIns, StandIn{largest[i].Name, s.Name}); s.BGP == nil {
			instead[s.Name] = largest[i]
		}
	}
	for _, s := range v.Sites {
		if instead[s.Name] = s; !alive(s) {
			lose(s)
		}
	}
	for _, g := range groups {
		had := len(impact.CutOff)
		for _, s := range g {
			lose(s)
		}
		if len(impact.CutOff) > had {
			impact.Islands = append(impact.Islands, names(g, func(s vpn.Site) string { return s.Name }))
		}
	}

	for i, a := range v.Sites {
		for _, b := range v.Sites[i+1:] {
			from, to := a, b
			if !joined(a, b) {
				from, to = instead[a.Name], instead[b.Name]
			}
			if !joined(from, to) || owner(a) == owner(b) || a.Node == b.Node {
				continue
			}
			was, _ := walkAll(before, a.Node, b.Node)
			now, _ := walkAll(after, from.Node, to.Node)
			if p := (Pair{[2]string{a.Name, b.Name}, was.width, 0, now.cost}); v.Routing == vpn.RIP && now.cost > 15 {
				impact.TooFar.Worst = append(impact.TooFar.Worst, p)
			} else if p.Left = now.width; p.Left < p.Bandwidth {
				impact.Narrowed.Worst = append(impact.Narrowed.Worst, p)
			}
		}
	}
	for _, pairs := range []*Pairs{&impact.TooFar, &impact.Narrowed} {
		slices.SortFunc(pairs.Worst, func(p, q Pair) int {
			return cmp.Or(cmp.Compare(p.Left*q.Bandwidth, q.Left*p.Bandwidth), slices.Compare(p.Between[:], q.Between[:]))
		})
		pairs.Count, pairs.Worst = len(pairs.Worst), pairs.Worst[:min(len(pairs.Worst), MostPairs)]
	}
	return impact
}

// owner returns the first attachment of a site's router.
func owner(s vpn.Site) string {
	if s.BGP != nil {
		return s.BGP.BackupFor
	}
	return s.Name
}

func naiveOutcome(n *vpn.Network, f Failure) Outcome {
	o := Outcome{Failure: f}
	for _, v := range n.VPNs {
		if impact := naiveImpact(v, f); impact.Links != nil || impact.CutOff != nil || impact.StandIns != nil {
			o.VPNs = append(o.VPNs, impact)
		}
	}
	reached := func(f Failure) map[string]bool {
		reached := map[string]bool{n.Controller: true}
		for range n.Routers {
			for _, l := range n.Links {
				if a, b := l.Ends[0].Router, l.Ends[1].Router; (reached[a] || reached[b]) && !f.meets([]string{a, b}, vpn.Segment{Link: l.Name}) {
					reached[a], reached[b] = true, true
				}
			}
		}
		return reached
	}
	before, after := reached(Failure{}), reached(f)
	for _, r := range n.Routers {
		if before[r.Name] && !after[r.Name] && !f.meets([]string{r.Name}) {
			o.LoseController = append(o.LoseController, r.Name)
		}
	}
	return o
}

func TestAgainstWalkingEveryPath(t *testing.T) {
	var seen Harm
	mostPairs := 0
	rapid.Check(t, func(t *rapid.T) {
		n := anyNetwork(t)
		failures := Singles(n)
		var several Failure
		for _, f := range rapid.SliceOfN(rapid.SampledFrom(failures), 2, 3).Draw(t, "several") {
			several = Failure{append(several.Links, f.Links...), append(several.Routers, f.Routers...)}
		}
		outcomes := Try(n, append(failures, several))
		if len(outcomes) != len(failures)+1 || !slices.IsSortedFunc(outcomes, func(a, b Outcome) int { return b.Harm().compare(a.Harm()) }) {
			t.Fatalf("%d failures have these outcomes: %v", len(failures)+1, outcomes)
		}
		for _, got := range outcomes {
			byName := cmpopts.SortSlices(func(a, b *Impact) bool { return a.VPN < b.VPN })
			if diff := gocmp.Diff(naiveOutcome(n, got.Failure), got, cmpopts.EquateEmpty(), byName); diff != "" {
				t.Fatalf("%v in %+v:\n%s", got.Failure, n, diff)
			}
			for kind, count := range got.Harm() {
				seen[kind] += count
			}
			for _, impact := range got.VPNs {
				mostPairs = max(mostPairs, impact.Narrowed.Count, impact.TooFar.Count)
			}
		}
	})
	seen[ImportsLost], seen[LinksBypassed] = 1, 1 // other tests have those
	if slices.Contains(seen[:], 0) || mostPairs <= MostPairs {
		t.Errorf("the cases are too tame: they did harm %v, and to at most %d pairs at once", seen, mostPairs)
	}
}

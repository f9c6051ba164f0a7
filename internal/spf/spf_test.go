package spf

import (
	"fmt"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

var (
	places = []string{"a", "b", "c", "d", "e", "f"}
	pair   = rapid.Map(rapid.Permutation(places), func(p []string) [2]string { return [2]string(p) })
)

type edge struct {
	ends [2]string
	cost uint32
	cut  bool
}

// bruteForce walks every path from root that visits no place twice.
func bruteForce(root string, edges []edge) map[string]Way {
	best := make(map[string]Way)
	var walk func(trail []string, w Way)
	walk = func(trail []string, w Way) {
		at := trail[len(trail)-1]
		if b, ok := best[at]; !ok || w.Cost < b.Cost {
			best[at] = w
		} else if w.Cost == b.Cost {
			best[at] = Way{w.Cost, max(w.Hops, b.Hops), slices.Compact(slices.Sorted(slices.Values(slices.Concat(w.First, b.First))))}
		}
		for i, e := range edges {
			side := slices.Index(e.ends[:], at)
			if side < 0 || e.cut || slices.Contains(trail, e.ends[1-side]) {
				continue
			}
			longer := Way{w.Cost + e.cost, len(trail), w.First}
			if at == root {
				longer.First = []int{i}
			}
			walk(append(slices.Clip(trail), e.ends[1-side]), longer)
		}
	}
	walk([]string{root}, Way{})
	return best
}

func TestRoutersAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var links []vpn.Link
		var edges []edge
		down := make(map[string]bool)
		for i, ends := range rapid.SliceOfN(pair, 4, 12).Draw(t, "links") {
			name := fmt.Sprint("l", i)
			down[name] = rapid.IntRange(0, 3).Draw(t, "state") == 3
			links = append(links, vpn.Link{Name: name, Ends: [2]vpn.LinkEnd{{Router: ends[0]}, {Router: ends[1]}}})
			edges = append(edges, edge{ends, 1, down[name]})
		}
		for _, root := range places {
			if diff := cmp.Diff(bruteForce(root, edges), Routers(root, links, down)); diff != "" {
				t.Fatalf("from %s (-want +got):\n%s", root, diff)
			}
		}
	})
}

func graphOf(edges []edge) (g Graph, cut []bool) {
	v := new(vpn.VPN)
	for _, name := range places {
		v.Nodes = append(v.Nodes, vpn.Node{Name: name})
	}
	for _, e := range edges {
		v.Links, cut = append(v.Links, vpn.VirtualLink{Between: e.ends, Cost: e.cost}), append(cut, e.cut)
	}
	return Nodes(v), cut
}

func TestNodesAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var edges []edge
		for _, ends := range rapid.SliceOfN(pair, 4, 12).Draw(t, "virtual links") {
			// Few costs make many ties.
			edges = append(edges, edge{ends, rapid.SampledFrom([]uint32{1, 2, 3, 65535}).Draw(t, "cost"), rapid.IntRange(0, 3).Draw(t, "state") == 3})
		}
		g, cut := graphOf(edges)
		for i, root := range places {
			got := make(map[string]Way)
			for to, way := range g.From(i, cut) {
				if way.Cost != Unreachable {
					got[places[to]] = way
				}
			}
			if diff := cmp.Diff(bruteForce(root, edges), got); diff != "" {
				t.Fatalf("from %s (-want +got):\n%s", root, diff)
			}
		}
	})
}

func TestAlternatesByPreference(t *testing.T) {
	link := func(ends string, cost uint32) edge { return edge{ends: [2]string{ends[:1], ends[1:]}, cost: cost} }
	// From a, c is reached over b. Link 2 doubles the first, d goes round b, and e would send back.
	g, cut := graphOf([]edge{link("ab", 1), link("bc", 1), link("ab", 2), link("ad", 5), link("dc", 5), link("ae", 1), link("ec", 3)})
	alternate := func(sharesFate ...int) int {
		return g.Alternates(0, cut, g.From(0, cut), func(a, _ int) bool { return slices.Contains(sharesFate, a) })[2]
	}
	got := []int{alternate(), alternate(3), alternate(2, 3)}
	cut[2], cut[3] = true, true
	if got = append(got, alternate()); !slices.Equal(got, []int{3, 2, 3, None}) {
		t.Errorf("got %v", got)
	}
}

func TestFates(t *testing.T) {
	l := &vpn.VirtualLink{Number: 2, Segments: []vpn.Segment{{Link: "p"}, {Link: "q"}}, Backup: &vpn.Backup{Segments: []vpn.Segment{{Link: "r"}}}}
	for _, c := range []struct {
		f    Failures
		want Fate
	}{
		{Failures{Links: map[string]bool{"p": false, "r": true}}, Whole},
		{Failures{Links: map[string]bool{"q": true}}, OnBackup},
		{Failures{Links: map[string]bool{"p": true, "r": true}}, Cut},
		{Failures{Drills: map[vpn.VirtualLinkID]bool{{VPN: 7, Number: 2}: true}}, Cut},
		{Failures{Drills: map[vpn.VirtualLinkID]bool{{VPN: 8, Number: 2}: true}}, Whole},
	} {
		if got := c.f.Of(7, l); got != c.want {
			t.Errorf("with %v: got %v, want %v", c.f, got, c.want)
		}
	}
}

func TestSplitLinkLivesOnWhatIsLeft(t *testing.T) {
	l := &vpn.VirtualLink{Number: 2, Bandwidth: 60, Segments: []vpn.Segment{{Link: "all"}, {Link: "p"}}, Strands: []vpn.Strand{
		{Bandwidth: 20, Segments: []vpn.Segment{{Link: "all"}, {Link: "q"}}},
		{Bandwidth: 10, Segments: []vpn.Segment{{Link: "all"}, {Link: "r"}}},
	}}
	for _, c := range []struct {
		down Failures
		fate Fate
		left vpn.Rate
	}{
		{Failures{}, Whole, 60},
		{Failures{Links: map[string]bool{"p": true}}, Partial, 30},
		{Failures{Links: map[string]bool{"q": true, "r": true}}, Partial, 30},
		{Failures{Links: map[string]bool{"r": true}}, Partial, 50},
		{Failures{Links: map[string]bool{"all": true}}, Cut, 0},
		{Failures{Drills: map[vpn.VirtualLinkID]bool{{VPN: 7, Number: 2}: true}}, Cut, 0},
	} {
		if fate, left := c.down.Of(7, l), c.down.Left(7, l); fate != c.fate || left != c.left {
			t.Errorf("with %v: fate %d with %d left, want %d with %d", c.down, fate, left, c.fate, c.left)
		}
	}
}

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
func bruteForce(root string, edges []edge) map[string]Path {
	best := make(map[string]Path)
	var walk func(trail []string, p Path)
	walk = func(trail []string, p Path) {
		at := trail[len(trail)-1]
		if b, ok := best[at]; !ok || p.Cost < b.Cost || p.Cost == b.Cost && p.First < b.First {
			best[at] = p
		}
		for i, e := range edges {
			side := slices.Index(e.ends[:], at)
			if side < 0 || e.cut || slices.Contains(trail, e.ends[1-side]) {
				continue
			}
			longer := Path{p.Cost + e.cost, p.First}
			if at == root {
				longer.First = i
			}
			walk(append(slices.Clip(trail), e.ends[1-side]), longer)
		}
	}
	walk([]string{root}, Path{0, -1})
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

func TestNodesAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var links []vpn.VirtualLink
		var edges []edge
		for _, ends := range rapid.SliceOfN(pair, 4, 12).Draw(t, "virtual links") {
			// Few costs make many ties.
			l := vpn.VirtualLink{Between: ends, Cost: rapid.SampledFrom([]uint32{1, 2, 3, 65535}).Draw(t, "cost")}
			crossed := rapid.SliceOfN(rapid.SampledFrom([]string{"p", "q", "r", "broken"}), 0, 3).Draw(t, "path")
			for _, link := range crossed {
				l.Segments = append(l.Segments, vpn.Segment{Link: link})
			}
			links, edges = append(links, l), append(edges, edge{ends, l.Cost, slices.Contains(crossed, "broken")})
		}
		for _, root := range places {
			if diff := cmp.Diff(bruteForce(root, edges), Nodes(root, links, map[string]bool{"broken": true})); diff != "" {
				t.Fatalf("from %s (-want +got):\n%s", root, diff)
			}
		}
	})
}

func TestCutNamesTheFirstLinkThatIsDown(t *testing.T) {
	l := &vpn.VirtualLink{Segments: []vpn.Segment{{Link: "p"}, {Link: "r"}, {Link: "q"}}}
	if got := Cut(l, map[string]bool{"p": false, "q": true, "r": true}); got != "r" {
		t.Errorf("got %q, want r", got)
	}
}

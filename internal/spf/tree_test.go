package spf

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

func TestTreesAgreeWithRouters(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, whole := make(Graph, len(places)), []vpn.Rate(nil)
		for i, ends := range rapid.SliceOfN(pair, 4, 12).Draw(t, "links") {
			g.join(slices.Index(places, ends[0]), slices.Index(places, ends[1]), i, rapid.Uint32Range(1, 3).Draw(t, "cost"))
			whole = append(whole, vpn.Rate(rapid.IntRange(2, 5).Draw(t, "width")))
		}
		tree := g.Tree(0, whole)
		for range 4 {
			widths, cut := slices.Clone(whole), make([]bool, len(whole))
			narrowed := rapid.SliceOfN(rapid.IntRange(0, len(whole)-1), 1, 3).Draw(t, "narrowed")
			for _, link := range narrowed {
				widths[link] = vpn.Rate(rapid.IntRange(0, 1).Draw(t, "left"))
				cut[link] = widths[link] == 0
			}
			got := slices.Clone(tree.Routes)
			for place, route := range tree.After(narrowed, widths) {
				got[place] = route
			}
			if want := g.Tree(0, widths).Routes; !slices.Equal(got, want) {
				t.Fatalf("got %v, but a new tree has %v", got, want)
			}
			if ways := g.From(0, cut); !slices.EqualFunc(got, ways, func(r Route, w Way) bool { return r.Cost == w.Cost }) {
				t.Fatalf("got %v, but a router finds %v", got, ways)
			}
		}
	})
}

package whatif

import (
	"cmp"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// MostPairs is how many are named. A large VPN has millions.
const MostPairs = 20

// Pairs counts pairs of sites, and names the worst.
type Pairs struct {
	Count int    `json:"count"`
	Worst []Pair `json:"worst"`
}

// A Pair is two sites that a failure leaves joined. Their bandwidth is that of
// the narrowest virtual link on their cheapest ways, or a site's own if that is less.
type Pair struct {
	Between   [2]string `json:"between"`
	Bandwidth vpn.Rate  `json:"bandwidth"`
	Left      vpn.Rate  `json:"left"`
	Cost      uint32    `json:"cost"` // of the way that is left
}

// compare puts first the pair that keeps the smaller part of its bandwidth.
func (p Pair) compare(q Pair) int {
	if c := cmp.Compare(float64(p.Left)/float64(p.Bandwidth), float64(q.Left)/float64(q.Bandwidth)); c != 0 {
		return c
	}
	return cmp.Or(strings.Compare(p.Between[0], q.Between[0]), strings.Compare(p.Between[1], q.Between[1]))
}

func (s *Pairs) add(p Pair) {
	if s.Count++; len(s.Worst) == MostPairs && p.compare(s.Worst[MostPairs-1]) > 0 {
		return
	}
	i, _ := slices.BinarySearchFunc(s.Worst, p, Pair.compare)
	s.Worst = slices.Insert(s.Worst[:min(len(s.Worst), MostPairs-1)], i, p)
}

// reroute finds the pairs that each damage leaves worse off. It goes node by
// node, so as to hold only one's routes at a time.
func (c *customer) reroute(damages []*damage) {
	widths, at := slices.Clone(c.widths), make([][]int, len(c.Nodes))
	for i, e := range c.ends {
		at[e.node] = append(at[e.node], i)
	}
	// Where all virtual links are alike, one way is as good as another.
	alike := c.Routing.MaxCost() == 0 && len(slices.Compact(slices.Clone(widths))) == 1
	damages = slices.DeleteFunc(slices.Clone(damages), func(d *damage) bool {
		return d.narrowed == nil || alike && d.Harm()[LinksPartial] == 0
	})
	for root, near := range at {
		if near == nil || len(damages) == 0 {
			continue
		}
		tree := c.graph.Tree(root, widths)
		for _, d := range damages {
			d.narrow(widths)
			for node, now := range tree.After(d.narrowed, widths) {
				if node > root && now.Cost != spf.Unreachable {
					c.judge(d, near, at[node], tree.Routes[node], now)
				}
			}
			for _, link := range d.narrowed {
				widths[link] = c.widths[link]
			}
		}
	}
}

func (d *damage) narrow(widths []vpn.Rate) {
	for _, l := range d.Links {
		widths[l.Index] = l.Left
	}
}

// failOver judges the pairs that have been parted, and are joined again by a backup attachment.
func (c *customer) failOver(d *damage, v division) {
	instead := func(i int) int {
		if backup, ok := v.kept[i]; ok {
			return backup
		}
		return i
	}
	for a, near := range c.ends {
		if instead(a) == a {
			continue
		}
		widths := slices.Clone(c.widths)
		was := c.graph.Tree(near.node, widths).Routes
		d.narrow(widths)
		now := c.graph.Tree(c.ends[instead(a)].node, widths).Routes
		for b, far := range c.ends {
			parted := far.node != near.node && (v.of[far.node] != v.of[near.node] || v.of[far.node] == gone)
			if route := now[c.ends[instead(b)].node]; parted && route.Cost != spf.Unreachable && (instead(b) == b || a < b) {
				route.Width = min(route.Width, c.ends[instead(a)].most, c.ends[instead(b)].most)
				c.judge(d, []int{a}, []int{b}, was[far.node], route)
			}
		}
	}
}

// judge compares the routes between the ends of two nodes.
func (c *customer) judge(d *damage, near, far []int, was, now spf.Route) {
	most, pairs := c.Routing.MaxCost(), &d.Narrowed
	if most > 0 && now.Cost > most {
		now.Width, pairs = 0, &d.TooFar
	}
	if now.Width >= was.Width {
		return
	}
	for _, i := range near {
		for _, j := range far {
			a, b := c.ends[min(i, j)], c.ends[max(i, j)]
			if had := min(was.Width, a.most, b.most); now.Width < had && a.first != b.first {
				pairs.add(Pair{[2]string{a.name, b.name}, had, now.Width, now.Cost})
			}
		}
	}
}

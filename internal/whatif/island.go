package whatif

import (
	"cmp"
	"slices"
)

// These stand for a node's part.
const (
	gone   = -1 // its router has failed
	lonely = -2 // it reaches no end
)

// A division is what a VPN has fallen into.
type division struct {
	of      []int       // each node's part
	islands []part      // all parts but one that is larger than the others
	kept    map[int]int // by first attachment: the best of its attachments in that one
}

// A part is ends that still reach each other.
type part struct {
	ends          []int
	sites, others int // all of a site's attachments count as one
}

func (p part) compare(q part) int { return cmp.Or(q.sites-p.sites, q.others-p.others) }

func (c *customer) divide(dead []int, cut []bool) division {
	v := division{of: slices.Repeat([]int{lonely}, len(c.Nodes)), kept: make(map[int]int)}
	for _, node := range dead {
		v.of[node] = gone
	}
	var parts []part
	counted := make(map[[2]int]bool)
	for i, e := range c.ends {
		if v.of[e.node] == lonely {
			for _, node := range c.graph.Joined(e.node, cut) {
				v.of[node] = len(parts)
			}
			parts = append(parts, part{})
		}
		if v.of[e.node] == gone {
			continue
		}
		p, site := &parts[v.of[e.node]], [2]int{v.of[e.node], e.first}
		if p.ends = append(p.ends, i); i >= len(c.Sites) {
			p.others++
		} else if !counted[site] {
			p.sites, counted[site] = p.sites+1, true
		}
	}
	slices.SortStableFunc(parts, part.compare)
	if v.islands = parts; len(parts) == 1 || len(parts) > 1 && parts[0].compare(parts[1]) != 0 {
		v.islands = parts[1:]
		for _, i := range parts[0].ends {
			if _, ok := v.kept[c.ends[i].first]; !ok || i == c.ends[i].first {
				v.kept[c.ends[i].first] = i
			}
		}
	}
	return v
}

// cutOff lists the ends that are not in the largest part.
func (c *customer) cutOff(impact *Impact, v division) {
	lose := func(e end) {
		if other, ok := v.kept[e.first]; ok {
			impact.StandIns = append(impact.StandIns, StandIn{c.ends[other].name, e.name})
		} else {
			impact.CutOff = append(impact.CutOff, e.name)
		}
	}
	for _, e := range c.ends {
		if v.of[e.node] == gone {
			lose(e)
		}
	}
	for _, island := range v.islands {
		had := len(impact.CutOff)
		for _, i := range island.ends {
			lose(c.ends[i])
		}
		if len(impact.CutOff) > had {
			impact.Islands = append(impact.Islands, names(island.ends, func(i int) string { return c.ends[i].name }))
		}
	}
}

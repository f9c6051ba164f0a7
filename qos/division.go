package qos

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/florianl/go-tc"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	// A VPN's classes are numbered in pairs, an inner class and its leaf. The last pair
	// would give its queue the handle of clsact.
	firstPair = root | 0x8000
	pairs     = 0x4000 - 1
	tries     = 128

	// A change can't take a curve away, so "no guarantee" is the smallest one.
	nominal vpn.Rate = 8

	// The default class carries the VPN's routing and signaling, so its classes can't
	// have the last hundredth, or this much, while that is needed.
	mostKeptBack vpn.Rate = 64_000
)

// A division is one segment's part of a tree.
type division struct {
	*layout.Segment
	parent  uint32
	ceiling vpn.Rate
	tree    *class.Tree
	ids     map[string]uint32 // of each inner class, by path; its leaf has the next
}

func divide(p *vpn.Plan, s *layout.Segment, added class.Set) *division {
	d := &division{Segment: s, parent: classLink, ceiling: unlimited, ids: map[string]uint32{"": segmentClass(s)}}
	if s.Link == nil {
		d.parent, d.ceiling = root, internal(p)
	}
	d.ceiling = min(d.ceiling, delayedCeiling(s.VirtualLink))
	d.tree, _ = class.Grow(s.VPN, cmp.Or(s.Whole, s.VirtualLink), added[s.From]) // the sending node reports what doesn't fit
	if s.Whole != nil {
		d.tree.Scale(s.VirtualLink)
	}
	return d
}

// longestQueue is shorter on a path of a split virtual link. While a packet waits there, the
// other paths move the replay window on, and the faster the smaller its part is.
func (d *division) longestQueue() uint32 {
	const least = 16
	if d.Whole == nil || d.VPN.Encryption == vpn.Unencrypted {
		return leafPackets
	}
	return max(uint32(leafPackets*d.Bandwidth/d.Whole.Bandwidth), least)
}

func (d *division) leaf(path string) uint32 { return cmp.Or(d.ids[path], segmentClass(d.Segment)) + 1 }

// classes returns them parents first, and each leaf before the classes that take from it.
func (d *division) classes() (all []hfscClass) {
	count := vpn.Rate(0)
	for range d.tree.All {
		count++
	}
	free := d.tree.Free()
	short := max(min(d.Bandwidth/100, mostKeptBack), free) - free
	trim := func(r vpn.Rate) vpn.Rate {
		return r - vpn.Rate(math.Ceil(float64(r)*float64(short)/float64(max(d.Bandwidth-free, 1))))
	}

	var add func(t *class.Tree, parent uint32, enclosing vpn.Rate)
	add = func(t *class.Tree, parent uint32, enclosing vpn.Rate) {
		id := d.ids[t.Path]
		if id == 0 {
			return
		}
		c := remainder(t)
		leaf := hfscClass{id: id + 1, parent: id, share: weight(c.rate, t.Rate), leaf: true, patient: t.Added != nil || t.Delay != 0, longest: d.longestQueue()}
		if t == d.tree {
			spare := func(r vpn.Rate) vpn.Rate {
				return d.Bandwidth - min(trim(d.Bandwidth-r)+nominal*(count-1), d.Bandwidth)
			}
			c.rate, c.first = spare(c.rate), spare(c.first)
		} else {
			c.rate, c.first = trim(c.rate), trim(c.first)
		}
		leaf.guarantee = serviceCurve{max(c.first, nominal), c.lasts, max(c.rate, nominal)}
		all = append(all, hfscClass{id: id, parent: parent, share: cmp.Or(t.Rate, weight(0, enclosing)), limit: min(cmp.Or(t.Limit, d.ceiling), d.ceiling)}, leaf)
		for _, child := range t.Children {
			add(child, id, t.Rate)
		}
	}
	add(d.tree, d.parent, 0)
	return all
}

// weight lets a class that is guaranteed nothing still borrow.
func weight(rate, enclosing vpn.Rate) vpn.Rate { return max(rate, enclosing/100, leastShare) }

// remainder is the curve of t's own leaf. That yields to its classes' first slopes for
// as long as any lasts, so the sum of all curves never rises faster than t's rate.
func remainder(t *class.Tree) serviceCurve {
	if t.Needs > t.Rate {
		return serviceCurve{t.Needs, t.Delay, t.Rate}
	}
	c := serviceCurve{first: t.Free(), rate: t.Rate}
	for _, child := range t.Children {
		if c.rate -= min(child.Rate, c.rate); child.Needs > child.Rate {
			c.lasts = max(c.lasts, child.Delay)
		}
	}
	return c
}

// number gives each class of the divisions its place in a tree that has these already. Each
// has its own sequence of numbers to try, and takes the first that the kernel has under
// its parent, or else the first that is free. So nothing needs to be remembered.
func number(divisions []*division, have map[uint32]tc.Object) (err error) {
	n := numbering{have: have, taken: make(map[uint32]bool), children: make(map[uint32]int)}
	for id, c := range have {
		if id >= firstPair && id%2 == 0 {
			n.children[c.Parent]++
		}
	}
	for _, d := range divisions {
		for t := range d.tree.All {
			if d.ids[t.Path] != 0 && !n.place(d, t) {
				err = fmt.Errorf("no number is left for a class of vpn %q", d.VPN.Name)
			}
		}
	}
	return err
}

type numbering struct {
	have     map[uint32]tc.Object
	taken    map[uint32]bool
	children map[uint32]int // of each class in the kernel, as long as they are not taken
}

// place numbers t's children, and reports whether all have found a place.
func (n numbering) place(d *division, t *class.Tree) bool {
	parent, left := d.ids[t.Path], len(t.Children)
	round := func(try uint32, fits func(id uint32) bool) {
		for _, c := range t.Children {
			if d.ids[c.Path] != 0 {
				continue
			}
			if id := candidate(d.Slot, c.Path, try); !n.taken[id] && fits(id) {
				d.ids[c.Path], n.taken[id] = id, true
				left, n.children[parent] = left-1, n.children[parent]-1
			}
		}
	}
	for try := uint32(0); try < tries && left > 0 && n.children[parent] > 0; try++ {
		round(try, func(id uint32) bool { return n.have[id].Parent == parent })
	}
	for try := uint32(0); try < tries && left > 0; try++ {
		round(try, func(id uint32) bool { return n.have[id].Handle == 0 && n.have[id+1].Handle == 0 })
	}
	return left == 0
}

func candidate(slot uint16, path string, try uint32) uint32 {
	const golden = 0x9e3779b9 // mixes the bits of a CRC, which is linear
	seed := crc32.Update(uint32(slot), crc32.IEEETable, []byte(path)) + try
	seed *= golden
	seed = (seed ^ seed>>16) * golden
	return firstPair + 2*(seed>>8%pairs)
}

package qos

import (
	"cmp"
	"math"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Each link carries this tree, in each direction:
//
//	link
//	├── control
//	├── ordinary       what nobody has reserved
//	└── segment, ...   a virtual link's guarantee, and its limit
//	    └── default    there from the start: a leaf's first child would purge its queue
const (
	root          uint32 = 0x7e53 << 16 // says whose tree this is, and lies above the handle of any leaf
	classLink            = root | 1
	classControl         = root | 2
	classOrdinary        = root | 3
	firstSegment         = root | 0x10
)

const (
	// A change can't take a curve away, so "no limit" is the largest one.
	unlimited vpn.Rate = math.MaxUint32 * 8
	// A class without a link-share curve could not even borrow.
	leastShare vpn.Rate = 8000
)

// A tree is the classes of one device, parents first.
type tree struct {
	device       string
	classes      []class
	defaultClass uint32
}

type class struct {
	id, parent uint32
	guarantee  vpn.Rate // real time: met whatever else happens
	share      vpn.Rate // its weight when idle bandwidth is shared out
	limit      vpn.Rate // 0 for a class that never has one
	leaf       bool
}

func segmentClass(s *layout.Segment) uint32 { return firstSegment + 2*uint32(s.Slot) }
func segmentLeaf(s *layout.Segment) uint32  { return segmentClass(s) + 1 }

// shaper names the device whose tree holds s.
func shaper(s *layout.Segment) string {
	if s.Link == nil {
		return s.Device
	}
	return s.Link.Here.Port
}

func trees(p *vpn.Plan, l *layout.Layout) []tree {
	var all []tree
	for _, link := range l.Links {
		t := tree{link.Here.Port, []class{
			{id: classLink, parent: root, share: link.Bandwidth, limit: link.Bandwidth},
			{id: classControl, parent: classLink, guarantee: link.Control(), share: link.Control(), leaf: true},
			{id: classOrdinary, parent: classLink, share: max(unreserved(link), leastShare), leaf: true},
		}, classOrdinary}
		for _, s := range link.Segments {
			t.classes = append(t.classes, segmentClasses(s, classLink, unlimited)...)
		}
		all = append(all, t)
	}

	// A virtual link within the router has a tree to itself, for its limit's sake.
	internal := unlimited
	for _, r := range p.Routers {
		if r.Name == p.Router && r.Internal != 0 {
			internal = min(r.Internal, unlimited)
		}
	}
	for _, s := range l.Segments {
		if s.Link == nil {
			all = append(all, tree{s.Device, segmentClasses(s, root, internal), segmentLeaf(s)})
		}
	}
	return all
}

func segmentClasses(s *layout.Segment, parent uint32, ceiling vpn.Rate) []class {
	return []class{
		{id: segmentClass(s), parent: parent, share: s.Bandwidth, limit: min(cmp.Or(s.Limit, ceiling), ceiling)},
		{id: segmentLeaf(s), parent: segmentClass(s), guarantee: s.Bandwidth, share: s.Bandwidth, leaf: true},
	}
}

func unreserved(l *layout.Link) vpn.Rate {
	free := l.Bandwidth - l.Control()
	for _, s := range l.Segments {
		free -= min(s.Bandwidth, free)
	}
	return free
}

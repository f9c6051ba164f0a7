package qos

import (
	"math"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Each link carries this tree, in each direction:
//
//	link
//	├── control
//	├── ordinary       what nobody has reserved
//	└── segment, ...   a virtual link's guarantee, and its limit
//	    ├── default    there from the start: a leaf's first child would purge its queue
//	    └── class, ... each with a leaf of its own, for the same reason, and any classes
const (
	root          uint32 = 0x7e53 << 16 // says whose tree this is, and is the handle of no leaf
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

// A tree is the classes of one device.
type tree struct {
	device       string
	own          []hfscClass // parents first
	divisions    []*division
	defaultClass uint32
}

// classes returns all that have been numbered, parents first.
func (t tree) classes() []hfscClass {
	all := slices.Clone(t.own)
	for _, d := range t.divisions {
		all = append(all, d.classes()...)
	}
	return all
}

type hfscClass struct {
	id, parent uint32
	guarantee  serviceCurve // real time: met whatever else happens
	share      vpn.Rate     // its weight when idle bandwidth is shared out
	limit      vpn.Rate     // 0 for a class that never has one
	leaf       bool
	patient    bool   // its queue lets a burst wait
	longest    uint32 // the most packets in that; 0 is leafPackets
}

// A serviceCurve has another rate for a while, each time that a class wakes.
type serviceCurve struct {
	first vpn.Rate
	lasts time.Duration
	rate  vpn.Rate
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

func trees(p *vpn.Plan, l *layout.Layout, added func(*vpn.VPN) class.Set) []tree {
	var all []tree
	for _, link := range l.Links {
		t := tree{device: link.Here.Port, defaultClass: classOrdinary, own: []hfscClass{
			{id: classLink, parent: root, share: link.Bandwidth, limit: link.Bandwidth},
			{id: classControl, parent: classLink, guarantee: serviceCurve{rate: link.Control()}, share: link.Control(), leaf: true},
			{id: classOrdinary, parent: classLink, share: max(unreserved(link), leastShare), leaf: true},
		}}
		for _, s := range link.Segments {
			t.divisions = append(t.divisions, divide(p, s, added(s.VPN)))
		}
		all = append(all, t)
	}
	// A virtual link within the router has a tree to itself, for its limit's sake.
	for _, s := range l.Segments {
		if s.Link == nil {
			all = append(all, tree{device: s.Device, defaultClass: segmentLeaf(s), divisions: []*division{divide(p, s, added(s.VPN))}})
		}
	}
	return all
}

// internal is the most that p's router carries between two of its nodes.
func internal(p *vpn.Plan) vpn.Rate {
	for _, r := range p.Routers {
		if r.Name == p.Router && r.Internal != 0 {
			return min(r.Internal, unlimited)
		}
	}
	return unlimited
}

func unreserved(l *layout.Link) vpn.Rate {
	free := l.Bandwidth - l.Control()
	for _, s := range l.Segments {
		free -= min(s.Bandwidth, free)
	}
	return free
}

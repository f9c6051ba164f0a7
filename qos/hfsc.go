package qos

import (
	"fmt"
	"maps"
	"slices"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/vpn"
)

const (
	// What Ethernet adds to each frame: preamble, checksum and gap. Uncounted, it
	// would move the queue into the card, where nothing is guaranteed.
	frameOverhead = 8 + 4 + 12

	// fq_codel lets a VPN's small flows overtake its large ones within one SA.
	// A queue well under ESP's replay window keeps that harmless.
	leafPackets = 1024
	leafFlows   = 256  // a quarter of the default: there may be thousands of leaves
	leafQuantum = 1514 // the default is whatever MTU the port has when the queue is made
)

func rootQdisc(device int, defaultClass uint32) *tc.Object {
	return &tc.Object{
		Msg: tc.Msg{Ifindex: uint32(device), Parent: tc.HandleRoot, Handle: root},
		Attribute: tc.Attribute{
			Kind: "hfsc", HfscQOpt: &tc.HfscQOpt{DefCls: uint16(defaultClass)},
			Stab: &tc.Stab{Base: &tc.SizeSpec{Overhead: frameOverhead}},
		},
	}
}

func (s *Shaper) setTree(device int, t tree, qdiscs qdiscs) error {
	have, err := s.setRoot(device, t, qdiscs)
	if err != nil {
		return err
	}
	changed := s.changed
	if have == nil { // it has said all that there is to say
		changed, qdiscs = func(string, ...any) {}, nil
	}
	for _, c := range t.classes {
		want := c.object(device)
		if old, ok := have[c.id]; !ok || !sameCurves(old.Hfsc, want.Hfsc) {
			changed("class %x of %s", uint16(c.id), t.device)
			if err := s.tc.Class().Replace(want); err != nil {
				return fmt.Errorf("setting class %x: %w", uint16(c.id), err)
			}
		}
		delete(have, c.id)
		q, exists := qdiscs[place{device, c.id}].(*netlink.FqCodel)
		if exists = exists && q.Handle == c.id<<16; c.leaf && (!exists || q.Limit != leafPackets) {
			changed("the queue of class %x of %s", uint16(c.id), t.device)
			if err := s.tc.Qdisc().Replace(leafQdisc(device, c.id, exists)); err != nil {
				return fmt.Errorf("adding the queue of class %x: %w", uint16(c.id), err)
			}
		}
	}
	// Children have higher numbers than their parents, and must go first.
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(have))) {
		changed("class %x of %s", uint16(id), t.device)
		if err := s.tc.Class().Delete(&tc.Object{Msg: tc.Msg{Ifindex: uint32(device), Handle: id}}); err != nil {
			return fmt.Errorf("removing class %x: %w", uint16(id), err)
		}
	}
	if t.defaultClass == classOrdinary {
		return s.setControlFilters(device, func() { changed("a filter of %s", t.device) })
	}
	return nil
}

// setRoot returns the classes below a device's root, or nil if that is new.
func (s *Shaper) setRoot(device int, t tree, qdiscs qdiscs) (map[uint32]tc.Object, error) {
	if qdiscs.hasTree(device) {
		have, err := s.classes(device)
		q, _ := qdiscs[place{device, tc.HandleRoot}].(*netlink.Hfsc)
		if err != nil || q.Defcls == uint16(t.defaultClass) && !slices.ContainsFunc(t.classes, func(c class) bool { return c.beyondRepair(have) }) {
			return have, err
		}
		if err := s.tc.Qdisc().Delete(rootQdisc(device, 0)); err != nil {
			return nil, fmt.Errorf("removing a damaged HFSC root: %w", err)
		}
	}
	s.changed("the HFSC qdisc of %s", t.device)
	if err := s.tc.Qdisc().Replace(rootQdisc(device, t.defaultClass)); err != nil {
		return nil, fmt.Errorf("adding the HFSC root: %w", err)
	}
	return nil, nil
}

// beyondRepair reports whether somebody has given c a curve, which no change can
// take away.
func (c class) beyondRepair(classes map[uint32]tc.Object) bool {
	have := classes[c.id].Hfsc
	return have != nil && (have.Rsc != nil && c.guarantee == 0 || have.Usc != nil && c.limit == 0)
}

// classes reads the classes below a device's root.
func (s *Shaper) classes(device int) (map[uint32]tc.Object, error) {
	list, err := s.tc.Class().Get(&tc.Msg{Ifindex: uint32(device), Parent: root})
	if err != nil {
		return nil, fmt.Errorf("listing classes: %w", err)
	}
	classes := make(map[uint32]tc.Object, len(list))
	for _, c := range list {
		if c.Handle != root {
			classes[c.Handle] = c
		}
	}
	return classes, nil
}

func (c class) object(device int) *tc.Object {
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Handle: c.id, Parent: c.parent},
		Attribute: tc.Attribute{Kind: "hfsc", Hfsc: &tc.Hfsc{Rsc: curve(c.guarantee), Fsc: curve(c.share), Usc: curve(c.limit)}},
	}
}

// curve is a straight line, in bytes a second. Admission keeps rates within its
// 32 bits.
func curve(r vpn.Rate) *tc.ServiceCurve {
	if r == 0 {
		return nil
	}
	return &tc.ServiceCurve{M2: uint32(min(r, unlimited) / 8)}
}

func sameCurves(have, want *tc.Hfsc) bool {
	same := func(a, b *tc.ServiceCurve) bool { return b == nil || a != nil && *a == *b }
	return have != nil && same(have.Rsc, want.Rsc) && same(have.Fsc, want.Fsc) && same(have.Usc, want.Usc)
}

// leafQdisc gives the queue its class's number as a handle. The kernel would
// pick whichever comes next, and no two histories would end alike.
func leafQdisc(device int, class uint32, exists bool) *tc.Object {
	queue := &tc.FqCodel{Limit: new(uint32(leafPackets)), Quantum: new(uint32(leafQuantum))}
	if !exists { // it can be set only once
		queue.Flows = new(uint32(leafFlows))
	}
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Parent: class, Handle: class << 16},
		Attribute: tc.Attribute{Kind: "fq_codel", FqCodel: queue},
	}
}

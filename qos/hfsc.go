package qos

import (
	"fmt"
	"maps"
	"slices"

	"github.com/florianl/go-tc"

	"github.com/vns-router/vns/vpn"
)

const (
	// What Ethernet adds to each frame: preamble, checksum and gap. Uncounted, it
	// would move the queue into the card, where nothing is guaranteed.
	frameOverhead = 8 + 4 + 12

	// fq_codel lets a VPN's small flows overtake its large ones within one SA.
	// A queue well under ESP's replay window keeps that harmless.
	leafPackets = 1024
	leafFlows   = 256 // a quarter of the default: there may be thousands of leaves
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
	if !qdiscs.hasTree(device) {
		if err := s.tc.Qdisc().Replace(rootQdisc(device, t.defaultClass)); err != nil {
			return fmt.Errorf("adding the HFSC root: %w", err)
		}
	}
	have, err := s.classes(device)
	if err != nil {
		return err
	}
	for _, c := range t.classes {
		want := c.object(device)
		if old, ok := have[c.id]; !ok || !sameCurves(old.Hfsc, want.Hfsc) {
			if err := s.tc.Class().Replace(want); err != nil {
				return fmt.Errorf("setting class %x: %w", uint16(c.id), err)
			}
		}
		delete(have, c.id)
		if q, ok := qdiscs[place{device, c.id}]; c.leaf && (!ok || q.Type() != "fq_codel") {
			if err := s.tc.Qdisc().Replace(leafQdisc(device, c.id)); err != nil {
				return fmt.Errorf("adding the queue of class %x: %w", uint16(c.id), err)
			}
		}
	}
	// Children have higher numbers than their parents, and must go first.
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(have))) {
		if err := s.tc.Class().Delete(&tc.Object{Msg: tc.Msg{Ifindex: uint32(device), Handle: id}}); err != nil {
			return fmt.Errorf("removing class %x: %w", uint16(id), err)
		}
	}
	if t.defaultClass == classOrdinary {
		return s.setControlFilters(device)
	}
	return nil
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
func leafQdisc(device int, class uint32) *tc.Object {
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Parent: class, Handle: class << 16},
		Attribute: tc.Attribute{Kind: "fq_codel", FqCodel: &tc.FqCodel{Limit: new(uint32(leafPackets)), Flows: new(uint32(leafFlows))}},
	}
}

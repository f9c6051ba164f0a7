package qos

import (
	"cmp"
	"errors"
	"fmt"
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

	// CoDel drops while packets wait longer than this many microseconds, to slow TCP down. A flow
	// that keeps to what it has asked for doesn't slow down, and takes long to work off a burst.
	usualTarget, patientTarget = 5_000, 100_000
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

// setTree makes the classes that t wants, and returns those that it doesn't.
func (s *Shaper) setTree(device int, t tree, qdiscs qdiscs) (stale map[uint32]tc.Object, err error) {
	have, err := s.setRoot(device, t, qdiscs)
	if err != nil {
		return nil, err
	}
	changed := s.changed
	if have == nil { // it has said all that there is to say
		changed, qdiscs = unsaid, nil
	}
	crowded := number(t.divisions, have)
	err = s.setClasses(device, t.classes(), have, func(what string) { changed("%s of %s", what, t.device) }, func(c hfscClass) (exists, isRight bool) {
		q, exists := qdiscs[place{device, c.id}].(*netlink.FqCodel)
		exists = exists && q.Handle == c.id<<16
		return exists, exists && q.Limit == c.packets() && c.target()-q.Target <= 1 // the kernel rounds it down
	})
	if err != nil {
		return nil, err
	} else if t.defaultClass == classOrdinary {
		err = s.setControlFilters(device, func() { changed("a filter of %s", t.device) })
	}
	return have, errors.Join(crowded, err)
}

// setClasses takes each wanted class out of have.
func (s *Shaper) setClasses(device int, wanted []hfscClass, have map[uint32]tc.Object, changed func(string), queue func(leaf hfscClass) (exists, isRight bool)) error {
	for _, c := range wanted {
		want := c.object(device)
		old, ok := have[c.id]
		differs := !ok || !sameCurves(old.Hfsc, want.Hfsc)
		if differs {
			changed(fmt.Sprintf("class %x", uint16(c.id)))
			if err := s.tc.Class().Replace(want); err != nil {
				return fmt.Errorf("setting class %x: %w", uint16(c.id), err)
			}
		}
		if exists, isRight := queue(c); c.leaf && !isRight || c.patient && differs {
			changed(fmt.Sprintf("the queue of class %x", uint16(c.id)))
			if err := s.tc.Qdisc().Replace(leafQdisc(device, c, exists)); err != nil {
				return fmt.Errorf("adding the queue of class %x: %w", uint16(c.id), err)
			}
		}
		delete(have, c.id)
		delete(s.draining, place{device, c.id})
	}
	return nil
}

// setRoot returns the classes below a device's root, or nil if that is new.
func (s *Shaper) setRoot(device int, t tree, qdiscs qdiscs) (map[uint32]tc.Object, error) {
	if qdiscs.hasTree(device) {
		have, err := s.classes(device)
		q, _ := qdiscs[place{device, tc.HandleRoot}].(*netlink.Hfsc)
		if err != nil || q.Defcls == uint16(t.defaultClass) && !t.beyondRepair(have) && !s.starves(device, have) {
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

// beyondRepair reports whether somebody has given a class a curve, which no change can
// take away. Below a segment, leaves have odd numbers.
func (t tree) beyondRepair(classes map[uint32]tc.Object) bool {
	for id, c := range classes {
		guaranteed, limited := id%2 == 1, id%2 == 0
		if i := slices.IndexFunc(t.own, func(c hfscClass) bool { return c.id == id }); i >= 0 {
			guaranteed, limited = t.own[i].guarantee.rate != 0, t.own[i].limit != 0
		} else if id < firstSegment {
			continue
		}
		if c.Hfsc != nil && (c.Hfsc.Rsc != nil && !guaranteed || c.Hfsc.Usc != nil && !limited) {
			return true
		}
	}
	return false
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

func (c hfscClass) object(device int) *tc.Object {
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Handle: c.id, Parent: c.parent},
		Attribute: tc.Attribute{Kind: "hfsc", Hfsc: &tc.Hfsc{Rsc: c.guarantee.encode(), Fsc: serviceCurve{rate: c.share}.encode(), Usc: serviceCurve{rate: c.limit}.encode()}},
	}
}

// encode gives bytes a second and microseconds. Admission keeps rates within 32 bits.
func (c serviceCurve) encode() *tc.ServiceCurve {
	if c.rate == 0 {
		return nil
	}
	bytes := func(r vpn.Rate) uint32 { return uint32(min(r, unlimited) / 8) }
	if c.lasts == 0 {
		return &tc.ServiceCurve{M2: bytes(c.rate)}
	}
	return &tc.ServiceCurve{M1: bytes(c.first), D: uint32(c.lasts.Microseconds()), M2: bytes(c.rate)}
}

func sameCurves(have, want *tc.Hfsc) bool {
	same := func(a, b *tc.ServiceCurve) bool { return b == nil || a != nil && *a == *b }
	return have != nil && same(have.Rsc, want.Rsc) && same(have.Fsc, want.Fsc) && same(have.Usc, want.Usc)
}

// packets goes by the rate for the classes that a customer can add, or else hundreds of
// small ones could fill the router's memory.
func (c hfscClass) packets() uint32 {
	const least, bitsEach = 64, 16_000
	longest := cmp.Or(c.longest, leafPackets)
	if c.patient {
		return uint32(min(max(c.guarantee.rate/bitsEach, least), vpn.Rate(longest)))
	}
	return longest
}

func (c hfscClass) target() uint32 {
	if c.patient {
		return patientTarget
	}
	return usualTarget
}

// leafQdisc gives the queue its class's number as a handle. The kernel would
// pick whichever comes next, and no two histories would end alike.
func leafQdisc(device int, c hfscClass, exists bool) *tc.Object {
	queue := &tc.FqCodel{Limit: new(c.packets()), Quantum: new(uint32(leafQuantum)), Target: new(c.target())}
	if !exists { // it can be set only once
		queue.Flows = new(uint32(leafFlows))
	}
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Parent: c.id, Handle: c.id << 16},
		Attribute: tc.Attribute{Kind: "fq_codel", FqCodel: queue},
	}
}

package qos

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/florianl/go-tc"
)

// longestDrain ends the wait for a class that somebody else's filter keeps full.
const longestDrain = 30 * time.Second

// Draining reports whether the last calls have left classes that are no longer wanted,
// because packets still waited in them. A later call removes them.
func (s *Shaper) Draining() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.draining)), func(since time.Time) bool { return time.Since(since) < 2*longestDrain })
}

// prune removes stale classes, to which no classifier leads any more. Deleting one would
// drop its queue, so while its segment lives it stays until that is empty.
func (s *Shaper) prune(device int, stale map[uint32]tc.Object, changed func(id uint32)) error {
	now, err := s.classes(device)
	if err != nil {
		return err
	}
	depth, holder := make(map[uint32]int), make(map[uint32]uint32) // the nearest wanted class
	for id := range stale {
		for holder[id] = id; stale[holder[id]].Handle != 0; depth[id]++ {
			holder[id] = stale[holder[id]].Parent
		}
	}
	busy := make(map[uint32]bool)
	for _, id := range slices.SortedFunc(maps.Keys(stale), func(a, b uint32) int { return cmp.Compare(depth[b], depth[a]) }) {
		at, c, h := place{device, id}, now[id], now[holder[id]]
		since, known := s.draining[at]
		if !known {
			since = time.Now()
			changed(id)
		}
		if holder[id] >= firstSegment && h.Hfsc != nil && time.Since(since) < longestDrain && (busy[id] || c.Stats != nil && c.Stats.Qlen > 0) {
			busy[c.Parent], s.draining[at] = true, since
			err = s.tc.Class().Replace(hurried(c, h.Hfsc.Fsc))
		} else {
			delete(s.draining, at)
			err = s.tc.Class().Delete(&tc.Object{Msg: tc.Msg{Ifindex: uint32(device), Handle: id}})
		}
		if err != nil {
			return fmt.Errorf("removing class %x: %w", uint16(id), err)
		}
	}
	return nil
}

// hurried returns c without its guarantee, which may be another's by now, and without its limit.
func hurried(c tc.Object, share *tc.ServiceCurve) *tc.Object {
	curves := &tc.Hfsc{Fsc: share}
	if c.Hfsc.Rsc != nil {
		curves.Rsc = serviceCurve{rate: nominal}.encode()
	}
	if c.Hfsc.Usc != nil {
		curves.Usc = serviceCurve{rate: unlimited}.encode()
	}
	return &tc.Object{Msg: tc.Msg{Ifindex: c.Ifindex, Handle: c.Handle, Parent: c.Parent}, Attribute: tc.Attribute{Kind: "hfsc", Hfsc: curves}}
}

// below returns a class and all that it holds.
func below(top uint32, classes map[uint32]tc.Object) map[uint32]tc.Object {
	part := make(map[uint32]tc.Object)
	for id, c := range classes {
		above := id
		for above != top && above != 0 {
			above = classes[above].Parent
		}
		if above == top {
			part[id] = c
		}
	}
	return part
}

package qos

import (
	"errors"
	"maps"
	"time"

	"github.com/florianl/go-tc"

	"github.com/vns-router/vns/vpn"
)

// A port that loses its carrier has its tree reset. Linux 6.12 then takes each real-time class
// that had packets for one that is still active: it never sends again, and deleting it corrupts
// the scheduler (hfsc_reset_class leaves el_node linked). Only a new tree cures that.

// Renew is Apply that first removes the trees of ports which have been down. It tells of no change.
func (s *Shaper) Renew(p *vpn.Plan, ports []string) error {
	devices, qdiscs, err := s.read()
	for _, port := range ports {
		if d, ok := devices[port]; ok && qdiscs.hasTree(d.Attrs().Index) {
			err = errors.Join(err, s.tc.Qdisc().Delete(rootQdisc(d.Attrs().Index, 0)))
		}
	}
	defer func(changed func(string)) { s.Changed = changed }(s.Changed)
	s.Changed = nil
	return errors.Join(err, s.Apply(p))
}

// starves finds a reset that nobody saw, by a class that has packets and has never sent.
func (s *Shaper) starves(device int, classes map[uint32]tc.Object) bool {
	suspects := maps.Clone(classes)
	for look := 0; ; look++ {
		maps.DeleteFunc(suspects, func(id uint32, _ tc.Object) bool {
			c := classes[id]
			return c.Hfsc == nil || c.Hfsc.Rsc == nil || c.Stats == nil || c.Stats.Qlen == 0 || c.XStats == nil || c.XStats.Hfsc == nil || c.XStats.Hfsc.Work > 0
		})
		if len(suspects) == 0 || look == 1 {
			return len(suspects) > 0
		}
		time.Sleep(250 * time.Millisecond) // it may be its first packet
		classes, _ = s.classes(device)     // without them, there is no suspect
	}
}

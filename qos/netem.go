package qos

import (
	"math"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	// A path of a delayed virtual link without a limit borrows only what puts this many
	// bytes in flight. More would overflow its line, which knows no classes.
	borrowedBytes = 4e6

	// netem counts packets, so a line has room for the smallest. But the lines of one VPN
	// share these, which still hold all that admission allows in packets of 1000 bytes.
	smallestPacket   = 64
	mostOwnPackets   = vpn.MostInFlight / 1000
	mostSparePackets = 1 << 16 // for what they borrow
	burstPackets     = 256     // in each line, besides

	// With a rate netem keeps packets in order, as ESP's replay window needs. At this one they take no time.
	inOrder = 1 << 50

	tickShift = 6 // netem's times are in units of 64 ns
)

// delayedCeiling is the most that a path of l may carry, for its line's sake.
func delayedCeiling(l *vpn.VirtualLink) vpn.Rate {
	if l.Impairment.Delay == 0 || l.Limit != 0 {
		return unlimited
	}
	return l.Bandwidth + vpn.Rate(8*borrowedBytes/l.Impairment.Longest().Seconds())
}

// A room is a number of packets: for the rate that the file gives, and for what is borrowed.
type room struct{ own, spare float64 }

func roomFor(l *vpn.VirtualLink) room {
	r := room{own: float64(l.InFlight()) / smallestPacket}
	if delayedCeiling(l) != unlimited {
		r.spare = float64(1+len(l.Strands)) * borrowedBytes / smallestPacket
	}
	return r
}

// netems returns the qdisc of each line, by device.
func netems(l *layout.Layout) map[string]netlink.Netem {
	asked := make(map[uint16]room)
	for _, n := range l.Nodes {
		for _, e := range n.Ends {
			sum, r := asked[n.VPN.ID], roomFor(e.VirtualLink)
			asked[n.VPN.ID] = room{sum.own + r.own, sum.spare + r.spare}
		}
	}
	all := make(map[string]netlink.Netem)
	for _, n := range l.Nodes {
		for _, e := range n.Ends {
			if line, ok := e.Line(); ok {
				sum, r, i := asked[n.VPN.ID], roomFor(e.VirtualLink), e.Impairment
				packets := r.own/max(1, sum.own/mostOwnPackets) + r.spare/max(1, sum.spare/mostSparePackets)
				all[line.Queue] = netlink.Netem{
					Latency: uint32(i.Delay >> tickShift), Jitter: uint32(i.Jitter >> tickShift), Loss: uint32(math.Round(float64(i.Loss) * math.MaxUint32)),
					Limit: burstPackets + uint32(packets), Rate64: inOrder,
				}
			}
		}
	}
	return all
}

// setNetem changes a line's in place, so packets in flight stay so.
func (s *Shaper) setNetem(device netlink.Link, want netlink.Netem, qdiscs qdiscs) error {
	at := netlink.QdiscAttrs{LinkIndex: device.Attrs().Index, Parent: tc.HandleRoot, Handle: root}
	have := qdiscs[place{at.LinkIndex, at.Parent}]
	q, isNetem := have.(*netlink.Netem)
	if isNetem {
		if want.QdiscAttrs = q.QdiscAttrs; *q == want {
			return nil
		}
	}
	// A change can't give a qdisc another kind, and leaves alone what it doesn't name.
	isPlain := isNetem && q.DelayCorr|q.LossCorr|q.DuplicateCorr|q.ReorderProb|q.ReorderCorr|q.CorruptProb|q.CorruptCorr == 0
	if have != nil && have.Attrs().Handle == root && !isPlain {
		if err := s.nl.QdiscDel(have); err != nil {
			return err
		}
	}
	s.changed("the netem of %s", device.Attrs().Name)
	want.QdiscAttrs = at
	return s.nl.QdiscReplace(&want)
}

package qos

import (
	"errors"
	"time"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Counter is what one share of a link has sent since it was made.
type Counter struct {
	Link string // empty within the router
	To   string // the router at the far end

	// It is a virtual link's share, or else the control share, or else that of
	// ordinary traffic.
	VPN     string
	Number  uint16    // the virtual link's
	Between [2]string // the virtual link's nodes, sender first
	Backup  bool      // it lies on the virtual link's second path
	Strand  int       // which of a split virtual link's paths it lies on, from 1; it has that path's part of all rates
	Control bool
	Slot    uint16 // tells a virtual link's shares of one link apart

	Bandwidth, Limit      vpn.Rate
	Bytes, Packets, Drops uint64    // bytes as on the wire
	Queued                uint64    // packets, now
	Wakings               uint32    // changes whenever a packet finds all its queues empty
	At                    time.Time // when its bytes were read

	Classes []ClassCounter // a virtual link's, if it has any: each before those in it, and last the default
}

// A ClassCounter is what one class has sent since it was made, with the classes in it.
type ClassCounter struct {
	Path        string // its name, behind those of the classes that enclose it and a slash
	Reservation bool
	Delegate    string // the one that has added it

	Rate, Limit                   vpn.Rate
	Delay                         time.Duration
	Bytes, Packets, Drops, Queued uint64
}

// Counters reads every share of p's, in an order that depends on p alone.
// Those of a missing device are zero.
func (s *Shaper) Counters(p *vpn.Plan) ([]Counter, error) {
	qdiscs, err := s.qdiscs()
	if err != nil {
		return nil, err
	}
	l := layout.Of(p)
	bySegment := make(map[*layout.Segment]Counter)
	var provider []Counter
	for i, t := range trees(p, l, s.added) {
		var m meter
		// Few devices have a tree, and listing them all costs more than the rest of this.
		if d, err := s.nl.LinkByName(t.device); err != nil && !errors.As(err, new(netlink.LinkNotFoundError)) {
			return nil, err
		} else if err == nil && qdiscs.hasTree(d.Attrs().Index) {
			m = meter{device: d.Attrs().Index, qdiscs: qdiscs}
			if m.classes, err = s.classes(m.device); err != nil {
				return nil, err
			}
			m.at = time.Now()
		}
		_ = number(t.divisions, m.classes) // a class without one counts nothing
		for _, d := range t.divisions {
			bySegment[d.Segment] = m.segment(p, d)
		}
		if i < len(l.Links) {
			link := l.Links[i]
			provider = append(provider,
				m.fill(m.leaf(classControl), Counter{Link: link.Name, To: link.Far.Router, Control: true, Bandwidth: link.Control()}),
				m.fill(m.leaf(classOrdinary), Counter{Link: link.Name, To: link.Far.Router, Bandwidth: unreserved(link)}))
		}
	}
	counters := make([]Counter, 0, len(l.Segments)+len(provider))
	for _, segment := range l.Segments {
		counters = append(counters, bySegment[segment])
	}
	return append(counters, provider...), nil
}

// A meter reads one device's tree. The zero meter reads zeros.
type meter struct {
	device  int
	qdiscs  qdiscs
	classes map[uint32]tc.Object
	at      time.Time
}

func (m meter) leaf(id uint32) (c ClassCounter) {
	if q, ok := m.qdiscs[place{m.device, id}]; ok && q.Attrs().Statistics != nil {
		s := q.Attrs().Statistics
		c.Packets, c.Drops, c.Queued = uint64(s.Basic.Packets), uint64(s.Queue.Drops), uint64(s.Queue.Qlen)
	}
	c.Bytes = m.stats(id).Work
	return c
}

// stats count the work of classes that have gone, too.
func (m meter) stats(id uint32) tc.HfscXStats {
	if x := m.classes[id].XStats; x != nil && x.Hfsc != nil {
		return *x.Hfsc
	}
	return tc.HfscXStats{}
}

func (m meter) fill(c ClassCounter, to Counter) Counter {
	to.Bytes, to.Packets, to.Drops, to.Queued, to.At = c.Bytes, c.Packets, c.Drops, c.Queued, m.at
	return to
}

func (m meter) segment(p *vpn.Plan, d *division) Counter {
	c := Counter{To: p.Router, VPN: d.VPN.Name, Number: d.Number, Between: [2]string{d.From, d.To}, Backup: d.IsBackup, Strand: d.Strand, Slot: d.Slot, Bandwidth: d.Bandwidth, Limit: d.Limit}
	if d.Link != nil {
		c.Link, c.To = d.Link.Name, d.Link.Far.Router
	}
	c.Wakings = m.stats(d.ids[""]).Period
	all := m.subtree(d, d.tree)
	if len(all) > 1 {
		rest := m.leaf(d.leaf(""))
		rest.Path, rest.Rate = vpn.DefaultClass, remainder(d.tree).rate
		c.Classes = append(all[1:], rest) //nolint:gocritic // The first is the segment's own.
	}
	return m.fill(all[0], c)
}

// subtree returns the counters of t and all below it.
func (m meter) subtree(d *division, t *class.Tree) []ClassCounter {
	var c ClassCounter
	id := d.ids[t.Path]
	if id != 0 {
		c = m.leaf(id + 1)
	}
	c.Path, c.Rate, c.Limit, c.Delay = t.Path, t.Rate, t.Limit, t.Delay
	if t.Added != nil {
		c.Reservation, c.Delegate = t.Added.Owner == "", t.Added.Owner
	}
	all := []ClassCounter{{}}
	for _, child := range t.Children {
		inner := m.subtree(d, child)
		c.Packets, c.Drops, c.Queued = c.Packets+inner[0].Packets, c.Drops+inner[0].Drops, c.Queued+inner[0].Queued
		all = append(all, inner...)
	}
	c.Bytes = m.stats(id).Work
	all[0] = c
	return all
}

package qos

import (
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
	Control bool

	Bandwidth, Limit      vpn.Rate
	Bytes, Packets, Drops uint64 // bytes as on the wire
}

// Counters reads every share of p's, in an order that depends on p alone.
// Those of a missing device are zero.
func (s *Shaper) Counters(p *vpn.Plan) ([]Counter, error) {
	devices, qdiscs, err := s.read()
	if err != nil {
		return nil, err
	}
	var counters []Counter
	add := func(c Counter, device string, leaf uint32) {
		if d, ok := devices[device]; ok {
			if q, ok := qdiscs[place{d.Attrs().Index, leaf}]; ok && q.Attrs().Statistics != nil {
				stats := q.Attrs().Statistics
				c.Bytes, c.Packets, c.Drops = stats.Basic.Bytes, uint64(stats.Basic.Packets), uint64(stats.Queue.Drops)
			}
		}
		counters = append(counters, c)
	}

	l := layout.Of(p)
	for _, segment := range l.Segments {
		c := Counter{To: p.Router, VPN: segment.VPN.Name, Number: segment.Number, Between: [2]string{segment.From, segment.To}, Backup: segment.IsBackup, Bandwidth: segment.Bandwidth, Limit: segment.Limit}
		if segment.Link != nil {
			c.Link, c.To = segment.Link.Name, segment.Link.Far.Router
		}
		add(c, shaper(segment), segmentLeaf(segment))
	}
	for _, link := range l.Links {
		add(Counter{Link: link.Name, To: link.Far.Router, Control: true, Bandwidth: link.Control()}, link.Here.Port, classControl)
		add(Counter{Link: link.Name, To: link.Far.Router, Bandwidth: unreserved(link)}, link.Here.Port, classOrdinary)
	}
	return counters, nil
}

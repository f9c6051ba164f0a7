package sampler

import (
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/vpn"
)

const (
	// A share that sends less than this much of its guarantee is below it.
	nearly = 0.9
	// A burst above the guarantee can cause drops in two steps whose means are below it.
	burstSteps = 2
)

// A share is one that the kernel counts. A direction has several on a router while it has several paths.
type share struct {
	tally.Key
	link    string
	slot    uint16
	control bool
}

// A meter holds a share's last reading.
type meter struct {
	bytes, drops uint64
	waiting      bool
	wakings      uint32
	dropping     int // steps in a row, while below its guarantee
}

// advance returns what has been added. A tree that was made anew counts from zero.
func (m *meter) advance(bytes, drops uint64) (t tally.Tally) {
	if bytes == 0 {
		return t // it may only have been missed, while the tree was changing
	} else if bytes < m.bytes {
		m.bytes, m.drops = 0, 0
	}
	t.Bytes, t.Drops = bytes-m.bytes, drops-min(drops, m.drops) // a class that goes takes its drops along
	m.bytes, m.drops = bytes, drops
	return t
}

// misses judges a step in which a share has sent t, and dropped so many that no limit of its own explains.
func (m *meter) misses(c qos.Counter, t tally.Tally, drops uint64, waiting bool) bool {
	waited := m.waiting && waiting && m.wakings == c.Wakings // all the time
	below := t.Rate() < nearly*float64(c.Bandwidth)
	if m.waiting, m.wakings, m.dropping = waiting, c.Wakings, m.dropping+1; !below || drops == 0 {
		m.dropping = 0
	}
	return below && waited || m.dropping > burstSteps
}

// Kind is what users are told that a class is.
func Kind(c qos.ClassCounter) string {
	switch {
	case c.Reservation:
		return "reservation"
	case c.Delegate != "":
		return "added"
	case c.Path == vpn.DefaultClass:
		return vpn.DefaultClass
	}
	return tally.DeclaredKind
}

// count tallies what the counters have gained. A share's first reading only sets its meter.
func (s *Sampler) count(r Reading, passed time.Duration) (map[tally.Key]tally.Tally, []*api.LinkLoad) {
	old, ms := s.shares, uint64(passed.Milliseconds())
	s.shares = make(map[share]*meter, len(old))
	gain := func(of share, bytes, drops uint64) (t tally.Tally) {
		if s.shares[of] = old[of]; old[of] == nil {
			s.shares[of] = &meter{bytes: bytes, drops: drops}
			return t
		}
		t = old[of].advance(bytes, drops)
		t.Measured = ms
		return t
	}
	ids := make(map[string]uint16, len(r.Plan.VPNs))
	for _, v := range r.Plan.VPNs {
		ids[v.Name] = v.ID
	}

	tallies, onLink := make(map[tally.Key]tally.Tally), make(map[string]tally.Tally)
	for _, c := range r.Counters {
		whole := tally.Key{VPN: tally.VPN{Name: c.VPN, ID: ids[c.VPN]}, Link: c.Number, From: c.Between[0], To: c.Between[1]}
		own := share{whole, c.Link, c.Slot, c.Control}
		t := gain(own, c.Bytes, c.Drops)
		if c.Link != "" && t.Measured > 0 {
			onLink[c.Link] = onLink[c.Link].Plus(tally.Tally{Bytes: t.Bytes, Drops: t.Drops})
		}
		if c.VPN == "" {
			continue
		}
		add := func(k tally.Key, t tally.Tally, guarantee vpn.Rate) {
			sum := tallies[k]
			sum.Drops, sum.Missed = sum.Drops+t.Drops, max(sum.Missed, t.Missed)
			if s.watched[whole] != nil && t.Measured > 0 {
				if c.Strand > 0 { // they come before any that stand by
					guarantee += vpn.Rate(sum.Guarantee)
				}
				sum.Measured, sum.Bytes, sum.Guarantee = ms, sum.Bytes+t.Bytes, max(sum.Guarantee, uint64(guarantee))
				if k == whole {
					sum.Peak = uint64(sum.Rate())
				}
			}
			tallies[k] = sum
		}

		drops, waiting, limited, added := t.Drops, c.Queued > 0, "/", 0
		for _, class := range c.Classes {
			k := whole
			k.Class, k.Kind = class.Path, Kind(class)
			part := gain(share{Key: k, link: c.Link, slot: c.Slot}, class.Bytes, class.Drops)
			if !k.Lasts() {
				added++
			}
			if k.Lasts() || added <= tally.MostAdded {
				add(k, part, class.Rate)
			}
			if class.Limit != 0 && !strings.HasPrefix(class.Path, limited) {
				drops, waiting, limited = drops-min(drops, part.Drops), waiting && class.Queued == 0, class.Path+"/"
			}
		}
		if s.shares[own].misses(c, t, drops, waiting) {
			t.Missed = t.Measured
		}
		add(whole, t, c.Bandwidth)
	}

	var links []*api.LinkLoad
	for name, t := range onLink {
		t.Measured = ms
		links = append(links, &api.LinkLoad{Link: name, Rate: t.Rate(), Drops: t.DropRate()})
	}
	return tallies, links
}

package rsvp

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	// An old branch stays this long beside a new one, so that where the two meet again
	// the PathTear doesn't come before the Path.
	overlap = time.Second

	// Nothing answers a PathTear, so it is repeated.
	tears     = 3
	tearPause = 300 * time.Millisecond

	mostPassed = 256
)

// A trunk is a reservation's state on one node. Routes can split and join, so it may have
// several previous and next hops. A Resv answers each Path, and so needs no timer.
type trunk struct {
	*Speaker
	id string

	session  session // zero for one that has been restored, until its next Path
	sender   netip.AddrPort
	class    class.Added // without its links
	head     bool        // it starts here
	restored time.Time   // until when its class waits for a Path

	previous map[uint16]arrival // by link
	next     map[uint16]*branch

	inForce  bool     // its class is, as it was last put
	standing standing // as the previous hops have been told
	unplaced *problem // why it has no next hop
	due      time.Time
}

// An arrival is a Path that still holds.
type arrival struct {
	until  time.Time
	passed []uint16
}

type branch struct {
	reservedUntil time.Time
	problem       *problem

	due   time.Time // of the next Path or PathTear
	pause time.Duration

	leaving bool
	torn    int
}

// A problem is a fault, and its words.
type problem struct {
	fault
	text string
}

// The zero standing is that of a trunk which waits for an answer, or for the kernel.
type standing struct {
	whole   bool
	problem problem
}

func (s *Speaker) newTrunk(id string) *trunk {
	s.trunks[id] = &trunk{Speaker: s, id: id, previous: make(map[uint16]arrival), next: make(map[uint16]*branch)}
	return s.trunks[id]
}

// advance does all that follows from the trunk's state, the routes and the time.
func (t *trunk) advance(now time.Time) {
	t.due = time.Time{}
	if !t.session.to.IsValid() {
		if !now.Before(t.restored) {
			t.desk.Remove(t.id)
			delete(t.trunks, t.id)
		}
		return
	}
	maps.DeleteFunc(t.previous, func(_ uint16, a arrival) bool { return !now.Before(a.until) })
	if t.head {
		t.followOrder(now)
	}
	alive := t.head || len(t.previous) > 0
	t.route(now, alive)
	t.hold(now, alive)
	for link, b := range t.next {
		t.tend(now, link, b)
	}
	if alive {
		t.report(now)
	} else if len(t.next) == 0 {
		delete(t.trunks, t.id)
	}
}

func (t *trunk) endsHere() bool {
	return t.session.to == t.book.Loopback || t.book.VPN.Encryption == vpn.Unencrypted && t.book.SiteOf(t.session.to).Node == t.book.Name
}

// route gives the trunk a branch on each link that its packets may take.
func (t *trunk) route(now time.Time, alive bool) {
	var links []uint16
	if t.unplaced = nil; t.head && t.class.From.IsValid() && t.class.Tag == 0 {
		t.unplaced = t.problem(codeAdmission, 0, "its edges have %d classes and other reservations, which is all that a tag can tell apart", vpn.MaxTag)
	} else if alive && !t.endsHere() {
		if links = t.toward(t.session.to); len(links) == 0 {
			t.unplaced = t.problem(codeRouting, valueNoRoute, "node %s has no route to the far site", t.book.Name)
		}
	}
	for _, link := range links {
		if b := t.next[link]; b == nil || b.torn > 0 {
			t.next[link] = new(branch)
		} else if b.leaving {
			b.leaving, b.due = false, now
		}
	}
	for link, b := range t.next {
		switch {
		case !alive && b.torn == 0:
			b.leaving, b.due = true, now
		case !b.leaving && !slices.Contains(links, link):
			b.leaving, b.due = true, now.Add(overlap)
		}
	}
}

func (t *trunk) problem(code uint8, value uint16, format string, args ...any) *problem {
	return &problem{fault{node: t.book.Loopback, code: code, value: value}, fmt.Sprintf(format, args...)}
}

// hold has the desk keep the class on each link over which a Resv has come.
func (t *trunk) hold(now time.Time, alive bool) {
	defer t.look()
	for {
		want := t.class
		for _, link := range slices.Sorted(maps.Keys(t.next)) {
			if b := t.next[link]; now.Before(b.reservedUntil) && !b.leaving {
				want.Links = append(want.Links, link)
			} else if !b.reservedUntil.IsZero() && !b.leaving {
				b.reservedUntil, b.problem = time.Time{}, t.problem(codeRouting, valueNoRoute, "hop %s no longer answers", t.book.Hop(link))
			}
		}
		have, held := t.classes[t.id]
		if !alive || want.Links == nil && !t.head {
			if held {
				t.desk.Remove(t.id)
			}
			return
		} else if held && slices.Equal(have.Links, want.Links) && same(have, want) {
			return
		}
		t.inForce = false
		t.evict()
		if _, err := t.desk.Put(want); err == nil || want.Links == nil {
			return
		} else if r, ok := err.(*class.Refusal); ok && slices.Contains(want.Links, r.Link) { //nolint:errorlint // It is never wrapped.
			t.refuse(r.Link, err)
		} else {
			t.refuse(want.Links[0], err)
		}
	}
}

func same(a, b class.Added) bool {
	return a.Rate == b.Rate && a.Delay == b.Delay && a.Packet == b.Packet && a.Tag == b.Tag && a.From == b.From && a.To == b.To && class.SameMatch(a.Match, b.Match)
}

// evict ends any other trunk with this one's tag. Their head has given it anew, so its PathTear was lost.
func (t *trunk) evict() {
	for id, a := range t.classes {
		if other := t.trunks[id]; id != t.id && !t.head && a.Tag != 0 && a.Tag == t.class.Tag && a.From == t.class.From && a.To == t.class.To {
			if t.desk.Remove(id); other != nil {
				clear(other.previous)
			}
		}
	}
}

func (t *trunk) refuse(link uint16, why error) {
	b := t.next[link]
	b.reservedUntil, b.problem = time.Time{}, t.problem(codeAdmission, valueBandwidth, "hop %s refuses: %v", t.book.Hop(link), why)
	t.tell(link, resvErr, b.problem)
}

// tend sends a branch's next message, if that is due.
func (t *trunk) tend(now time.Time, link uint16, b *branch) {
	switch {
	case now.Before(b.due):
	case b.leaving:
		t.tell(link, pathTear, nil)
		if b.torn, b.due = b.torn+1, now.Add(tearPause); b.torn == tears {
			delete(t.next, link)
			return
		}
	default:
		if t.tell(link, path, nil); b.pause == refresh && b.reservedUntil.IsZero() {
			b.problem = t.problem(codeRouting, valueNoRoute, "hop %s does not answer", t.book.Hop(link))
		}
		b.pause = min(max(2*b.pause, firstRetry), refresh)
		b.due = now.Add(b.pause)
	}
	t.due = earlier(t.due, b.due)
}

// report tells the previous hops when the trunk has become whole from here on, or broken.
func (t *trunk) report(now time.Time) {
	s, worst := standing{whole: true}, t.unplaced
	for _, link := range slices.Sorted(maps.Keys(t.next)) {
		if b := t.next[link]; !b.leaving {
			s.whole, worst = s.whole && !b.reservedUntil.IsZero(), cmp.Or(worst, b.problem)
		}
	}
	if worst != nil {
		s = standing{problem: *worst}
	} else if _, held := t.classes[t.id]; s.whole && held && !t.inForce {
		if t.inForce = t.desk.Awaited(t.id) == nil; !t.inForce {
			s.whole, t.due = false, earlier(t.due, now.Add(forcePoll))
		}
	}
	if was := t.standing; s != was {
		t.standing = s
		for link := range t.previous {
			if t.answer(link); was.whole && worst != nil {
				t.tell(link, resvTear, nil)
			}
		}
	}
}

func (t *trunk) answer(link uint16) {
	if t.standing.whole {
		t.tell(link, resv, nil)
	} else if t.standing.problem.text != "" {
		t.tell(link, pathErr, &t.standing.problem)
	}
}

// passed returns the numbers of the nodes that the trunk's Paths have come through, and this one's.
func (t *trunk) passed() []uint16 {
	all := []uint16{t.book.Number}
	for _, a := range t.previous {
		all = append(all, a.passed...)
	}
	slices.Sort(all)
	all = slices.Compact(all)
	return all[:min(len(all), mostPassed)]
}

// tell sends a message to the node across a link.
func (t *trunk) tell(link uint16, k kind, p *problem) {
	e, c := t.book.End(link), t.class
	size := uint32(layout.CustomerMTU(t.book.VPN))
	bucket := spec{serviceControlledLoad, float32(c.Rate.Rate) / 8, float32(size), float32(math.Inf(1)), 20, size}
	m := &message{kind: k, ttl: LinkTTL, session: t.session, hop: hop{address: e.Address.Addr()}, style: fixedFilter}
	if m.hasSenders() {
		bucket.service, m.style = serviceGeneral, 0
	}
	switch m.flows = []flow{{t.sender, bucket}}; k {
	case path:
		if m.refresh, m.tag, m.terms = refresh, c.Tag, (&terms{rate: c.Rate.Rate, delay: c.Delay, packet: c.Packet, passed: t.passed()}); t.book.VPN.Encryption == vpn.Unencrypted {
			m.terms.text = c.Match.String()
		}
	case resv:
		m.refresh = refresh
	case pathErr:
		m.hop = hop{}
	}
	if p != nil {
		m.fault, m.terms = &p.fault, &terms{text: p.text}
	}
	t.send(Packet{Link: link, From: e.Address.Addr(), To: e.PeerAddress, TTL: LinkTTL, Data: m.encode()})
}

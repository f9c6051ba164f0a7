package rsvp

import (
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/vpn"
)

const longestText = 500

// fromNode takes a message about a trunk, and reports whether it made sense.
func (s *Speaker) fromNode(now time.Time, p Packet, m *message) bool {
	e := s.book.End(p.Link)
	if e == nil || p.TTL != LinkTTL || p.From != e.PeerAddress || len(m.flows) != 1 || m.unknown != 0 {
		return false
	}
	sender := m.flows[0].sender
	head, known := s.nodes[sender.Addr()]
	if !known {
		return false
	}
	id := class.ID(s.book.VPN.Nodes[head].Number, sender.Port())
	t := s.trunks[id]
	if m.kind == path {
		return sender.Addr() == s.book.Loopback || s.takePath(now, p.Link, id, m)
	} else if t == nil || t.session.to.IsValid() && t.session != m.session && m.kind != pathTear {
		return true // it has just gone
	}

	b, hasBranch := t.next[p.Link]
	hasBranch = hasBranch && !b.leaving && t.session.to.IsValid()
	switch {
	case m.kind == pathTear && !t.head:
		if delete(t.previous, p.Link); !t.session.to.IsValid() {
			t.session, t.sender = m.session, sender
		}
	case m.kind == resv && hasBranch:
		*b = branch{reservedUntil: now.Add(lifetime(min(m.refresh, refresh))), due: now.Add(jitter(refresh))}
	case m.kind == pathErr && hasBranch && m.terms != nil && m.terms.text != "":
		*b = branch{problem: &problem{*m.fault, printable(m.terms.text)}, due: now.Add(jitter(refresh))}
	case m.kind == resvTear && hasBranch && b.problem == nil:
		b.reservedUntil, b.problem = time.Time{}, t.problem(codeRouting, valueNoRoute, "hop %s has given it up", t.book.Hop(p.Link))
	case m.kind == resvErr && m.terms != nil && !t.previous[p.Link].until.IsZero() && t.standing.whole:
		for link, b := range t.next {
			if !b.leaving {
				t.tell(link, resvErr, &problem{*m.fault, printable(m.terms.text)})
			}
		}
	}
	t.advance(now)
	return true
}

func (s *Speaker) takePath(now time.Time, link uint16, id string, m *message) bool {
	c, ok := s.classOf(id, m)
	t := s.trunks[id]
	switch {
	case !ok:
		return false
	case slices.Contains(m.terms.passed, s.book.Number):
		return true // it has gone round a loop
	case t == nil && len(s.trunks) >= mostTrunks:
		s.Excess++
		return true
	case t == nil:
		t = s.newTrunk(id)
	}
	if t.session.to.IsValid() && (t.session != m.session || !same(t.class, c)) {
		t.restart()
	}
	t.session, t.sender, t.class = m.session, m.flows[0].sender, c
	t.previous[link] = arrival{now.Add(lifetime(min(m.refresh, refresh))), m.terms.passed}
	was := t.standing
	if t.advance(now); t.standing == was {
		t.answer(link)
	}
	return true
}

// restart has every next hop admit the trunk again, since its terms have changed.
func (t *trunk) restart() {
	for _, b := range t.next {
		if !b.leaving {
			*b = branch{}
		}
	}
}

// classOf returns the class that a Path asks for.
func (s *Speaker) classOf(id string, m *message) (c class.Added, ok bool) {
	if m.terms == nil {
		return c, false
	}
	c.Class = vpn.Class{Name: id, Tag: m.tag, Delay: m.terms.delay, Packet: m.terms.packet}
	if c.Rate.UnmarshalText([]byte(m.terms.rate.String())) != nil || c.Check(0) != nil {
		return c, false
	} else if s.book.VPN.Encryption == vpn.Unencrypted {
		c.Match = new(vpn.Match)
		return c, c.Tag == 0 && c.Match.UnmarshalText([]byte(m.terms.text)) == nil
	}
	c.From, c.To = m.flows[0].sender.Addr(), m.session.to
	_, isNode := s.nodes[c.To]
	return c, isNode && c.Tag != 0
}

// printable is for text that a delegate may have forged, on its way to a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text[:min(len(text), longestText)])
}

package rip

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// Regular updates (§3.8).
	updateInterval = 30 * time.Second
	updateJitter   = 5 * time.Second

	// The hold after a triggered update. §3.10.1 allows up to 5 s, but news
	// may wait this long at every hop.
	minHold = 1 * time.Second
	maxHold = 2 * time.Second

	// So many updates in a row that repair known routes need not wait for the hold.
	// That is enough to count to infinity, and one more is allowed each second.
	repairBurst = infinity
)

// Poll runs the timers that are due. It returns what to send, whether Routes
// has changed since the last Poll, and when to poll next, which is after now.
// Poll must also be called after Configure and Receive.
func (s *Speaker) Poll(now time.Time) (out []Packet, changed bool, next time.Time) {
	t := &s.table
	t.expire(now)
	update, triggered := s.takeUpdate(now)
	group := netip.AddrPortFrom(Group, Port)

	for _, n := range s.neighbors {
		if n.takeRequest(now) {
			out = append(out, Packet{n.ID, group, tableRequest.encode()})
		}
		if !n.greeted {
			n.greeted = true
			out = respond(out, n, group, t.advertise(n, t.prefixes()))
		} else if len(update) > 0 {
			out = respond(out, n, group, t.advertise(n, update))
			if triggered {
				s.holdUntil = now.Add(s.between(minHold, maxHold))
			}
		}
		if n.takeAnswer(now) { // §3.10: answers are unicast.
			out = respond(out, n, netip.AddrPortFrom(n.Peer, Port), t.advertise(n, t.prefixes()))
		}
		for _, q := range n.queries {
			out = respond(out, n, q.from, t.answer(n, q))
		}
		n.queries = nil
	}

	changed, t.changed = t.changed, false
	return out, changed, s.deadline()
}

// takeUpdate returns the prefixes that every neighbour is to be told of now.
func (s *Speaker) takeUpdate(now time.Time) (prefixes []netip.Prefix, triggered bool) {
	switch t := &s.table; {
	case !now.Before(s.updateAt): // §3.10.1: this stands in for a triggered update.
		s.updateAt = now.Add(s.between(updateInterval-updateJitter, updateInterval+updateJitter))
		for p := range t.routes {
			t.flagged[p] = true
		}
		return t.takeFlagged(), false
	case len(t.flagged) > 0 && !now.Before(s.holdUntil):
		return t.takeFlagged(), true
	case t.repairing && s.burstPaidAt.Sub(now) <= (repairBurst-1)*minHold:
		s.burstPaidAt = now.Add(max(s.burstPaidAt.Sub(now), 0) + minHold)
		return t.takeFlagged(), true
	}
	return nil, false
}

// deadline returns when Poll next has work to do.
func (s *Speaker) deadline() time.Time {
	next := earlier(s.updateAt, s.table.deadlines.next())
	if len(s.table.flagged) > 0 {
		next = earlier(next, s.holdUntil)
	}
	for _, n := range s.neighbors {
		next = earlier(next, n.deadline())
	}
	return next
}

func (s *Speaker) between(lo, hi time.Duration) time.Duration {
	return lo + time.Duration(s.rand.Int64N(int64(hi-lo)))
}

// advertise returns what n is to be told about prefixes (§3.10.2).
func (t *table) advertise(n *neighbor, prefixes []netip.Prefix) []entry {
	entries := make([]entry, len(prefixes))
	for i, p := range prefixes {
		path := t.lookup(p)
		if path.via == n { // §3.4.3: split horizon with poisoned reverse.
			path.cost = infinity
		}
		entries[i] = newEntry(p, path.metric(), path.tag)
	}
	return entries
}

// respond appends as many responses to out as it takes to hold entries (§3.10.2).
func respond(out []Packet, n *neighbor, to netip.AddrPort, entries []entry) []Packet {
	for chunk := range slices.Chunk(entries, maxEntries) {
		out = append(out, Packet{n.ID, to, message{commandResponse, chunk}.encode()})
	}
	return out
}

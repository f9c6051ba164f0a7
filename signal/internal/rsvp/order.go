package rsvp

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
)

// A trunk's session looks like UDP's, with its number as both ports.
const trunkProtocol = 17

// Reserve starts a trunk for a class with a match and an order, and returns its id.
// Numbers are random, so that one is seldom given again soon, whatever restarts.
func (s *Speaker) Reserve(now time.Time, a class.Added) (id string, err error) {
	s.look()
	if a, err = s.book.Between(a); err != nil {
		return "", err
	}
	for id, other := range s.classes {
		if other.Order != nil && other.To == a.To && class.SameMatch(other.Match, a.Match) {
			return "", fmt.Errorf("reservation %s has that match already, and would take all the packets; release it first", id)
		}
	}
	for a.Name = ""; a.Name == "" || s.trunks[a.Name] != nil; {
		a.Name = class.ID(s.book.Number, 1+rand.N[uint16](math.MaxUint16))
	}
	if a, err = s.desk.Put(a); err != nil {
		return "", err
	}
	s.look()
	delete(s.routes, a.Order.Target)
	t := s.newTrunk(a.Name)
	t.order(a)
	t.advance(now)
	return a.Name, nil
}

func (t *trunk) order(a class.Added) {
	_, number := class.ParseID(t.id)
	a.Links = nil
	t.head, t.class, t.session, t.sender = true, a, session{a.Order.Target, trunkProtocol, number}, netip.AddrPortFrom(t.book.Loopback, number)
}

// followOrder takes what a new plan has made of the trunk, and ends it when its time is up.
func (t *trunk) followOrder(now time.Time) {
	a, held := t.classes[t.id]
	if !held || a.Order == nil || !a.Order.Until.IsZero() && !now.Before(a.Order.Until) {
		t.head = false
		return
	}
	if a.From.IsValid() && a.Tag == 0 {
		if tagged, err := t.desk.Put(a); err == nil {
			a = tagged
			t.look()
		}
	}
	if !same(a, t.class) || a.Order.Target != t.session.to {
		t.restart()
	}
	t.order(a)
}

// Release ends a trunk that starts here, and reports whether there was one.
func (s *Speaker) Release(now time.Time, id string) bool {
	s.look()
	t := s.trunks[id]
	if t == nil || !t.head {
		return false
	}
	t.head = false
	t.advance(now)
	return true
}

// A Waiting trunk has not been refused.
type Waiting struct{ error }

// Standing returns nil if a trunk that starts here is in force on every hop, or else why not.
func (s *Speaker) Standing(id string) error {
	t := s.trunks[id]
	switch {
	case t == nil || !t.head:
		return errors.New("it has been released")
	case t.standing.whole:
		return nil
	case t.standing.problem.text != "":
		return errors.New(t.standing.problem.text)
	}
	for _, link := range slices.Sorted(maps.Keys(t.next)) {
		if b := t.next[link]; !b.leaving && b.reservedUntil.IsZero() {
			return Waiting{fmt.Errorf("hop %s, or one behind it, has yet to answer", t.book.Hop(link))}
		}
	}
	if err := s.desk.Awaited(id); err != nil {
		return Waiting{fmt.Errorf("at node %s, %w", s.book.Name, err)}
	}
	return Waiting{errors.New("it is being set up")}
}

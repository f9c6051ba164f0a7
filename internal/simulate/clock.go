package simulate

import (
	"container/heap"
	"context"
	"time"
)

// epoch is when every simulation starts. The protocols take the zero time for never.
var epoch = time.Unix(1e9, 0)

// A clock is virtual time, and all that is to happen in it. What is due at one
// instant happens in the order in which it was asked for.
type clock struct {
	now    time.Duration
	agenda agenda
	asked  uint64
}

type appointment struct {
	at    time.Duration
	order uint64
	do    func()
}

func (c *clock) time() time.Time { return epoch.Add(c.now) }

func (c *clock) after(d time.Duration, do func()) {
	c.asked++
	heap.Push(&c.agenda, &appointment{c.now + max(d, 0), c.asked, do})
}

// runTo does all that is due before then, unless ctx ends.
func (c *clock) runTo(ctx context.Context, then time.Duration) error {
	for len(c.agenda) > 0 && c.agenda[0].at < then {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		next := heap.Pop(&c.agenda).(*appointment)
		c.now = next.at
		next.do()
	}
	c.now = then
	return nil
}

// An alarm rings once, at the earliest of the times that it has been set to.
type alarm struct {
	clock *clock
	ring  func()
	at    time.Time // zero while it is not set
}

func (a *alarm) isSet() bool { return !a.at.IsZero() }

// set takes the zero time for never.
func (a *alarm) set(at time.Time) {
	if at.IsZero() || a.isSet() && !at.Before(a.at) {
		return
	}
	a.at = at
	a.clock.after(at.Sub(a.clock.time()), func() {
		if a.at.Equal(at) {
			a.at = time.Time{}
			a.ring()
		}
	})
}

// soon rings it after whatever else is due now.
func (a *alarm) soon() { a.set(a.clock.time()) }

type agenda []*appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}
func (a *agenda) Push(x any) { *a = append(*a, x.(*appointment)) }
func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

package rip

import (
	"container/heap"
	"time"
)

// deadlines is a heap of the routes that have a timer running, soonest first.
// It spares an idle Poll from walking the table.
type deadlines []*route

// set moves r's deadline to at. The zero time takes r off the heap.
func (d *deadlines) set(r *route, at time.Time) {
	if !r.deadline.IsZero() {
		heap.Remove(d, r.index)
	}
	r.deadline = at
	if !at.IsZero() {
		heap.Push(d, r)
	}
}

// next returns the soonest deadline, or the zero time if there is none.
func (d *deadlines) next() time.Time {
	if len(*d) == 0 {
		return time.Time{}
	}
	return (*d)[0].deadline
}

func (d *deadlines) Len() int           { return len(*d) }
func (d *deadlines) Less(i, j int) bool { return (*d)[i].deadline.Before((*d)[j].deadline) }

func (d *deadlines) Swap(i, j int) {
	h := *d
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (d *deadlines) Push(x any) {
	r := x.(*route)
	r.index = len(*d)
	*d = append(*d, r)
}

func (d *deadlines) Pop() any {
	h, last := *d, len(*d)-1
	r := h[last]
	h[last], *d = nil, h[:last]
	return r
}

// earlier returns the earlier of two deadlines, where the zero time is never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

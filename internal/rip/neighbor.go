package rip

import "time"

const (
	// answerInterval is the least time between answers to a neighbour's
	// requests for the table. Those that come sooner share the next answer.
	answerInterval = time.Second

	// echoTime is how long after our request a neighbour's request is taken
	// as a reply to it. Without it, two Speakers would ask each other forever.
	echoTime = 5 * time.Second
)

// A phase says how near we are to having a neighbour's table.
//
// Nothing on the wire tells a whole table from a triggered update (§3.9.2).
// So the first datagram proves only that the neighbour is there, and the table
// counts as heard when a response follows a request sent after that.
type phase int

const (
	silent  phase = iota // nothing has come over the link
	asking               // the neighbour is there, and a request is to go
	waiting              // the request has gone
	synced               // a response has followed it
)

// A neighbor is the router at the far end of a link.
type neighbor struct {
	Link
	greeted bool // has been sent the full update that opens a link
	gone    bool // the link is no longer configured

	phase   phase
	askAt   time.Time // of our next request, unless synced
	askedAt time.Time // of our last
	tries   int       // requests that have gone unanswered

	owed     bool      // is to be sent the table
	answerAt time.Time // but not before this

	queries   []query
	busyUntil time.Time // when the queries accepted so far are paid for
}

// ask schedules a request for the neighbour's table.
func (n *neighbor) ask(at time.Time) {
	n.phase, n.askAt = asking, at
}

// meet starts the exchange afresh: all that went before may have been lost.
func (n *neighbor) meet(now time.Time) {
	n.owed, n.tries = true, 0
	n.ask(now)
}

func (n *neighbor) heardResponse(now time.Time) {
	switch n.phase {
	case silent:
		n.meet(now)
	case waiting:
		n.phase, n.tries = synced, 0
	case asking, synced: // It answers no request of ours.
	}
}

func (n *neighbor) heardRequest(now time.Time) {
	n.owed = true
	if n.phase == silent {
		n.meet(now)
	} else if now.Sub(n.askedAt) >= echoTime {
		n.ask(now) // §3.9.1: it may have just come up, with a different table.
	}
}

// takeRequest reports whether to send a request now, and assumes that one goes.
func (n *neighbor) takeRequest(now time.Time) bool {
	if n.phase == synced || now.Before(n.askAt) {
		return false
	}
	if n.phase == asking {
		n.phase = waiting
	}
	n.tries++
	n.askedAt, n.askAt = now, now.Add(backoff(n.tries))
	return true
}

// backoff returns how long to wait for an answer after that many requests.
func backoff(tries int) time.Duration {
	switch {
	case tries <= 10:
		return time.Second
	case tries <= 30:
		return 3 * time.Second
	default:
		return updateInterval
	}
}

// takeAnswer reports whether to send the table now, and assumes that it goes.
func (n *neighbor) takeAnswer(now time.Time) bool {
	if !n.owed || now.Before(n.answerAt) {
		return false
	}
	n.owed, n.answerAt = false, now.Add(answerInterval)
	return true
}

// deadline returns when something is next due, or the zero time for never.
func (n *neighbor) deadline() time.Time {
	var next time.Time
	if n.phase != synced {
		next = n.askAt
	}
	if n.owed {
		next = earlier(next, n.answerAt)
	}
	return next
}

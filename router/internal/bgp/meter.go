package bgp

import (
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	keepalivesPerSecond = 100
	refreshesAtOnce     = 20     // and then one a second, since each costs a whole table
	spareBacklog        = 50_000 // routes, beyond a table and its withdrawal
)

// chatter counts the messages that GoBGP answers by itself, and tells nobody of.
type chatter struct{ keepalives, refreshes uint64 }

// A meter bounds what a neighbour can make GoBGP do and hold, which GoBGP does not: it
// queues without end for one that doesn't read.
type meter struct {
	backlog atomic.Int64 // routes that are queued; the only field that others may use

	last      chatter
	at        time.Time
	refreshes *rate.Limiter
	largest   int // table so far
}

func newMeter(now time.Time) *meter {
	return &meter{at: now, refreshes: rate.NewLimiter(1, refreshesAtOnce)}
}

// read says which limit the neighbour has passed, if any. routes is how many it is offered.
func (m *meter) read(now time.Time, up bool, routes int, c chatter) (excess string) {
	// GoBGP's counts may begin again with a session.
	keepalives, refreshes := c.keepalives-min(c.keepalives, m.last.keepalives), int(c.refreshes-min(c.refreshes, m.last.refreshes))
	seconds := max(1, now.Sub(m.at).Seconds())
	m.last, m.at, m.largest = c, now, max(m.largest, routes)

	// A session's queue ends with it, and the next one's first table is sent without having been counted.
	backlog := m.backlog.Add(int64(refreshes) * int64(routes))
	if backlog < 0 || !up {
		backlog = m.backlog.Add(-backlog)
	}
	switch most := spareBacklog + 2*m.largest; {
	case float64(keepalives) > seconds*keepalivesPerSecond:
		return fmt.Sprintf("sent more than %d keepalives in a second", keepalivesPerSecond)
	case !m.refreshes.AllowN(now, refreshes):
		return fmt.Sprintf("asked for all routes more than %d times in a row", refreshesAtOnce)
	case backlog > int64(most):
		return fmt.Sprintf("left more than %d routes unread", most)
	}
	return ""
}

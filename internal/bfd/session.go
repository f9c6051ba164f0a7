package bfd

import (
	"math/rand/v2"
	"time"

	"github.com/vns-router/vns/vpn"
)

const (
	slowInterval = time.Second // the least while a session is not up (§6.8.3)
	// The kernel loops echoes back at any rate. This is what the control share can take.
	leastEchoInterval = 5 * time.Millisecond
)

// A session is the state machine of §6.8, in asynchronous mode and the active role.
type session struct {
	vpn.BFD
	rand *rand.Rand

	state  State
	diag   uint8
	mine   uint32
	remote control // the last packet that was accepted

	// While a poll sequence runs, the neighbour may still go by these (§6.8.3).
	polling      bool
	oldTx, oldRx time.Duration

	owesFinal, hasNews bool
	sentAt, expires    time.Time
	jitter             float64
}

func newSession(config vpn.BFD, random *rand.Rand) session {
	return session{BFD: config, rand: random, state: Down, mine: random.Uint32() | 1, remote: control{state: Down, minRx: time.Microsecond}, hasNews: true}
}

func (s *session) desiredTx() time.Duration {
	if s.state != Up {
		return max(s.Interval, slowInterval)
	}
	return s.Interval
}

// change makes a change that may alter the timers that we announce.
func (s *session) change(f func()) {
	tx, rx := s.desiredTx(), s.Interval
	if s.polling {
		tx, rx = min(tx, s.oldTx), max(rx, s.oldRx)
	}
	f()
	s.polling, s.oldTx, s.oldRx = s.state == Up && (tx != s.desiredTx() || rx != s.Interval), tx, rx
	s.hasNews = true
}

func (s *session) configure(config vpn.BFD) {
	if config != s.BFD {
		s.change(func() { s.BFD = config })
	}
}

func (s *session) enter(state State, diag uint8) {
	s.change(func() { s.state, s.diag = state, diag })
}

// gap is the longest time between two of the neighbour's packets (§6.8.4).
func (s *session) gap() time.Duration {
	if s.polling {
		return max(s.Interval, s.oldRx, s.remote.minTx)
	}
	return max(s.Interval, s.remote.minTx)
}

// receive is §6.8.6. It reports whether the packet was for this session.
func (s *session) receive(now time.Time, c control) bool {
	if c.yours != 0 && c.yours != s.mine {
		return false
	}
	s.remote = c
	s.polling = s.polling && c.flags&flagFinal == 0
	s.owesFinal = s.owesFinal || c.flags&flagPoll != 0
	switch {
	case c.state == AdminDown && s.state != Down, c.state == Down && s.state == Up:
		s.enter(Down, diagNeighbourDown)
	case c.state == Down && s.state == Down:
		s.enter(Init, s.diag)
	case c.state == Init && s.state != Up, c.state == Up && s.state == Init:
		s.enter(Up, 0)
	}
	s.expires = now.Add(time.Duration(c.multiplier) * s.gap())
	return true
}

// lose forgets the neighbour (§6.8.1).
func (s *session) lose(diag uint8) {
	s.remote, s.expires = control{state: Down, minRx: time.Microsecond}, time.Time{}
	if s.state != Down {
		s.enter(Down, diag)
	}
}

// poll runs the timers, and returns the packets to send (§6.8.7).
func (s *session) poll(now time.Time) (out []control, next time.Time) {
	if !s.expires.IsZero() && !now.Before(s.expires) {
		s.lose(diagExpired)
	}
	c := control{s.state, s.diag, 0, uint8(s.Multiplier), s.mine, s.remote.mine, s.desiredTx(), s.Interval, leastEchoInterval}
	if s.owesFinal {
		final := c
		final.flags, s.owesFinal = flagFinal, false
		out = append(out, final)
	}
	// It goes early if it may, which brings the sessions of a router into step.
	if earliest := s.after(0.75); s.hasNews || !earliest.IsZero() && !now.Before(earliest) {
		if s.polling {
			c.flags = flagPoll
		}
		out = append(out, c)
		if s.hasNews, s.sentAt, s.jitter = false, now, 0.85+0.15*s.rand.Float64(); s.Multiplier == 1 {
			s.jitter -= 0.1
		}
	}
	return out, earlier(s.after(s.jitter), s.expires)
}

// after returns the time when that part of the interval has passed since the last
// packet, or zero if the neighbour wants no periodic ones.
func (s *session) after(part float64) time.Time {
	if s.remote.minRx == 0 || s.remote.flags&flagDemand != 0 && s.state == Up && s.remote.state == Up && !s.polling {
		return time.Time{}
	}
	tx := s.desiredTx()
	if s.polling {
		tx = min(tx, s.oldTx)
	}
	return s.sentAt.Add(time.Duration(part * float64(max(tx, s.remote.minRx))))
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

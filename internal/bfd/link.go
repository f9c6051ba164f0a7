package bfd

import (
	"math/rand/v2"
	"time"

	"github.com/vns-router/vns/vpn"
)

const (
	startGrace = 2 * time.Second // for a new link to answer; ARP may need a second try
	aloneAfter = 5 * time.Second // longer than a daemon takes to restart

	measureInterval = 5 * time.Second       // of echoes that only time the round trip
	leastEchoes     = 2                     // must be lost before a link has failed
	listenInterval  = 50 * time.Millisecond // while a session is coming up
	stall           = 25 * time.Millisecond

	// A failed link comes back with its session, because a router that is booting
	// loops echoes before it can carry VPNs. But its daemon may be gone for good.
	echoesToRevive = 30
)

// A Fault is why a link is not used.
type Fault string

// The faults. The zero Fault is none.
const (
	NoCarrier Fault = "no carrier"
	Silent    Fault = "no answer to BFD"
	Damped    Fault = "held down for flapping"
)

// A Status is one end's view of a link.
type Status struct {
	Fault    Fault
	Starting bool // it is taken to work, but nothing has shown that yet
	HasRun   bool // it has worked at some time
	Session  bool // the session is up
	Alone    bool // it works, but the session has been down for a while
}

// Floods reports whether link state can be flooded over the link, and whether that must
// start afresh: when a session comes up, the neighbour may have rebooted, or TCP have backed off.
func (s Status) Floods(was Status) (floods, afresh bool) {
	return s.Fault == "" || s.Session, s.Session && !was.Session
}

// A Packet is a UDP payload to send: a control packet, or else an echo.
type Packet struct {
	Echo bool
	Data []byte
}

// A Link is one end's state machine. It has no goroutines, sockets or clock, and
// is not safe for concurrent use. Call Poll after Configure and SetCarrier.
type Link struct {
	session
	damping
	began time.Time

	carrier, failed, hasRun bool
	sessionAt               time.Time // when the session was last seen up; zero if never
	overdue, deadline       time.Time // for the next sign of life
	wakeAt                  time.Time

	roundTrip  time.Duration
	echoAt     time.Time // of the last that was sent
	unanswered int       // echoes since the last sign of life
	givenUpAt  time.Time // when leastEchoes of those are lost for sure
	streak     int       // echoes answered in a row since it failed
}

// NewLink returns an end that has a carrier or not. Its jitter and its
// discriminator are drawn from seed.
func NewLink(now time.Time, planned vpn.Link, carrier bool, seed uint64) *Link {
	l := &Link{began: now, carrier: carrier, roundTrip: 2 * planned.Delay}
	l.session = newSession(planned.BFD, rand.New(rand.NewPCG(seed, 0))) //nolint:gosec // It must be repeatable.
	l.start(now)
	return l
}

func (l *Link) off() bool { return l.BFD == vpn.BFD{} }

func (l *Link) start(now time.Time) {
	l.failed, l.hasRun, l.unanswered = !l.carrier, l.carrier && l.off(), 0
	l.overdue, l.deadline = now, now.Add(startGrace)
}

func (l *Link) detection() time.Duration {
	return time.Duration(l.Multiplier) * l.Interval
}

// Configure changes the timers, without taking the session down.
func (l *Link) Configure(now time.Time, config vpn.BFD) {
	if wasOff := l.off(); config != l.BFD {
		if l.configure(config); wasOff || l.off() {
			l.lose(0)
			l.sessionAt = time.Time{}
			l.start(now)
		}
	}
}

// SetCarrier takes the port's.
func (l *Link) SetCarrier(now time.Time, carrier bool) {
	if carrier == l.carrier {
		return
	}
	if l.carrier = carrier; !carrier {
		l.lose(diagPathDown)
		l.giveUp(now)
	} else if l.hasNews = true; l.off() {
		l.failed, l.hasRun = false, true
	}
}

func (l *Link) giveUp(now time.Time) {
	if l.failed, l.streak = true, 0; l.hasRun {
		l.fail(now)
	}
}

// Receive takes a packet from the neighbour, or an echo that has come back. It can
// wait until just before the next Poll, if now is when the packet came.
func (l *Link) Receive(now time.Time, p Packet) {
	if l.off() || !l.carrier {
		return
	}
	if !p.Echo {
		// Only a session that is up shows that both directions work.
		if c, err := decodeControl(p.Data); err == nil && l.receive(now, c) && l.state == Up {
			l.alive(now, l.gap(), l.expires)
		}
	} else if mine, sent := decodeEcho(p.Data); mine == l.mine && 0 <= sent && sent <= now.Sub(l.began) {
		if l.streak++; !l.failed || !l.hasRun || l.streak >= echoesToRevive {
			l.roundTrip = now.Sub(l.began) - sent
			l.alive(now, l.Interval, now.Add(l.detection()))
		}
		l.unanswered = 0
	}
}

func (l *Link) alive(now time.Time, gap time.Duration, deadline time.Time) {
	l.failed, l.hasRun, l.unanswered = false, true, 0
	l.overdue, l.deadline = now.Add(gap+gap/10), deadline
}

// Poll runs the timers. It returns what to send, and when to call it next, which
// is zero for never.
func (l *Link) Poll(now time.Time) (out []Packet, next time.Time) {
	if l.holds(now) {
		next = l.heldUntil
	}
	if l.off() || !l.carrier {
		return nil, next
	}
	if l.state == Up {
		l.sessionAt = now
	}
	controls, due := l.poll(now)
	for _, c := range controls {
		out = append(out, Packet{Data: c.encode()})
	}

	if !l.wakeAt.IsZero() && now.Sub(l.wakeAt) > max(stall, l.echoGap()) {
		// The whole machine may have stood still, and the echoes with it.
		l.givenUpAt = later(l.givenUpAt, now.Add(l.echoGap()))
	}
	if verdict := l.verdictAt(); !verdict.IsZero() && !now.Before(verdict) {
		l.giveUp(now)
	}
	if !now.Before(l.echoDue()) {
		out = append(out, l.echo(now))
	}
	echoBy := l.echoDue()
	if !l.failed && l.hasRun && l.unanswered == 0 {
		// The first can wait for another timer, as long as there is time for both.
		echoBy = later(echoBy, l.deadline.Add(-l.Interval-l.roundTrip))
	}
	l.wakeAt = earlier(earlier(next, due), earlier(l.verdictAt(), echoBy))
	if l.state == Init || l.polling || !l.hasRun && !l.failed {
		l.wakeAt = earlier(l.wakeAt, now.Add(listenInterval))
	} else if l.state != Up {
		l.wakeAt = earlier(l.wakeAt, now.Add(4*listenInterval))
	}
	return out, l.wakeAt
}

// verdictAt is when the link will have failed if nothing is heard, or zero.
func (l *Link) verdictAt() time.Time {
	if l.failed || l.unanswered < leastEchoes {
		return time.Time{}
	}
	return later(l.deadline, l.givenUpAt)
}

// echoGap is the time between echoes while they go unanswered.
func (l *Link) echoGap() time.Duration {
	if !l.hasRun {
		return min(l.Interval/2, startGrace/8)
	}
	return max(l.Interval/2, l.remote.minEchoRx)
}

func (l *Link) echoDue() time.Time {
	if l.failed {
		return l.echoAt.Add(slowInterval)
	}
	return earlier(l.echoAt.Add(max(measureInterval, l.Interval)), later(l.overdue, l.echoAt.Add(l.echoGap())))
}

func (l *Link) echo(now time.Time) Packet {
	if l.unanswered++; l.unanswered == leastEchoes {
		l.streak, l.givenUpAt = 0, now.Add(l.roundTrip+l.echoGap())
	}
	l.echoAt = now
	return Packet{true, encodeEcho(l.mine, now.Sub(l.began))}
}

// Status says how the link stands.
func (l *Link) Status(now time.Time) Status {
	s := Status{HasRun: l.hasRun, Session: l.state == Up}
	switch {
	case l.holds(now):
		s.Fault = Damped
	case !l.carrier:
		s.Fault = NoCarrier
	case l.failed:
		s.Fault = Silent
	default:
		s.Starting, s.Alone = !l.hasRun, !l.sessionAt.IsZero() && !s.Session && now.Sub(l.sessionAt) >= aloneAfter
	}
	return s
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

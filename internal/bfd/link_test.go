package bfd

import (
	"slices"
	"testing"
	"time"

	"github.com/vns-router/vns/vpn"
)

const ms = time.Millisecond

var quick = vpn.BFD{Interval: 100 * ms, Multiplier: 3}

// A cable joins two ends on virtual time. Like the Watcher, it hands an end its
// packets only when that end's timer is due.
type cable struct {
	t       *testing.T
	planned vpn.Link
	now     time.Time
	ends    [2]*Link // nil while the daemon is dead
	wakeAt  [2]time.Time
	inbox   [2][]arrival

	drops, noLoop [2]bool // what that end sends; that end's kernel is not forwarding
	faultAt       [2]time.Time
	sent          [2][]arrival
	boots         uint64
}

type arrival struct {
	at time.Time
	Packet
}

func newCable(t *testing.T, config vpn.BFD, delay time.Duration) *cable {
	c := &cable{t: t, planned: vpn.Link{BFD: config, Delay: delay}, now: time.Unix(1e9, 0)}
	c.boot(0)
	c.boot(1)
	c.run(10 * time.Second)
	c.expect("", "")
	return c
}

func (c *cable) boot(i int) {
	c.boots++
	c.ends[i], c.wakeAt[i], c.inbox[i] = NewLink(c.now, c.planned, true, c.boots), c.now, nil
}

func (c *cable) run(d time.Duration) {
	for end := c.now.Add(d); c.now.Before(end); c.now = c.now.Add(ms) {
		for i, l := range c.ends {
			if l != nil && !c.wakeAt[i].IsZero() && !c.wakeAt[i].After(c.now) {
				c.poll(i)
			}
		}
	}
}

func (c *cable) poll(i int) {
	l, delay := c.ends[i], c.planned.Delay
	c.inbox[i] = slices.DeleteFunc(c.inbox[i], func(a arrival) bool {
		if !a.at.After(c.now) {
			l.Receive(a.at, a.Packet)
		}
		return !a.at.After(c.now)
	})
	var out []Packet
	out, c.wakeAt[i] = l.Poll(c.now)
	for _, p := range out {
		c.sent[i] = append(c.sent[i], arrival{c.now, p})
		switch {
		case c.drops[i]:
		case !p.Echo:
			c.inbox[1-i] = append(c.inbox[1-i], arrival{c.now.Add(delay), p})
		case !c.drops[1-i] && !c.noLoop[1-i]:
			c.inbox[i] = append(c.inbox[i], arrival{c.now.Add(2 * delay), p})
		}
	}
	if l.Status(c.now).Fault != "" && c.faultAt[i].IsZero() {
		c.faultAt[i] = c.now
	}
}

func (c *cable) setCarrier(carrier bool) {
	for i, l := range c.ends {
		l.SetCarrier(c.now, carrier)
		c.drops[i], c.wakeAt[i] = !carrier, c.now
	}
}

func (c *cable) expect(faults ...Fault) {
	c.t.Helper()
	for i, want := range faults {
		if got := c.ends[i].Status(c.now); got.Fault != want || got.Starting {
			c.t.Fatalf("end %d is %+v; want the fault %q", i, got, want)
		}
	}
}

func (c *cable) expectNoFaultEver() {
	c.t.Helper()
	if !c.faultAt[0].IsZero() || !c.faultAt[1].IsZero() {
		c.t.Fatalf("the link has failed, %v and %v ago", c.now.Sub(c.faultAt[0]), c.now.Sub(c.faultAt[1]))
	}
}

func TestSilenceIsFoundInTheDetectionTime(t *testing.T) {
	for _, config := range []vpn.BFD{quick, {Interval: 20 * ms, Multiplier: 5}, {Interval: time.Second, Multiplier: 3}} {
		for offset := range 20 {
			c := newCable(t, config, 7*ms)
			c.run(config.Interval * time.Duration(offset) / 7)
			cut, detection := c.now, time.Duration(config.Multiplier)*config.Interval
			c.drops = [2]bool{true, true}
			c.run(2 * detection)
			for i, at := range c.faultAt {
				if took := at.Sub(cut); took < detection-config.Interval || took > detection+2*7*ms+2*ms {
					t.Fatalf("with %v, end %d took %v", config, i, took)
				}
			}
			c.drops = [2]bool{}
			c.run(2 * time.Second)
			c.expect("", "")
		}
	}
}

func TestOneWayFailureDownsBothEnds(t *testing.T) {
	c := newCable(t, quick, ms)
	c.drops[0] = true
	c.run(time.Second)
	c.expect(Silent, Silent)
	c.run(time.Minute)
	c.expect(Silent, Silent)
}

func TestDaemonsDeathIsNoFailure(t *testing.T) {
	for _, delay := range []time.Duration{0, 300 * ms} {
		c := newCable(t, quick, delay)
		c.ends[1] = nil
		c.run(time.Minute)
		if s := c.ends[0].Status(c.now); !s.Alone || s.Session {
			t.Errorf("the end that is left is %+v", s)
		}
		c.boot(0)
		c.run(5 * time.Second)
		c.boot(1)
		c.run(5 * time.Second)
		c.boot(1)
		c.run(5 * time.Second)
		if c.expectNoFaultEver(); !c.ends[0].Status(c.now).Session {
			t.Error("the session has not come back")
		}
	}
}

func TestNewDaemonSoonKnowsASilentLink(t *testing.T) {
	c := newCable(t, vpn.BFD{Interval: time.Minute, Multiplier: 3}, ms)
	c.drops = [2]bool{true, true}
	c.boot(0)
	c.run(startGrace + 2*ms)
	c.expect(Silent)
}

func TestDeadRouterComesBackOnlyWhenItsDaemonIsReady(t *testing.T) {
	c := newCable(t, quick, ms)
	c.ends[1], c.noLoop[1] = nil, true
	c.run(time.Second)
	c.expect(Silent)
	c.noLoop[1] = false
	c.run(20 * time.Second)
	c.expect(Silent)
	c.run(20 * time.Second) // or when it is clear that it forwards without one
	c.expect("")
}

func TestMachineThatStandsStillLosesNoLink(t *testing.T) {
	for offset := range 30 {
		c := newCable(t, quick, 5*ms)
		c.ends[1] = nil // so that there are echoes under way
		c.run(time.Second + time.Duration(offset)*10*ms)
		c.now = c.now.Add(3 * time.Second)
		for i := range c.inbox[0] {
			c.inbox[0][i].at = c.now.Add(5 * ms)
		}
		c.run(time.Second)
		c.expectNoFaultEver()
	}
}

func TestTimersChangeUnderASessionThatStaysUp(t *testing.T) {
	c := newCable(t, quick, 3*ms)
	c.noLoop = [2]bool{true, true} // nothing else keeps the link up
	for _, config := range []vpn.BFD{{Interval: 2 * time.Second, Multiplier: 3}, {Interval: 20 * ms, Multiplier: 3}, quick} {
		for i, l := range c.ends {
			l.Configure(c.now, config)
			c.wakeAt[i] = c.now
			c.run(5 * time.Second)
		}
		c.sent[0] = nil
		c.run(20 * config.Interval)
		periodic := slices.DeleteFunc(c.sent[0], func(a arrival) bool { return a.Echo })
		for i := 1; i < len(periodic); i++ {
			if gap := periodic[i].at.Sub(periodic[i-1].at); gap < config.Interval*3/4 || gap > config.Interval+ms {
				t.Fatalf("with %v, a packet came %v after the last", config, gap)
			}
		}
		if len(periodic) < 19 {
			t.Fatalf("with %v, it sent only %d", config, len(periodic))
		}
	}
	c.expectNoFaultEver()
}

func TestFlappingLinkIsHeldDown(t *testing.T) {
	for _, config := range []vpn.BFD{quick, {}} {
		c := newCable(t, config, ms)
		for flap := 1; flap <= 20; flap++ {
			c.setCarrier(false)
			c.run(300 * ms)
			c.setCarrier(true)
			if c.run(700 * ms); flap < 4 {
				c.expect("", "")
			} else {
				c.expect(Damped, Damped)
			}
		}
		c.run(10 * time.Second)
		c.expect(Damped, Damped)
		c.run(5 * time.Second)
		c.expect("", "")
	}
}

func TestWithoutBFDOnlyTheCarrierCounts(t *testing.T) {
	c := newCable(t, vpn.BFD{}, ms)
	c.drops = [2]bool{true, true}
	c.run(time.Minute)
	if c.expectNoFaultEver(); c.sent[0] != nil {
		t.Errorf("it sent %v", c.sent[0])
	}
	c.setCarrier(false)
	c.expect(NoCarrier, NoCarrier)
}

func FuzzReceive(f *testing.F) {
	whole := control{Init, 0, flagPoll, 3, 7, 0, time.Second, 0, 0}.encode()
	for _, seed := range [][]byte{whole, whole[:20], control{state: Down, multiplier: 1, mine: 9}.encode(), encodeEcho(1, -1)} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, data []byte, echo bool) {
		if c, err := decodeControl(data); err == nil {
			if again, err := decodeControl(c.encode()); err != nil || again != c {
				t.Fatalf("%+v comes back as %+v, %v", c, again, err)
			}
		}
		now := time.Unix(1e9, 0)
		l := NewLink(now, vpn.Link{BFD: quick}, true, 1)
		l.Receive(now, Packet{echo, data})
		if _, next := l.Poll(now); !next.After(now) {
			t.Fatalf("it wants to be polled %v ago", now.Sub(next))
		}
	})
}

package echo

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const never = time.Hour

// A delayLine gives every probe back after a set time.
type delayLine struct {
	mu    sync.Mutex
	delay time.Duration
	sent  []time.Time
	out   map[ticket]time.Time // when each was sent; a ticket holds its delay
}

func (*delayLine) index(string) int { return 1 }
func (*delayLine) close()           {}

func (d *delayLine) send(way) (t ticket, _ error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	binary.BigEndian.PutUint64(t.nonce[:], uint64(len(d.sent)))
	t.sent, d.sent = d.delay, append(d.sent, time.Now())
	d.out[t] = time.Now()
	return t, nil
}

func (d *delayLine) roundTrip(t ticket) (time.Duration, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return t.sent, time.Since(d.out[t]) >= t.sent
}

func (d *delayLine) forget(t ticket) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.out, t)
}

// run lets time pass with a delay, and returns when probes were sent in it.
func (d *delayLine) run(delay, span time.Duration) []time.Time {
	d.mu.Lock()
	first := len(d.sent)
	d.delay = delay
	d.mu.Unlock()
	time.Sleep(span)
	synctest.Wait()
	return d.sent[first:]
}

func ends(count int, bandwidth vpn.Rate) *layout.Layout {
	n := &layout.Node{Node: &vpn.Node{Name: "west"}, VPN: &vpn.VPN{ID: 7}}
	for i := range count {
		n.Ends = append(n.Ends, layout.End{VirtualLink: &vpn.VirtualLink{Number: uint16(i), Bandwidth: bandwidth}})
	}
	return &layout.Layout{Nodes: []*layout.Node{n}}
}

func watching(t *testing.T, delay time.Duration, l *layout.Layout, f func(*testing.T, *Watcher, *delayLine)) {
	synctest.Test(t, func(t *testing.T) {
		line := &delayLine{delay: delay, out: make(map[ticket]time.Time)}
		w := &Watcher{wire: line}
		defer w.Close()
		w.Watch(l)
		f(t, w, line)
	})
}

func expectTotals(t *testing.T, w *Watcher, when string, want Totals) {
	t.Helper()
	if got := w.Totals()[End{7, 0, "west"}]; got != want {
		t.Errorf("%s: got %+v, want %+v", when, got, want)
	}
}

func TestProbesCountOnceTheyAreSettled(t *testing.T) {
	watching(t, never, ends(1, 1e6), func(t *testing.T, w *Watcher, line *delayLine) {
		line.run(never, 10*time.Second)
		expectTotals(t, w, "before the far end is made", Totals{})
		line.run(2*time.Second, 5*time.Second)
		line.run(never, 2*time.Second)
		expectTotals(t, w, "with two still out", Totals{5, 5, 10 * time.Second})
		w.Watch(ends(2, 1e6))
		line.run(patience+1, 2*time.Second)
		line.run(0, 4*time.Second)
		expectTotals(t, w, "with two lost and two late", Totals{13, 9, 10 * time.Second})

		w.Watch(ends(0, 0))
		if sent := line.run(0, time.Minute); len(sent)+len(w.Totals())+len(line.out) > 0 {
			t.Errorf("without ends, it sent %d, counts %v and awaits %d", len(sent), w.Totals(), len(line.out))
		}
	})
}

func TestALinksOwnDelayIsNoLoss(t *testing.T) {
	l := ends(1, 1e6)
	l.Nodes[0].Ends[0].Impairment.Delay = 5 * time.Second
	watching(t, 0, l, func(t *testing.T, w *Watcher, line *delayLine) {
		line.run(10*time.Second, 15*time.Second)
		expectTotals(t, w, "with ten still out", Totals{5, 5, 50 * time.Second})
	})
}

func TestALinkThatNeverWorkedShowsLoss(t *testing.T) {
	watching(t, never, ends(1, 1e6), func(t *testing.T, w *Watcher, line *delayLine) {
		line.run(never, grace+patience+5*time.Second)
		expectTotals(t, w, "after the grace", Totals{Sent: 5})
	})
}

func TestThinLinksAreProbedLess(t *testing.T) {
	watching(t, 0, ends(1, 8000), func(t *testing.T, _ *Watcher, line *delayLine) {
		const span = 5760 * time.Second
		if got := 2 * len(line.run(0, span)) * 144 * 8; got != 8000*5760/200 {
			t.Errorf("both ends' probes take %d bits of 8kbit in %v", got, span)
		}
	})
}

func TestManyEndsShareTheRouter(t *testing.T) {
	watching(t, never, ends(2000, 1e6), func(t *testing.T, _ *Watcher, line *delayLine) {
		sent := line.run(never, 10*time.Second)
		if len(sent) != 10*mostASecond || len(line.out) > mostOut/4 {
			t.Errorf("it sent %d in 10 s, and awaits %d", len(sent), len(line.out))
		}
		for i := range sent[50:] {
			if sent[i+50].Sub(sent[i]) < 20*time.Millisecond {
				t.Fatal("50 went in a burst")
			}
		}
	})
}

func TestPacket(t *testing.T) {
	got := hex.EncodeToString(packet(netip.MustParseAddr("198.18.0.4"), 0x1234, [8]byte{7: 1}))
	if want := "4500002400004000" + "0201ecac" + "c6120004c6120004" + "0000edca12340000" + "0000000000000001"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	rapid.Check(t, func(t *rapid.T) {
		random := rapid.SliceOfN(rapid.Byte(), 14, 14).Draw(t, "bytes")
		p := packet(netip.AddrFrom4([4]byte(random)), binary.BigEndian.Uint16(random[4:]), [8]byte(random[6:]))
		for _, part := range [][]byte{p[:ipSize], p[ipSize:]} {
			var sum uint32
			for i, b := range part {
				sum += uint32(b) << (8 - i%2*8)
			}
			if sum>>16+sum&0xffff != 0xffff {
				t.Fatalf("%x sums to %x", part, sum)
			}
		}
	})
}

func TestRouterThatCannotProbeCarriesOn(t *testing.T) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max})
	w := Open()
	if err := errors.Join(err, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)); err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if w.Watch(ends(1, 1e6)); len(w.Totals()) > 0 {
		t.Errorf("without sockets, it counts %v", w.Totals())
	}
}

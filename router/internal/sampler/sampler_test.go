package sampler

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/echo"
	"github.com/vns-router/vns/vpn"
)

const (
	start = 1_800_000_000
	full  = 625_000 // bytes in a step, at the guarantee
)

var (
	edge = tally.Key{VPN: tally.VPN{Name: "acme", ID: 7}, From: "a"}
	ab   = tally.Key{VPN: edge.VPN, Link: 1, From: "a", To: "b"}
	up   = Sight{State: Up, Sure: true, Edges: 2}
)

// A rig is the router of node a, with one virtual link.
type rig struct {
	Sampler
	now     time.Time
	counter qos.Counter
	probes  echo.Totals
	sights  map[tally.Key]Sight
}

func newRig(sights map[tally.Key]Sight) *rig {
	r := &rig{now: time.Unix(start, 0), sights: sights}
	r.counter = qos.Counter{Link: "a–b", VPN: "acme", Number: 1, Between: [2]string{"a", "b"}, Bandwidth: 1e6, Bytes: 1e9, Drops: 99}
	r.after(0, 0, 0)
	return r
}

func running() *rig { return newRig(map[tally.Key]Sight{edge: up, ab: {State: Up, Sure: true}}) }

func (r *rig) after(d time.Duration, bytes, drops uint64) {
	r.now, r.counter.Bytes, r.counter.Drops = r.now.Add(d), r.counter.Bytes+bytes, r.counter.Drops+drops
	r.Watch(r.now, r.sights)
	r.Take(r.now, Reading{
		Plan: &vpn.Plan{Network: vpn.Network{VPNs: []vpn.VPN{{Name: "acme", ID: 7}}}}, Counters: []qos.Counter{r.counter},
		Probes: map[echo.End]echo.Totals{{VPN: 7, Number: 1, Node: "a"}: r.probes},
	})
}

// stays lets steps pass in which k looks so.
func (r *rig) stays(k tally.Key, sight Sight, steps int) {
	r.sights[k] = sight
	r.Watch(r.now, r.sights)
	for range steps {
		r.after(Step, 0, 0)
	}
}

func (r *rig) ask(req *api.StepsRequest) tally.Sheet {
	req.Now, req.Unfinished = r.now.Unix(), true
	return tally.SheetOf(r.Steps(r.now, req).Tracks)
}

func (r *rig) sum(k tally.Key) tally.Tally { return r.ask(new(api.StepsRequest))[k].Sum() }

func equal[T any](t rapid.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// Readings are late, trees are made anew, the clocks differ, and the controller asks when it likes.
func TestEachByteIsCollectedOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, ahead := running(), rapid.Int64Range(-5000, 5000).Draw(t, "ahead")
		var want, got tally.Tally
		var cursor int64
		collect := func(unfinished bool) {
			now := r.now.Unix() + ahead
			answer := r.Steps(r.now, &api.StepsRequest{Now: now - rapid.Int64Range(0, 2).Draw(t, "delay"), Cursor: cursor, StepSeconds: tally.Coarse, Unfinished: unfinished})
			if cursor = answer.Cursor; unfinished && max(answer.Until-now, now-answer.Until) > 25 {
				t.Fatalf("at %d, its figures end at %d", now, answer.Until)
			}
			got = got.Plus(tally.SheetOf(answer.Tracks)[ab].Sum())
		}
		for range 60 {
			passed, bytes := Step*time.Duration(rapid.IntRange(1, 20).Draw(t, "steps")), rapid.Uint64Range(1, full).Draw(t, "bytes")
			if r.counter.Bytes > full && rapid.IntRange(0, 9).Draw(t, "reset") == 0 {
				r.counter.Bytes, r.counter.Drops = 0, 0
			}
			r.after(passed, bytes, 1)
			if want = want.Plus(tally.Tally{Measured: uint64(passed.Milliseconds()), Bytes: bytes, Drops: 1}); rapid.IntRange(0, 14).Draw(t, "asks") == 14 {
				collect(false)
			}
		}
		collect(true)
		equal(t, "collected", tally.Tally{Measured: got.Measured, Bytes: got.Bytes, Drops: got.Drops}, want)
	})
}

func TestWhatMissesAGuarantee(t *testing.T) {
	type step struct {
		bytes, drops, queued uint64
		woke                 bool
	}
	for name, c := range map[string]struct {
		steps   []step
		limited bool
		missed  uint64
	}{
		"light traffic that is caught queueing": {steps: slices.Repeat([]step{{full / 2, 0, 1, true}}, 5)},
		"a flood, with its start and end":       {steps: []step{{full / 4, 50, 900, true}, {full, 900, 900, false}, {full, 900, 900, false}, {full / 4, 50, 0, false}}},
		"one burst across two steps":            {steps: []step{{full / 9, 50, 900, true}, {full / 9, 50, 0, false}, {}}},
		"a class at its own limit":              {steps: slices.Repeat([]step{{full / 2, 90, 900, false}}, 5), limited: true},
		"a queue that stands":                   {steps: slices.Repeat([]step{{full / 2, 0, 9, false}}, 5), missed: 4},
		"a port that sends nothing":             {steps: slices.Repeat([]step{{0, 0, 9, false}}, 3), missed: 2},
		"drops that go on":                      {steps: slices.Repeat([]step{{full / 2, 3, 0, true}}, 5), missed: 3},
	} {
		for _, r := range []*rig{running(), newRig(nil)} { // the second is one that the virtual link crosses
			if c.limited {
				r.counter.Classes = []qos.ClassCounter{{Path: "bulk", Limit: 5e5}}
				r.after(Step, 0, 0)
			}
			for _, s := range c.steps {
				if r.counter.Queued = s.queued; s.woke {
					r.counter.Wakings++
				}
				for i := range r.counter.Classes {
					class := &r.counter.Classes[i]
					class.Bytes, class.Drops, class.Queued = class.Bytes+s.bytes, class.Drops+s.drops, s.queued
				}
				r.after(Step, s.bytes, s.drops)
			}
			equal(t, name, r.sum(ab).Missed, c.missed*5000)
			equal(t, "it counts the time", r.sum(ab).Measured > 0, r.sights != nil)
		}
	}
}

func TestASplitLinkThatLacksAPathIsUpAndMissesItsGuarantee(t *testing.T) {
	r := running()
	r.stays(ab, Sight{State: Up, Sure: true, Short: true}, 2)
	r.stays(ab, Sight{State: Up, Sure: true}, 1)
	sum := r.sum(ab)
	equal(t, "measured, down and missed", []uint64{sum.Measured, sum.Down, sum.Missed}, []uint64{15000, 0, 10000})
}

func TestASplitLinkAddsUpItsPaths(t *testing.T) {
	r := running()
	for step := range uint64(2) {
		var paths []qos.Counter
		for slot, strand := range []int{1, 2, 0} { // on one link, and the last stands by
			c := r.counter
			c.Slot, c.Strand, c.Bytes = uint16(1+slot), strand, 1+step*100*uint64(strand)
			paths = append(paths, c)
		}
		r.now = r.now.Add(Step)
		r.Watch(r.now, r.sights)
		r.Take(r.now, Reading{Plan: &vpn.Plan{Network: vpn.Network{VPNs: []vpn.VPN{{Name: "acme", ID: 7}}}}, Counters: paths})
	}
	equal(t, "bytes and guarantee", []uint64{r.sum(ab).Bytes, r.sum(ab).Guarantee}, []uint64{300, 2e6})
}

func TestOnlyFailuresCountAsDown(t *testing.T) {
	lacking, cut := Sight{State: Down, Edges: 2}, Sight{State: Down, Sure: true, Edges: 2}
	r := newRig(map[tally.Key]Sight{edge: lacking})
	expect := func(what string, measured, down, drill uint64) {
		t.Helper()
		got := r.sum(edge)
		equal(t, what, []uint64{got.Measured, got.Down, got.Drill}, []uint64{measured * 1000, down * 1000, drill * 1000})
	}
	r.stays(edge, lacking, 2)
	expect("coming up", 0, 0, 0)
	r.stays(edge, cut, 1)
	expect("a cut before it was ever seen up", 5, 5, 0)
	r.stays(edge, up, 1)
	r.stays(edge, lacking, 1)
	expect("a lost route", 15, 10, 0)
	r.stays(edge, Sight{State: Drill, Sure: true, Edges: 2}, 2)
	r.stays(edge, lacking, 1)
	r.stays(edge, up, 1)
	expect("a drill, and learning routes after it", 35, 10, 15)
	r.stays(edge, Sight{State: Down, Edges: 3}, 26)
	expect("a new site that never comes up", 165, 20, 15)
	r.after(time.Hour, 0, 0)
	expect("a pause", 165, 20, 15)
}

func TestProbesFindASilentFailure(t *testing.T) {
	r := running()
	r.probes = echo.Totals{Sent: 5, Answered: 5, RoundTrip: 10 * time.Millisecond}
	r.after(Step, 0, 0)
	r.after(Step, 0, 0)
	equal(t, "the latest round trip", tally.SheetOf(r.Latest(r.now, &api.LatestRequest{VpnId: 7, AgeMs: 1e6}).Tracks)[ab].Sum().RTT(), 2)
	r.probes.Sent += 5
	r.after(Step, 0, 0)
	equal(t, "down, and cut off", []uint64{r.sum(ab).Down, r.sum(edge).Down}, []uint64{5000, 5000})
	r.probes.Sent += 5
	r.stays(ab, Sight{State: Drill, Sure: true}, 1)
	equal(t, "loss outside drills", r.sum(ab).Loss(), 0.5)
}

func TestYoungVPNGetsNothingOfAnEarlierOne(t *testing.T) {
	r := running()
	r.after(Step, 1000, 0)
	equal(t, "latest", len(r.Latest(r.now, &api.LatestRequest{VpnId: 7, AgeMs: 1000}).Tracks), 0)
	r.after(Step, 1, 0)
	equal(t, "bytes", r.ask(&api.StepsRequest{AgesMs: map[uint32]int64{7: 6000}})[ab].Sum().Bytes, 1)
	equal(t, "another's", len(r.ask(&api.StepsRequest{VpnId: 8})), 0)
}

func TestCursorOfADaemonBeforeHidesNothing(t *testing.T) {
	r := running()
	r.after(Step, 7, 0)
	equal(t, "bytes", r.ask(&api.StepsRequest{Cursor: start + 3600})[ab].Sum().Bytes, 7)
}

func TestMemoryIsBounded(t *testing.T) {
	r := running()
	for i := range 4 * time.Hour / Step {
		r.counter.Classes = []qos.ClassCounter{{Path: (i / 3).String(), Reservation: true}}
		r.after(Step, full, 1)
	}
	equal(t, "tracks", len(r.tracks), 3)
	for i := range 500 {
		r.counter.Classes = append(r.counter.Classes, qos.ClassCounter{Path: strconv.Itoa(i), Delegate: "d"})
	}
	r.stays(edge, up, 6)
	equal(t, "tracks with many added classes", len(r.tracks), 2+tally.MostAdded)
	if size := len(r.tracks[ab].fine) + len(r.tracks[ab].coarse); size > 12<<10 {
		t.Errorf("one track has %d bytes", size)
	}
	equal(t, "fine steps", len(maps.Collect(r.ask(&api.StepsRequest{VirtualLink: 1, Since: r.now.Unix() - tally.FineKept})[ab].All)), 180)
	equal(t, "seconds kept", r.sum(ab).Measured, tally.CoarseKept*1000)
}

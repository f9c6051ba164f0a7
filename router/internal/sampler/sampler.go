// Package sampler turns a router's counters into figures over time. It is handed
// readings, and uses no kernel or clock.
package sampler

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/echo"
	"github.com/vns-router/vns/vpn"
)

// Step is the least time between readings.
const Step = tally.Fine * time.Second

const (
	// Readings that are further apart have a gap between them.
	longestSpread = 2 * time.Minute
	// What is new, or has had a drill, may take this long to come up.
	settling = 2 * time.Minute
	// The last probes stand for the latest for so many seconds, since a thin link has few.
	probesLast = 60
	// Fewer probes than this may all be lost by chance.
	tellingProbes = 3
)

// A State is that of a virtual link's direction, or of an edge.
type State uint8

// The states.
const (
	Up State = iota
	Down
	Drill
	starting
)

// A Sight is how a direction or an edge stands.
type Sight struct {
	State
	Sure  bool   // it is not so merely because something is still being set up
	Short bool   // it is up, but has lost some of its paths
	Edges uint64 // of an edge: how many its VPN has
}

// A Reading is the router's counters at one time.
type Reading struct {
	Plan     *vpn.Plan
	Counters []qos.Counter
	Probes   map[echo.End]echo.Totals
}

// A Sampler takes its times from a clock that never jumps. Only one goroutine may call Watch and Take.
type Sampler struct {
	looked  time.Time
	watched map[tally.Key]*watch
	read    time.Time
	shares  map[share]*meter
	probes  map[echo.End]echo.Totals

	mu     sync.Mutex
	tracks map[tally.Key]*track
	links  []*api.LinkLoad
	until  int64 // the end of the last step
	shift  int64 // from this clock to the controller's
}

// A watch adds up how something has stood since the last reading.
type watch struct {
	tally.Tally
	state   State
	short   bool
	drilled bool      // in the step before, whose last probes are given up in this one
	excused time.Time // until when only what is sure is believed
}

type track struct {
	coarse, fine   tally.Log
	latest, probes tally.Tally
	probed         int64
}

// Watch takes a sight of each edge on the router, and of each direction that starts there.
// It reports whether any is settling, and so should be looked at again soon.
func (s *Sampler) Watch(now time.Time, sights map[tally.Key]Sight) (unsettled bool) {
	passed, old := now.Sub(s.looked), s.watched
	s.looked, s.watched = now, make(map[tally.Key]*watch, len(sights))
	for k, sight := range sights {
		w := old[k]
		if w == nil || passed > longestSpread {
			w = &watch{state: starting}
		} else {
			w.pass(uint64(passed.Milliseconds()))
		}
		if w != old[k] || sight.Edges > w.Edges || sight.State == Drill && k.Link == 0 {
			w.excused = now.Add(settling)
		}
		if sight.Sure && sight.State != Drill {
			w.excused = time.Time{}
		}
		if sight.Sure || !now.Before(w.excused) {
			w.state, w.short = sight.State, sight.Short
		} else {
			unsettled = true
		}
		w.Edges, s.watched[k] = sight.Edges, w
	}
	return unsettled
}

func (w *watch) pass(ms uint64) {
	switch w.state {
	case starting:
		return
	case Down:
		w.Down += ms
	case Drill:
		w.Drill += ms
	case Up:
		if w.short {
			w.Missed += ms
		}
	}
	w.Measured += ms
}

// Take ends a step, or several if readings were left out. It follows a Watch of the same time.
func (s *Sampler) Take(now time.Time, r Reading) {
	passed := now.Sub(s.read)
	if s.read = now; passed > longestSpread {
		s.shares, s.probes = nil, nil
	}
	tallies, links := s.count(r, passed)
	answers := make(map[tally.Key]bool) // by edge: whether any of its virtual links is not down
	for k, w := range s.watched {
		if t, ok := tallies[k]; ok {
			end, edge := echo.End{VPN: k.ID, Number: k.Link, Node: k.From}, tally.Key{VPN: k.VPN, From: k.From}
			tallies[k] = withProbes(t, w, s.probes[end], r.Probes[end])
			answers[edge] = answers[edge] || t.Measured == 0 || tallies[k].Down < t.Measured
		}
	}
	for k, w := range s.watched {
		if answered, linked := answers[k]; k.Link == 0 && w.Measured > 0 {
			if w.Edges > 1 && linked && !answered { // whatever its routes say
				w.Down, w.Drill = w.Measured, 0
			}
			tallies[k] = w.Tally
		}
		w.Tally, w.drilled = tally.Tally{Edges: w.Edges}, w.Drill > 0
	}
	s.probes = r.Probes
	s.record(tally.Floor(now.Unix(), tally.Fine), tallies, links)
}

// withProbes completes the tally of a direction that starts here.
func withProbes(t tally.Tally, w *watch, before, after echo.Totals) tally.Tally {
	if w.Measured == 0 {
		return tally.Tally{}
	}
	t.Down, t.Drill = min(w.Down, t.Measured), min(w.Drill, t.Measured)
	t.Missed = max(t.Missed, min(w.Missed, t.Measured))
	if after.Sent < before.Sent || after.Answered < before.Answered || after.RoundTrip < before.RoundTrip {
		before = echo.Totals{}
	}
	if w.Drill > 0 || w.drilled {
		return t // its probes were lost on purpose
	}
	t.Sent, t.Answered, t.RoundTrip = after.Sent-before.Sent, after.Answered-before.Answered, uint64((after.RoundTrip - before.RoundTrip).Microseconds())
	if t.Sent >= tellingProbes && t.Answered == 0 && t.Down == 0 && t.Drops == 0 {
		t.Down = t.Measured // a failure that nothing else has noticed
	}
	return t
}

func (s *Sampler) record(until int64, tallies map[tally.Key]tally.Tally, links []*api.LinkLoad) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tracks == nil {
		s.tracks = make(map[tally.Key]*track)
	}
	since, aged := max(s.until, until-int64(longestSpread.Seconds())), tally.Floor(until, tally.Coarse) > tally.Floor(s.until, tally.Coarse)
	s.until, s.links = until, links
	for k, t := range tallies {
		if s.tracks[k] == nil && t != (tally.Tally{}) {
			s.tracks[k] = new(track)
		}
	}
	steps := uint64(max(until-since, tally.Fine) / tally.Fine)
	maps.DeleteFunc(s.tracks, func(k tally.Key, tr *track) bool {
		t, exists := tallies[k]
		for i := range steps {
			tr.latest = t.Part(i, steps)
			tr.fine = tr.fine.With(since+int64(i)*tally.Fine, tr.latest)
		}
		if t.Sent > 0 || until-tr.probed > probesLast {
			tr.probes, tr.probed = tally.Tally{Sent: t.Sent, Answered: t.Answered, RoundTrip: t.RoundTrip}, until
		}
		if aged {
			tr.age(tally.Floor(until, tally.Coarse))
		}
		return !exists && !k.Lasts() || len(tr.fine)+len(tr.coarse) == 0
	})
}

func (t *track) age(now int64) {
	old, fine := t.fine.Cut(now - tally.FineKept - tally.Coarse)
	_, coarse := t.coarse.Cut(now - tally.CoarseKept)
	t.coarse, t.fine = slices.Concat(coarse, tally.LogOf(old.Steps(0, now, tally.Coarse), 0)), fine
}

package simulate

import (
	"slices"
	"time"

	"github.com/vns-router/vns/internal/experiment"
)

// A tracker follows the route of a journey.
type tracker struct {
	journey
	route
	reported bool
	paths    []experiment.Path // the last is open
}

func (r *run) track(j journey) *tracker {
	i := slices.IndexFunc(r.trackers, func(t *tracker) bool { return t.journey == j })
	if i < 0 {
		i, r.trackers = len(r.trackers), append(r.trackers, &tracker{journey: j})
	}
	return r.trackers[i]
}

// retrace follows again the routes through nodes that have changed, or all.
func (r *run) retrace(all bool) {
	moved := all
	for _, t := range r.trackers {
		if all || slices.ContainsFunc(t.nodes, func(n *node) bool { return n.changedIn == r.round }) {
			was := t.route
			t.route = r.trace(t.journey)
			moved = moved || !t.equal(was)
			t.note(r.elapsed().Seconds())
		}
	}
	if r.round++; moved {
		r.share()
	}
}

func (t *tracker) note(now float64) {
	p := experiment.Path{VPN: t.vpn, Sites: t.sites, From: now, Nodes: t.names(), Reached: t.reached}
	if t.reached {
		p.Delay = experiment.Milliseconds(t.delay)
	}
	if n := len(t.paths); n > 0 && t.paths[n-1].From == now {
		t.paths = t.paths[:n-1]
	}
	if n := len(t.paths); n == 0 || t.paths[n-1].Delay != p.Delay || t.paths[n-1].Reached != p.Reached || !slices.Equal(t.paths[n-1].Nodes, p.Nodes) {
		t.paths = append(t.paths, p)
	}
}

// history returns the paths until the end.
func (t *tracker) history(end float64) []experiment.Path {
	paths := slices.DeleteFunc(t.paths, func(p experiment.Path) bool { return p.From >= end })
	for i := range slices.Backward(paths) {
		paths[i].Until, end = end, paths[i].From
	}
	return paths
}

func (r *run) startTraffic() {
	reported := make(map[journey]bool)
	for i, f := range r.Flows {
		j, series := journeyOf(f), &r.result.Series[i]
		// A result has one path between two sites, whatever the family.
		if sites := (journey{vpn: j.vpn, sites: j.sites}); !reported[sites] {
			reported[sites], r.track(j).reported = true, true
		}
		if f.Protocol == experiment.Ping {
			r.after(f.From, func() { r.ping(f, series) })
			continue
		}
		l := &load{Flow: f, series: series, there: r.track(j), back: r.track(j.back())}
		r.loads = append(r.loads, l)
		r.after(f.From, func() {
			l.running = true
			r.sharing.soon()
			r.step(l)
		})
	}
	r.retrace(true)
}

func (r *run) ping(f experiment.Flow, s *experiment.Series) {
	j, sent, i := journeyOf(f), r.elapsed(), len(s.Samples)
	s.Samples = append(s.Samples, experiment.Sample{At: sent.Seconds(), Span: f.Interval.Seconds(), Sent: 1})
	r.travel(j, func() {
		r.travel(j.back(), func() { s.Samples[i].Received, s.Samples[i].RTT = 1, experiment.Milliseconds(r.elapsed()-sent) })
	})
	if sent+f.Interval < f.Until {
		r.after(f.Interval, func() { r.ping(f, s) })
	}
}

func (r *run) step(l *load) {
	from := r.elapsed()
	if l.running = from < l.Until; !l.running {
		r.sharing.soon()
		return
	}
	r.after(min(r.Step, l.Until-from), func() {
		l.sample(from, r.elapsed())
		r.step(l)
	})
}

func (r *run) elapsed() time.Duration { return r.now - r.origin }

package experiment

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

const (
	// hiccup is the seconds for which samples may be missing from a window, or
	// packets from a site that counts as reachable.
	hiccup = 1.0

	notMeasured = "not measured"
)

// Judge gives r its verdicts. What was not measured meets no expectation.
func (e *Experiment) Judge(r *Result) {
	r.Verdicts, r.Passed = r.Verdicts[:0], len(r.Problems) == 0
	for _, x := range e.Expectations {
		s := r.Series[x.Flow]
		v := Verdict{Line: x.Line, Traffic: s.Traffic, VPN: s.VPN, From: x.From.Seconds(), Until: x.Until.Seconds(), Measure: x.Measure, Expected: x.Text, Measured: notMeasured}
		if x.Measure == Route {
			v.judgePath(x.Path, s, r.Paths)
		} else {
			v.judge(x, s.within(v.From, v.Until))
		}
		r.Verdicts, r.Passed = append(r.Verdicts, v), r.Passed && v.Met
	}
}

// within returns the samples that start in a window.
func (s Series) within(from, until float64) []Sample {
	find := func(at float64) int {
		i, _ := slices.BinarySearchFunc(s.Samples, at, func(s Sample, at float64) int { return cmp.Compare(s.At, at) })
		return i
	}
	return s.Samples[find(from):find(until)]
}

func covers(samples []Sample, from, until float64) bool {
	for _, s := range samples {
		if s.At-from > max(hiccup, s.Span) {
			return false
		}
		from = s.At + s.Span
	}
	return len(samples) > 0 && until-from <= hiccup
}

func (v *Verdict) judge(x Expectation, samples []Sample) {
	if v.Min = x.Min; x.Measure != Reachable && !math.IsInf(x.Max, 1) {
		v.Max = &x.Max
	}
	if !covers(samples, v.From, v.Until) {
		if len(samples) > 0 {
			v.Measured = "measured in part only"
		}
		return
	}
	arrived := slices.ContainsFunc(samples, Sample.arrived)
	if x.Measure == Reachable {
		v.Measured, v.Met = reachability(arrived), arrived == x.Reachable
		if outage := longestOutage(samples); arrived && outage > max(hiccup, samples[0].Span) {
			v.Measured, v.Met = "unreachable for "+Outage.Format(outage), false
		}
		return
	}
	if value, ok := x.Measure.of(samples, x.Statistic); ok {
		const slack = 1e-9 // for rounding
		v.Value, v.Measured, v.Met = &value, x.Measure.Format(value), value >= x.Min*(1-slack) && value <= x.Max*(1+slack)
	} else if !arrived {
		v.Measured = "no answer"
	}
}

// of returns a measure of some samples, if they have it.
func (m Measure) of(samples []Sample, statistic string) (value float64, ok bool) {
	var sum Sample
	var times []float64
	for _, s := range samples {
		sum.Span, sum.Sent, sum.Received, sum.Bytes, sum.RTT = sum.Span+s.Span, sum.Sent+s.Sent, sum.Received+s.Received, sum.Bytes+s.Bytes, sum.RTT+s.RTT
		if s.Received > 0 {
			times = append(times, s.RTT)
		}
	}
	switch {
	case len(samples) == 0 || m == RTT && times == nil || m == Loss && sum.Sent == 0:
		return 0, false
	case m == Loss:
		return 100 * float64(sum.Sent-sum.Received) / float64(sum.Sent), true
	case m == Throughput:
		return sum.throughput(), true
	case m == Outage:
		return longestOutage(samples), true
	case statistic == "mean":
		return sum.RTT / float64(len(times)), true
	}
	slices.Sort(times)
	rank := map[string]float64{"min": 0, "median": 0.5, "p95": 0.95, "p99": 0.99, "max": 1}[statistic]
	return times[max(0, int(math.Ceil(rank*float64(len(times))))-1)], true
}

func longestOutage(samples []Sample) (longest float64) {
	outage := 0.0
	for _, s := range samples {
		if outage += s.Span; s.arrived() {
			outage = 0
		}
		longest = max(longest, outage)
	}
	return math.Round(longest*1e6) / 1e6
}

func (v *Verdict) judgePath(want []string, s Series, paths []Path) {
	for _, p := range paths {
		if p.VPN != s.VPN || p.Sites != s.Sites || p.Until <= v.From || p.From >= v.Until {
			continue
		}
		if v.Measured, v.Met = p.text(), p.Reached && slices.Equal(p.Nodes, want); !v.Met {
			return
		}
	}
}

func (p Path) text() string {
	if !p.Reached {
		return pathText(append(slices.Clip(p.Nodes), "(no further)"))
	}
	return pathText(p.Nodes)
}

func pathText(nodes []string) string { return strings.Join(nodes, " → ") }

func reachability(reachable bool) string {
	if reachable {
		return "reachable"
	}
	return "unreachable"
}

// TimeRecoveries fills in r's convergence from its losses. It goes by a VPN's pings
// if there are any, since TCP stays away long after a path is back.
func (r *Result) TimeRecoveries() {
	for i, e := range r.Events {
		next := r.Duration
		if j := slices.IndexFunc(r.Events[i:], func(later Happening) bool { return later.Planned > e.Planned }); j >= 0 {
			next = max(e.At, r.Events[i+j].At)
		}
		for _, name := range r.VPNs {
			for _, protocol := range []Protocol{Ping, UDP, TCP} {
				if c, ok := r.recovery(name, protocol, e.At, next); ok {
					c.Event = i
					r.Convergence = append(r.Convergence, c)
					break
				}
			}
		}
	}
}

func (r *Result) recovery(vpn string, protocol Protocol, from, until float64) (c Convergence, measured bool) {
	c = Convergence{VPN: vpn, Settled: true}
	for _, s := range r.Series {
		if s.VPN != vpn || s.Protocol != protocol {
			continue
		}
		// What is under way when the next event comes is that one's loss.
		samples := s.within(from, max(from, until-min(hiccup, (until-from)/2)))
		for i, sample := range samples {
			if measured = true; !sample.arrived() {
				c.Seconds, c.Settled = max(c.Seconds, math.Round((sample.At+sample.Span-from)*1e3)/1e3), c.Settled && i < len(samples)-1
			}
		}
	}
	return c, measured
}

// Package tally is the arithmetic of figures over time: what routers sample, what
// the controller keeps of it, and the series and reports that come of that. It is pure.
package tally

import "math"

// A Tally is what was counted in some time. Two add up in any order, whether they are
// of different times or of different routers on one path. Times are in milliseconds.
type Tally struct {
	// Only the sender's router counts these.
	Measured  uint64
	Bytes     uint64
	Guarantee uint64 // the largest, in bits a second
	Peak      uint64 // the highest rate of any sample
	Sent      uint64 // probes
	Answered  uint64
	RoundTrip uint64 // of all that were answered, in microseconds
	Down      uint64 // or, of an edge, cut off from a site
	Drill     uint64 // down, but on purpose
	Edges     uint64 // of an edge: how many the VPN had, at most

	// Every router on the path counts these.
	Drops  uint64
	Missed uint64 // up, but short of its guarantee
}

// fields has them in the order in which they are stored. New ones go last.
func (t *Tally) fields() [12]*uint64 {
	return [...]*uint64{&t.Measured, &t.Bytes, &t.Guarantee, &t.Peak, &t.Sent, &t.Answered, &t.RoundTrip, &t.Down, &t.Drill, &t.Edges, &t.Drops, &t.Missed}
}

// Plus returns the tally of both.
func (t Tally) Plus(u Tally) Tally { return t.combine(u, func(a, b uint64) uint64 { return a + b }) }

// Part returns the ith of n parts that add up to t.
func (t Tally) Part(i, n uint64) Tally {
	return t.combine(t, func(all, _ uint64) uint64 { return all*(i+1)/n - all*i/n })
}

func (t Tally) combine(u Tally, sum func(a, b uint64) uint64) (out Tally) {
	a, b := t.fields(), u.fields()
	for i, field := range out.fields() {
		*field = sum(*a[i], *b[i])
	}
	out.Guarantee, out.Peak, out.Edges = max(t.Guarantee, u.Guarantee), max(t.Peak, u.Peak), max(t.Edges, u.Edges)
	return out
}

// Unmeasured stands in the API for a figure that there is none of.
const Unmeasured = -1

// ratio keeps only the digits that mean something, since JSON would spell out all.
func ratio(part, all uint64, scale float64, decimals int) float64 {
	if all == 0 {
		return Unmeasured
	}
	return math.Round(float64(part)*scale/float64(all)*math.Pow10(decimals)) / math.Pow10(decimals)
}

// Rate is in bits a second.
func (t Tally) Rate() float64 { return ratio(t.Bytes, t.Measured, 8000, 0) }

// DropRate is in packets a second.
func (t Tally) DropRate() float64 { return ratio(t.Drops, t.Measured, 1000, 5) }

// RTT is the mean round trip, in milliseconds.
func (t Tally) RTT() float64 { return ratio(t.RoundTrip, t.Answered, 0.001, 3) }

// Loss is the share of probes that got no answer.
func (t Tally) Loss() float64 { return ratio(less(t.Sent, t.Answered), t.Sent, 1, 7) }

// level gives one of t's figures that is no sum.
func (t Tally) level(n uint64) float64 { return ratio(n, min(t.Measured, 1), 1, 0) }

// shareWithout is the share of the time outside drills that is left without lost.
func (t Tally) shareWithout(lost uint64) float64 {
	owed := less(t.Measured, t.Drill)
	return ratio(less(owed, lost), owed, 1, 9)
}

func less(a, b uint64) uint64 { return a - min(a, b) }

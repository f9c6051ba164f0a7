package bfd

import (
	"math"
	"time"
)

// Each failure adds 1 to a penalty that decays. So a link is held down from about
// the fourth failure in quick succession, until 6 to 15 seconds after the last.
const (
	halfLife    = 6 * time.Second
	holdAbove   = 3
	useBelow    = 1.5
	mostPenalty = 8
)

type damping struct {
	penalty   float64
	failedAt  time.Time
	heldUntil time.Time
}

func (d *damping) fail(now time.Time) {
	d.penalty = min(d.penalty*math.Exp2(-now.Sub(d.failedAt).Seconds()/halfLife.Seconds())+1, mostPenalty)
	if d.failedAt = now; d.penalty > holdAbove || d.holds(now) {
		d.heldUntil = now.Add(time.Duration(float64(halfLife) * math.Log2(d.penalty/useBelow)))
	}
}

func (d *damping) holds(now time.Time) bool {
	return now.Before(d.heldUntil)
}

package bgp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"
)

// A ration lets one VPN's prefixes out at its rate.
type ration struct {
	bucket  *rate.Limiter
	out     map[netip.Prefix]bool
	waiting []netip.Prefix // longest first, so that one which flaps starves no other
}

func newRation(perMinute int) *ration {
	return &ration{bucket: rate.NewLimiter(rate.Limit(perMinute)/60, perMinute)}
}

func (r *ration) setRate(now time.Time, perMinute int) {
	r.bucket.SetLimitAt(now, rate.Limit(perMinute)/60)
	r.bucket.SetBurstAt(now, perMinute)
}

// want withdraws all else at once.
func (r *ration) want(prefixes []netip.Prefix) {
	place := make(map[netip.Prefix]int)
	for i, p := range r.waiting {
		place[p] = i - len(r.waiting) // before the new ones, at 0
	}
	was := r.out
	r.out, r.waiting = make(map[netip.Prefix]bool), nil
	for _, p := range prefixes {
		if was[p] {
			r.out[p] = true
		} else {
			r.waiting = append(r.waiting, p)
		}
	}
	slices.SortStableFunc(r.waiting, func(a, b netip.Prefix) int { return cmp.Compare(place[a], place[b]) })
}

// release lets out what it may, and returns how long the next must wait, or 0. A prefix
// that nobody hears now is free: it will be among a new session's first routes.
func (r *ration) release(now time.Time, isHeard func(netip.Prefix) bool) time.Duration {
	r.waiting = slices.DeleteFunc(r.waiting, func(p netip.Prefix) bool {
		if isHeard(p) && !r.bucket.AllowN(now, 1) {
			return false
		}
		r.out[p] = true
		return true
	})
	if len(r.waiting) == 0 {
		return 0
	}
	return time.Millisecond + time.Duration((1-r.bucket.TokensAt(now))/float64(r.bucket.Limit())*float64(time.Second))
}

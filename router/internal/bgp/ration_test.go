package bgp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestRationKeepsItsRateAndStarvesNothing(t *testing.T) {
	heard := func(netip.Prefix) bool { return true }
	rapid.Check(t, func(t *rapid.T) {
		perMinute, start := rapid.IntRange(1, 8).Draw(t, "rate"), time.Unix(0, 0)
		r, now, sent := newRation(perMinute), start, 0
		all := hosts("198.51.100.0", 6)
		steady := all[5].prefix
		for range 100 {
			var wanted []netip.Prefix
			for _, u := range all {
				if u.prefix == steady || rapid.Bool().Draw(t, "wanted") {
					wanted = append(wanted, u.prefix)
				}
			}
			r.want(wanted)
			before := len(r.out)
			wait := r.release(now, heard)
			sent += len(r.out) - before
			for p := range r.out {
				if !slices.Contains(wanted, p) {
					t.Fatalf("%s is not withdrawn", p)
				}
			}
			if allowed := float64(perMinute) * (1.001 + now.Sub(start).Minutes()); float64(sent) > allowed {
				t.Fatalf("%d announcements after %v", sent, now.Sub(start))
			} else if sent >= len(all) && !r.out[steady] {
				t.Fatalf("%d others went before one that has waited from the start", sent)
			}
			if before = len(r.out); wait > 0 && rapid.Bool().Draw(t, "wait") {
				now = now.Add(wait)
				if r.release(now, heard); len(r.out) != before+1 {
					t.Fatalf("%d went after the wait", len(r.out)-before)
				}
				sent++
			}
		}
		if r.release(now, func(netip.Prefix) bool { return false }); len(r.waiting) > 0 {
			t.Fatal("a new session would not get all")
		}
	})
}

package rip

import (
	"slices"
	"testing"
	"time"
)

func gaps(packets []sent) (gaps []time.Duration) {
	for i := 1; i < len(packets); i++ {
		gaps = append(gaps, packets[i].at.Sub(packets[i-1].at))
	}
	return gaps
}

func TestRegularUpdatesAreJittered(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	r.wait(time.Hour)
	g := gaps(r.take(commandResponse))
	if lo, hi := slices.Min(g), slices.Max(g); lo < 25*time.Second || hi > 35*time.Second || hi-lo < 8*time.Second {
		t.Errorf("updates are %v to %v apart, want a spread over 25s to 35s", lo, hi)
	}
}

func TestTriggeredUpdatesAreHeldAndMerged(t *testing.T) {
	r := quietRouter(t, oneLink, subnet(0))
	r.configure(oneLink, subnet(0), netA)
	r.wantSent("1: 10.1.0.0/16=1")
	r.configure(oneLink, subnet(0), netA, netB)
	r.configure(oneLink, subnet(0), netA, netB, netC)
	r.wait(time.Second - 1)
	r.wantSent()
	r.wait(time.Second)
	r.wantSent("1: 10.2.0.0/16=1 10.3.0.0/16=1")
	r.wait(5 * time.Second)
	r.wantSent()
}

func TestRegularUpdateStandsInForTriggered(t *testing.T) {
	r := quietRouter(t, oneLink)
	r.wait(r.updateAt.Sub(r.now) - time.Millisecond)
	r.configure(oneLink, netA)
	r.configure(oneLink, netA, netB)
	r.wait(10 * time.Second)
	r.wantSent("1: 10.1.0.0/16=1", "1: 10.1.0.0/16=1 10.2.0.0/16=1")
}

func TestRepairsSkipTheHoldButCannotFlood(t *testing.T) {
	r := quietRouter(t, oneLink)
	r.offer(1, netA, 1)
	r.wantSent("1: 10.1.0.0/16=16")
	for i := range repairBurst {
		r.offer(1, netA, []uint32{infinity, 1}[i%2])
		r.wantSent("1: 10.1.0.0/16=16")
	}
	r.offer(1, netA, infinity)
	r.wantSent()
	r.wait(maxHold)
	r.wantSent("1: 10.1.0.0/16=16")
}

package ipsec

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Run agrees keys whenever a tunnel needs them, and removes the ones that they
// replace, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var offers sync.WaitGroup
	defer offers.Wait()
	for {
		batches, next := k.plan(time.Now())
		for _, batch := range batches {
			offers.Go(func() { k.offer(ctx, batch) })
		}
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
		case <-time.After(time.Until(next)):
		}
	}
}

// plan removes the SAs that have expired. It returns the tunnels to offer keys
// for, by far router, and when there will next be something to do.
func (k *Keeper) plan(now time.Time) (batches map[string][]*tunnel, next time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()

	batches, next = make(map[string][]*tunnel), now.Add(time.Hour)
	sizes := make(map[string]int) // in pairs of SAs
	isDue := func(at time.Time) bool {
		if at.After(now) && at.Before(next) {
			next = at
		}
		return !at.After(now)
	}
	for _, t := range k.tunnels {
		t.sas = slices.DeleteFunc(t.sas, func(s *sa) bool {
			if s.expires.IsZero() || !isDue(s.expires) {
				return false
			}
			if err := k.deleteSA(t, s); err != nil {
				slog.Warn("an old key stays in the kernel", "vpn", t.name.VPN, "err", err)
			}
			return true
		})
		if far := t.far.Name; !k.calling[far] && isDue(t.due()) && sizes[far] < maxBatch && (k.mayCall(t, now) || isDue(now.Add(retagInterval))) {
			batches[far], sizes[far] = append(batches[far], t), sizes[far]+1+len(t.wanted.list())
		}
	}
	for far := range batches {
		k.calling[far] = true
	}
	return batches, next
}

// mayCall holds back only a tunnel that is due for its tags alone.
func (k *Keeper) mayCall(t *tunnel, now time.Time) bool {
	if t.keyed.IsZero() || t.agreed == t.wanted || t.lacks6() || !now.Before(t.keyed.Add(t.rekey)) {
		return true
	}
	if k.retags == nil {
		k.retags = make(map[uint16]*rate.Limiter)
	}
	if k.retags[t.name.ID] == nil {
		k.retags[t.name.ID] = rate.NewLimiter(rate.Every(retagInterval), retagBurst)
	}
	return k.retags[t.name.ID].AllowN(now, 1)
}

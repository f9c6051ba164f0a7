package ipsec

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// auditInterval is how long a lost SA can go unnoticed.
const auditInterval = 10 * time.Second

// Run agrees keys whenever a tunnel needs them, and removes the ones that they
// replace, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var offers sync.WaitGroup
	defer offers.Wait()
	audits := time.NewTicker(auditInterval)
	defer audits.Stop()
	for {
		batches, next := k.plan(time.Now())
		for _, batch := range batches {
			offers.Go(func() { k.offer(ctx, batch) })
		}
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
		case <-audits.C:
			k.audit()
		case <-time.After(time.Until(next)):
		}
	}
}

// audit looks for SAs and policies that have gone from the kernel. Another IPsec
// daemon may flush them all when it starts or stops.
func (k *Keeper) audit() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.tunnels) == 0 {
		return // before the first plan, every SA would seem a stray
	}
	if err := k.reconcile(time.Now()); err != nil {
		slog.Warn("checking the kernel's keys", "err", err)
	}
}

// plan removes the SAs that have expired. It returns the tunnels to offer keys
// for, by far router, and when there will next be something to do.
func (k *Keeper) plan(now time.Time) (batches map[string][]*tunnel, next time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()

	batches, next = make(map[string][]*tunnel), now.Add(time.Hour)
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
		if far := t.far.Name; !k.calling[far] && isDue(t.due()) && len(batches[far]) < maxBatch {
			batches[far] = append(batches[far], t)
		}
	}
	for far := range batches {
		k.calling[far] = true
	}
	return batches, next
}

package wireguard

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/vpn"
)

// A call is one kind of offer to one router. Each has its own turns, so that no new
// tunnel or reservation waits for a rekey over a path that is down.
type call struct {
	far vpn.Router
	why reason
}

// Run agrees keys whenever a tunnel needs them, and removes the lanes that they
// replace, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var offers sync.WaitGroup
	defer offers.Wait()
	for {
		k.mu.Lock()
		turn := turn{now: time.Now()}
		k.expire(&turn)
		batches := k.batches(&turn)
		k.mu.Unlock()

		for c, batch := range batches {
			offers.Go(func() {
				k.offer(ctx, c.far, batch)
				k.mu.Lock()
				defer k.mu.Unlock()
				delete(k.calling, c)
				k.poke()
			})
		}
		var next <-chan time.Time
		if !turn.next.IsZero() {
			next = time.After(time.Until(turn.next))
		}
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
		case <-next:
		}
	}
}

// A turn notes the first of the times that it is asked about which is still to come.
type turn struct{ now, next time.Time }

func (t *turn) isDue(at time.Time) bool {
	if at.After(t.now) && (t.next.IsZero() || at.Before(t.next)) {
		t.next = at
	}
	return !at.After(t.now)
}

func (k *Keeper) expire(turn *turn) {
	var names []string
	for _, t := range k.tunnels {
		t.lanes = slices.DeleteFunc(t.lanes, func(l *lane) bool {
			isOver := !l.expires.IsZero() && turn.isDue(l.expires)
			if isOver {
				names = append(names, l.name)
			}
			return isOver
		})
	}
	if names == nil {
		return
	}
	if err := errors.Join(k.host.Remove(names...), k.filter(unsaid)); err != nil {
		slog.Warn("old keys stay in the kernel", "err", err)
	}
}

// batches returns the tunnels to offer keys for.
func (k *Keeper) batches(turn *turn) map[call][]*tunnel {
	batches := make(map[call][]*tunnel)
	sizes := make(map[call]int) // in lanes
	for _, t := range k.tunnels {
		at, why := t.due()
		c := call{t.far, why}
		if t.isBusy || k.calling[c] || !turn.isDue(at) || sizes[c] >= maxBatch {
			continue
		}
		if why != toRetag || k.mayRetag(t.name.ID, turn.now) || turn.isDue(turn.now.Add(retagInterval)) {
			batches[c], sizes[c] = append(batches[c], t), sizes[c]+len(t.wanted.list())
		}
	}
	for c := range batches {
		k.calling[c] = true
	}
	return batches
}

func (k *Keeper) mayRetag(id uint16, now time.Time) bool {
	if k.retags[id] == nil {
		k.retags[id] = rate.NewLimiter(rate.Every(retagInterval), retagBurst)
	}
	return k.retags[id].AllowN(now, 1)
}

package classes

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/vpn"
)

const (
	sendTimeout = 10 * time.Second
	firstRetry  = 100 * time.Millisecond
	lastRetry   = 2 * time.Second

	// For a receiver that has lost its disk, and for a sender that has.
	refresh  = 30 * time.Second
	copyLife = 10 * time.Minute

	// Copies use the control share, which all VPNs depend on. One VPN can send this many
	// classes a second to a router, which is about 30 kbit once compressed.
	classesPerSecond = 250
	classesAtOnce    = 5000
)

// A Copy is all that one router's nodes of a VPN have added to the virtual links that
// cross another router. It replaces the one before.
type Copy struct {
	VPN   string    `json:"vpn"`
	ID    uint16    `json:"id"`
	Added class.Set `json:"added,omitempty"`
}

// Take returns once a router's copy is in force here.
func (k *Keeper) Take(ctx context.Context, from string, c Copy) error {
	a := k.account(c.ID, c.VPN)
	if a == nil && len(c.Added) == 0 && k.hasPlan() {
		return nil
	} else if a == nil {
		return fmt.Errorf("vpn %q does not cross this router yet", c.VPN)
	}
	a.mu.Lock()
	known := a.part.fromNodesOf(from, c)
	if len(known.Added)+len(a.copies[from].Added) > 0 && !reflect.DeepEqual(known, a.copies[from]) {
		if a.copies[from] = known; len(known.Added) == 0 {
			delete(a.copies, from)
		}
		a.changed()
	}
	a.renew(from)
	serial := a.serial
	a.mu.Unlock()
	if len(known.Added) < len(c.Added) {
		return fmt.Errorf("not all of those virtual links from router %s cross this one yet", from)
	}
	return a.await(ctx, serial)
}

// renew gives a router's copy another life. It needs mu held.
func (a *account) renew(router string) {
	if a.expiries[router] != nil {
		a.expiries[router].Reset(copyLife)
		return
	}
	a.expiries[router] = time.AfterFunc(copyLife, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if _, held := a.copies[router]; held && a.ctx.Err() == nil {
			delete(a.copies, router)
			a.changed()
		}
	})
}

func (k *Keeper) hasPlan() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.accounts != nil
}

// fromNodesOf keeps only what a router can speak for.
func (p *part) fromNodesOf(router string, c Copy) Copy {
	c.Added = maps.Clone(c.Added)
	maps.DeleteFunc(c.Added, func(node string, _ []class.Added) bool { return p.senders[node] != router })
	return c
}

// parcels returns what each crossed router must have. It needs mu held.
func (a *account) parcels() map[string]class.Set {
	parcels := make(map[string]class.Set)
	for node, d := range a.desks {
		for _, c := range d.book.Added {
			links := make(map[string][]uint16)
			for _, number := range c.Links {
				for _, router := range a.part.crossed[node][number] {
					links[router] = slices.Compact(append(links[router], number))
				}
			}
			if c.Order = nil; d.book.VPN.Encryption != vpn.Unencrypted {
				c.Match = nil // the core learns nothing of the cleartext
			}
			for router, numbers := range links {
				if parcels[router] == nil {
					parcels[router] = make(class.Set)
				}
				c.Links = numbers
				parcels[router][node] = append(parcels[router][node], c)
			}
		}
	}
	return parcels
}

// A courier keeps one router's copy up to date. The account's mu guards it.
type courier struct {
	wake      chan struct{}
	parcel    class.Set
	serial    uint64 // of the parcel; 0 before the first
	arrived   bool   // an equal parcel has
	delivered uint64 // the last serial that is in force there
}

// hire needs mu held.
func (a *account) hire(router string) {
	if a.couriers[router] == nil {
		c := &courier{wake: make(chan struct{}, 1)}
		a.couriers[router] = c
		a.keeper.running.Go(func() { a.deliver(router, c) })
	}
}

func (c *courier) load(parcel class.Set, serial uint64) {
	c.arrived = c.arrived && reflect.DeepEqual(parcel, c.parcel)
	if c.parcel, c.serial = parcel, serial; c.arrived {
		c.delivered = serial
	} else {
		ring(c.wake)
	}
}

// deliver returns once the router has nothing, or has left the network.
func (a *account) deliver(router string, c *courier) {
	budget := rate.NewLimiter(classesPerSecond, classesAtOnce)
	for pause, again := firstRetry, (<-chan time.Time)(nil); ; {
		select {
		case <-a.ctx.Done():
			return
		case <-c.wake:
		case <-again:
		}
		a.mu.Lock()
		parcel, serial := c.parcel, c.serial
		to, exists := a.part.routers[router]
		a.mu.Unlock()

		var err error
		if exists {
			ctx, cancel := context.WithTimeout(a.ctx, sendTimeout)
			err = a.keeper.router.Send(ctx, to, Copy{a.name, a.id, parcel})
			cancel()
		}
		if a.settle(router, c, parcel, serial, err) {
			return
		}
		if err == nil {
			pause, again = firstRetry, time.After(refresh)
		} else {
			pause, again = min(2*pause, lastRetry), time.After(pause)
		}
		size := 1
		for _, added := range parcel {
			size += len(added)
		}
		if err == nil && budget.WaitN(a.ctx, min(size, classesAtOnce)) != nil {
			return
		}
	}
}

// settle notes how a delivery went, and reports whether it was the last.
func (a *account) settle(router string, c *courier, parcel class.Set, serial uint64, err error) (last bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err != nil {
		return false
	}
	if c.delivered, c.arrived = max(c.delivered, serial), reflect.DeepEqual(parcel, c.parcel); c.arrived {
		c.delivered = c.serial
	}
	if last = c.arrived && parcel == nil && c.serial == a.serial; last {
		delete(a.couriers, router)
		ring(a.wake)
	} else if c.arrived && parcel == nil {
		c.arrived = false // the next load wakes it
	}
	return last
}

package wireguard

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/vpn"
)

// handshakePatience allows for one that is lost, and sent again five seconds later. After
// that the path is down, and there are no packets to lose.
const handshakePatience = 7 * time.Second

// An agreement takes six messages, and covers a batch of tunnels:
//
//	→ the caller's tags, and the lanes that it has
//	← the answerer's, and its ends of the new lanes
//	→ the caller's ends; it can receive on them
//	← so can the answerer
//	→ WireGuard has shaken hands, and the caller sends on them
//	← so does the answerer
type agreement struct {
	*Keeper
	*session
	items []*item
}

// offer asks the far router for the keys that tunnels need.
func (k *Keeper) offer(ctx context.Context, far vpn.Router, tunnels []*tunnel) {
	ctx, cancel := context.WithTimeout(ctx, agreementTimeout)
	defer cancel()
	a, start := &agreement{Keeper: k}, time.Now()

	// The tunnels are claimed only afterwards: a router that comes back must find them free.
	conn, err := k.dial(ctx, far)
	k.mu.Lock()
	for _, t := range tunnels {
		if twin := k.tunnels[t.name.reverse()]; twin != nil && twin.isBusy { // both edges are here
			a.items = append(a.items, &item{tunnel: t, err: errBusy})
		} else {
			a.items = append(a.items, claim(t, time.Now()))
		}
	}
	k.mu.Unlock()
	if err == nil {
		a.session = newSession(ctx, conn)
		defer a.End()
		err = a.call(ctx)
	}
	a.finish(err, func(it *item) { it.failed(start, time.Now(), it.err) })
}

func (a *agreement) call(ctx context.Context) error {
	if err := a.trade(); err != nil {
		return err
	}
	a.each(a.build)
	a.admit()
	a.each(a.join)
	if err := a.trade(); err != nil {
		return err
	}
	a.each(a.greet)
	defer a.visit(func(it *item) {
		if it.isWorking && a.tunnels[it.name] == it.tunnel {
			_ = a.hush(it) // or else the next Apply does
		}
	})
	a.awaitHandshakes(ctx)
	a.each(a.use)
	return a.trade()
}

// Answer agrees keys over conn, and closes it. The handshake must be complete,
// and must have proved that the far end is the named router. It gets keys only
// for the tunnels that the plan says end there.
func (k *Keeper) Answer(ctx context.Context, router string, conn *tls.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, agreementTimeout)
	defer cancel()
	a := &agreement{Keeper: k, session: newSession(ctx, conn)}
	defer a.End()
	offers, err := a.Read()
	if err != nil {
		return err
	}

	k.mu.Lock()
	for _, o := range offers {
		it := &item{tunnel: &tunnel{name: o.reverse()}, err: errNotPlanned}
		if t := k.tunnels[o.reverse()]; t != nil && t.far.Name == router && o.Refused == "" {
			it = claim(t, time.Now())
		}
		it.far, a.items = o, append(a.items, it)
	}
	k.mu.Unlock()

	err = a.answer(ctx)
	a.finish(err, func(*item) {}) // it is for the caller to try again
	return err
}

func (a *agreement) answer(ctx context.Context) error {
	a.each(a.build)
	a.admit()
	if err := a.trade(); err != nil {
		return err
	}
	a.each(a.join)
	// Waiting alongside the caller keeps a path that is down from costing twice the time.
	patience, cancel := context.WithTimeout(ctx, handshakePatience+time.Second)
	defer cancel()
	if err := a.trade(); err != nil {
		return err
	}
	a.awaitHandshakes(patience)
	a.each(a.use)
	return a.Write(a.entries())
}

// trade tells the far end how each item stands, and takes in its reply.
func (a *agreement) trade() error {
	if err := a.Write(a.entries()); err != nil {
		return err
	}
	replies, err := a.Read()
	if err != nil {
		return err
	}
	if len(replies) != len(a.items) {
		return fmt.Errorf("got %d replies for %d tunnels", len(replies), len(a.items))
	}
	for i, it := range a.items {
		switch it.far = replies[i]; {
		case it.far.Refused == "" || it.err != nil:
		case it.far.Refused == errBusy.Error():
			it.err = errBusy
		default:
			it.err = fmt.Errorf("the far router refused: %s", it.far.Refused)
		}
	}
	return nil
}

func (a *agreement) entries() (entries []entry) {
	for _, it := range a.items {
		if it.err != nil {
			it.own = entry{tunnelName: it.name, Refused: it.err.Error()}
		}
		entries = append(entries, it.own)
	}
	return entries
}

// visit takes the lock for one item at a time, since devices are slow to make.
func (a *agreement) visit(f func(*item)) {
	for _, it := range a.items {
		a.mu.Lock()
		f(it)
		a.mu.Unlock()
	}
}

// each takes one step for the items that are still in the running.
func (a *agreement) each(step func(*item) error) {
	a.visit(func(it *item) {
		if it.err == nil && a.tunnels[it.name] != it.tunnel {
			it.err = errNotPlanned // any more
		}
		if it.err == nil {
			it.err = step(it)
		}
	})
}

// admit opens the ports of all the new lanes at once.
func (a *agreement) admit() {
	filter := sync.OnceValue(func() error { return a.filter(unsaid) })
	a.each(func(*item) error { return filter() })
}

func (a *agreement) awaitHandshakes(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, handshakePatience)
	defer cancel()
	var silent []*lane
	for _, it := range a.items {
		if it.err == nil && it.isWorking {
			silent = append(silent, it.fresh...)
		}
	}
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		silent = slices.DeleteFunc(silent, func(l *lane) bool {
			s, err := a.host.Read(l.name)
			return err != nil || len(s.Peers) == 0 || !s.Peers[0].Handshake.IsZero()
		})
		if len(silent) == 0 {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// finish ends the agreement, and shows failed each item that has. err is a failure of the whole.
func (a *agreement) finish(err error, failed func(*item)) {
	a.visit(func(it *item) {
		if it.err == nil {
			it.err = err
		}
		if !it.claimed.IsZero() {
			it.release(time.Now())
		}
		if it.err != nil {
			failed(it)
		} else {
			slog.Debug("agreed keys", "vpn", it.name.VPN, "node", it.name.From, "peer", it.name.To)
		}
	})
	a.poke()
}

package ipsec

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/vns-router/vns/vpn"
)

// An agreement takes four messages, and covers a batch of tunnels:
//
//	→ the caller's inbound SPIs
//	← the answerer's; it has installed both SAs
//	→ the caller has too, and sends with the new one
//	← so does the answerer
//
// Neither end sends with an SA before the other can receive with it.
type agreement struct {
	*Keeper
	*session
	start time.Time
	items []item
}

// An item is one tunnel's part in an agreement. Once it has an error, the
// remaining steps pass it over.
type item struct {
	*tunnel
	in, out sa
	err     error
	risked  bool // the far end may have been told to use its SAs
	sending bool // this end has switched to them
}

var errNotPlanned = errors.New("the plan has no such tunnel between these routers")

// offer asks the far router of tunnels, which is the same for all, for new keys.
func (k *Keeper) offer(ctx context.Context, tunnels []*tunnel) {
	ctx, cancel := context.WithTimeout(ctx, agreementTimeout)
	defer cancel()
	a := &agreement{Keeper: k, start: time.Now()}
	k.mu.Lock()
	far := tunnels[0].far
	k.mu.Unlock()
	for _, t := range tunnels {
		a.items = append(a.items, item{tunnel: t, in: sa{inbound: true, spi: newSPI()}})
	}

	a.finish(a.call(ctx, far))

	k.mu.Lock()
	defer k.mu.Unlock()
	for _, it := range a.items {
		if it.err != nil {
			it.failed(a.start, time.Now(), it.err)
		}
	}
	delete(k.calling, far.Name)
	k.poke()
}

func (a *agreement) call(ctx context.Context, far vpn.Router) error {
	conn, err := a.dial(ctx, far)
	if err != nil {
		return err
	}
	a.session = newSession(ctx, conn)
	defer a.close()

	if err := a.trade(); err != nil {
		return err
	}
	a.each(a.install)
	a.each(a.use)
	return a.trade()
}

// Answer agrees keys over conn, and closes it. The handshake must be complete,
// and must have proved that the far end is the named router. It gets keys only
// for the tunnels that the plan says end there.
func (k *Keeper) Answer(ctx context.Context, router string, conn *tls.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, agreementTimeout)
	defer cancel()
	a := &agreement{Keeper: k, session: newSession(ctx, conn), start: time.Now()}
	defer a.close()
	offers, err := a.read()
	if err != nil {
		return err
	}

	k.mu.Lock()
	for _, o := range offers {
		it := item{tunnel: k.tunnels[o.reverse()], in: sa{inbound: true, spi: newSPI()}, out: sa{spi: o.SPI}}
		if it.tunnel == nil || it.far.Name != router {
			it = item{tunnel: &tunnel{name: o.reverse()}, err: errNotPlanned}
		}
		a.items = append(a.items, it)
	}
	k.mu.Unlock()

	a.each(a.install)
	if err = a.trade(); err == nil {
		a.each(a.use)
		err = a.write(a.entries())
	}
	a.finish(err)
	k.poke()
	return err
}

// trade tells the far end how each item stands, and takes in its reply.
func (a *agreement) trade() error {
	if err := a.write(a.entries()); err != nil {
		return err
	}
	replies, err := a.read()
	if err != nil {
		return err
	}
	if len(replies) != len(a.items) {
		return fmt.Errorf("got %d replies for %d tunnels", len(replies), len(a.items))
	}
	for i, r := range replies {
		it := &a.items[i]
		if r.Refused != "" && it.err == nil {
			it.err = fmt.Errorf("the far router refused: %s", r.Refused)
			it.risked = it.sending // it won't use them, so only this end might
		} else if it.out.spi == 0 {
			it.out.spi = r.SPI
		}
	}
	return nil
}

func (a *agreement) entries() []entry {
	entries := make([]entry, len(a.items))
	for i, it := range a.items {
		entries[i] = entry{tunnelName: it.name, SPI: it.in.spi}
		if it.err != nil {
			entries[i] = entry{tunnelName: it.name, Refused: it.err.Error()}
		}
	}
	return entries
}

// each takes one step for the items that are still in the running.
func (a *agreement) each(step func(*item) error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range a.items {
		it := &a.items[i]
		if it.err == nil && a.tunnels[it.name] != it.tunnel {
			it.err = errNotPlanned // any more
		}
		if it.err == nil {
			it.err = step(it)
		}
	}
}

// install gives the kernel both SAs. If an SPI happens to be taken, that fails,
// and the next try draws others.
func (a *agreement) install(it *item) error {
	if it.out.spi < leastSPI {
		return fmt.Errorf("SPI %d is reserved", it.out.spi)
	}
	for _, s := range []*sa{&it.in, &it.out} {
		direction := it.name
		if s.inbound {
			direction = direction.reverse()
		}
		key, err := a.key(direction, s.spi)
		if err == nil {
			err = a.addSA(it.tunnel, s, key)
		}
		clear(key)
		if err != nil {
			return err
		}
		it.sas = append(it.sas, s)
	}
	it.risked = true
	return nil
}

func (a *agreement) use(it *item) error {
	it.sending = true
	return a.sendWith(it.tunnel, it.out.spi)
}

// finish records how the agreement ended. err is a failure of the whole of it.
func (a *agreement) finish(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	for i := range a.items {
		it := &a.items[i]
		if it.err == nil {
			it.err = err
		}
		switch {
		case it.err == nil:
			it.succeeded(a.start, now)
			it.in.settled, it.out.settled = now, now
			slog.Debug("agreed keys", "vpn", it.name.VPN, "node", it.name.From, "peer", it.name.To)
		case it.risked:
			// The far end may yet switch to them, until its own time runs out.
			it.in.settled, it.out.settled = now.Add(agreementTimeout), now.Add(agreementTimeout)
		default:
			it.in.expires, it.out.expires = now, now
		}
	}
}

// SPIs below this are reserved (RFC 4303 §2.1).
const leastSPI = 256

func newSPI() uint32 {
	var b [4]byte
	rand.Read(b[:])
	return max(binary.BigEndian.Uint32(b[:]), leastSPI)
}

package ipsec

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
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
// Neither end sends with an SA before the other can receive with it. Each names its
// tags in its first message, and gets an SPI for each in the reply.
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
	in, out   sa
	tags      tags  // with which this end is to send
	tagged    []*sa // of both ends' tags
	installed int   // how many of all its SAs
	err       error
	risked    bool // the far end may have been told to use its SAs
	sending   bool // this end has switched to them
}

func newItem(t *tunnel) item {
	return item{tunnel: t, in: sa{inbound: true, spi: newSPI()}, tags: t.wanted}
}

// hear takes what is new in the far end's entry. A release from before classes gives no
// SPIs for tags, and all classes then share the default's SA.
func (it *item) hear(e entry) {
	if it.out.spi == 0 {
		it.out.spi = e.SPI
		for _, tag := range e.Tags.list() {
			it.tagged = append(it.tagged, &sa{inbound: true, tag: tag, spi: newSPI()})
		}
	}
	if own := it.tags.list(); len(e.TagSPIs) == len(own) && !slices.ContainsFunc(it.tagged, func(s *sa) bool { return !s.inbound }) {
		for i, tag := range own {
			it.tagged = append(it.tagged, &sa{tag: tag, spi: e.TagSPIs[i]})
		}
	}
}

func (it *item) all() []*sa { return append([]*sa{&it.in, &it.out}, it.tagged...) }

var errNotPlanned = errors.New("the plan has no such tunnel between these routers")

// offer asks the far router of tunnels, which is the same for all, for new keys.
func (k *Keeper) offer(ctx context.Context, tunnels []*tunnel) {
	ctx, cancel := context.WithTimeout(ctx, agreementTimeout)
	defer cancel()
	a := &agreement{Keeper: k, start: time.Now()}
	k.mu.Lock()
	far := tunnels[0].far
	for _, t := range tunnels {
		a.items = append(a.items, newItem(t))
	}
	k.mu.Unlock()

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
	defer a.End()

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
	defer a.End()
	offers, err := a.Read()
	if err != nil {
		return err
	}

	k.mu.Lock()
	for _, o := range offers {
		it := item{tunnel: &tunnel{name: o.reverse()}, err: errNotPlanned}
		if t := k.tunnels[o.reverse()]; t != nil && t.far.Name == router {
			it = newItem(t)
			it.hear(o)
		}
		a.items = append(a.items, it)
	}
	k.mu.Unlock()

	a.each(a.install)
	if err = a.trade(); err == nil {
		a.each(a.install)
		a.each(a.use)
		err = a.Write(a.entries())
	}
	a.finish(err)
	k.poke()
	return err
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
	for i, r := range replies {
		it := &a.items[i]
		if r.Refused != "" && it.err == nil {
			it.err = fmt.Errorf("the far router refused: %s", r.Refused)
			it.risked = it.sending // it won't use them, so only this end might
		} else if it.err == nil {
			it.hear(r)
		}
	}
	return nil
}

func (a *agreement) entries() []entry {
	entries := make([]entry, len(a.items))
	for i, it := range a.items {
		entries[i] = entry{tunnelName: it.name, SPI: it.in.spi, Tags: it.tags}
		for _, s := range it.tagged {
			if s.inbound {
				entries[i].TagSPIs = append(entries[i].TagSPIs, s.spi)
			}
		}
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

// install gives the kernel the SAs that it hasn't had. If an SPI happens to be taken,
// that fails, and the next try draws others.
func (a *agreement) install(it *item) error {
	if i := slices.IndexFunc(it.all(), func(s *sa) bool { return s.spi < leastSPI }); i >= 0 {
		return fmt.Errorf("SPI %d is reserved", it.all()[i].spi)
	}
	for _, s := range it.all()[it.installed:] {
		direction := it.name
		if s.inbound {
			direction = direction.reverse()
		}
		key, err := a.key(direction, s.tag, s.spi)
		if err == nil {
			err = a.addSA(it.tunnel, s, key)
		}
		clear(key)
		if err != nil {
			return err
		}
		it.sas, it.installed = append(it.sas, s), it.installed+1
	}
	it.risked = true
	return nil
}

func (a *agreement) use(it *item) error {
	it.sending = true
	err := a.sendWith(it.tunnel, it.all())
	if err == nil {
		it.agreed = it.tags // here, since agreements that overlap may finish in another order
	}
	return err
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
		var settled, expires time.Time
		switch {
		case it.err == nil:
			it.succeeded(a.start, now)
			settled = now
			slog.Debug("agreed keys", "vpn", it.name.VPN, "node", it.name.From, "peer", it.name.To)
		case it.risked:
			// The far end may yet switch to them, until its own time runs out.
			settled = now.Add(agreementTimeout)
		default:
			expires = now
		}
		for _, s := range it.all() {
			s.settled, s.expires = settled, expires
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

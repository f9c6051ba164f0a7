package wireguard

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/wireguard/device"
)

// An item is one tunnel's part in an agreement. Once it has an error, the
// remaining steps pass it over.
type item struct {
	*tunnel
	own, far  entry     // the latest of each
	claimed   time.Time // when it took the tunnel for itself; zero if it couldn't
	kept      tags      // whose lanes stay
	fresh     []*lane   // for the others, by tag
	isWorking bool      // both ends have lanes, so there may be packets to lose
	err       error
}

var (
	errNotPlanned = errors.New("the plan has no such tunnel between these routers")
	errBusy       = errors.New("keys for the tunnel are being agreed already")
)

// claim begins t's part, unless it is in another agreement.
func claim(t *tunnel, now time.Time) *item {
	it := &item{tunnel: t, own: entry{tunnelName: t.name}}
	if t.isBusy {
		it.err = errBusy
		return it
	}
	t.isBusy, it.claimed = true, now
	it.own.Wanted, it.own.Renew = t.wanted, !now.Before(t.renewed.Add(t.node.VPN.Rekey))
	for _, l := range t.using {
		it.own.Held = append(it.own.Held, l.held())
	}
	return it
}

// share says, the same at both ends, which lanes stay and which are made. A tag that only
// one end sends with needs a device at the other too.
func share(own, far entry) (kept, fresh tags) {
	wanted := own.Wanted | far.Wanted | defaultTag
	for _, h := range own.Held {
		if !own.Renew && !far.Renew && slices.Contains(far.Held, h.reverse()) {
			kept |= 1 << h.Tag
		}
	}
	return kept & wanted, wanted &^ kept
}

// build makes this end of the new lanes.
func (a *agreement) build(it *item) error {
	it.retire(time.Now(), it.far.Held)
	kept, fresh := share(it.own, it.far)
	it.kept, it.isWorking = kept, it.own.Held != nil && it.far.Held != nil
	for _, tag := range fresh.list() {
		l, err := a.addLane(it.tunnel, tag)
		if err != nil {
			return err
		}
		it.fresh, it.own.Made = append(it.fresh, l), append(it.own.Made, madeLane{tag, publicKey(l.key), l.port})
	}
	return nil
}

// join gives them the far end's as their peers.
func (a *agreement) join(it *item) error {
	if !slices.EqualFunc(it.fresh, it.far.Made, func(l *lane, far madeLane) bool {
		return far.Tag == l.tag && far.Key != publicKey{} && firstPort <= far.Port && far.Port <= lastPort
	}) {
		return errors.New("the far router's devices are not those that were agreed")
	}
	for i, l := range it.fresh {
		secret, err := a.presharedKey(it.name, l.tag)
		if err != nil {
			return err
		}
		far := it.far.Made[i]
		l.peer = device.Peer{PublicKey: device.Key(far.Key), PresharedKey: secret, Endpoint: netip.AddrPortFrom(it.Peer.Loopback, far.Port), AllowedIPs: everything}
	}
	return a.configure(it)
}

// greet starts the new lanes' handshakes, so that no packet need wait for one. A tunnel
// that has just been planned may have no route yet, and WireGuard would not try again for
// five seconds: there the first packet does it.
func (a *agreement) greet(it *item) error {
	if !it.isWorking {
		return nil
	}
	for _, l := range it.fresh {
		l.peer.Keepalive = time.Second
	}
	return a.configure(it)
}

func (a *agreement) hush(it *item) error {
	for _, l := range it.fresh {
		l.peer.Keepalive = 0
	}
	return a.configure(it)
}

func (a *agreement) configure(it *item) error {
	for _, l := range it.fresh {
		if !slices.Contains(it.lanes, l) {
			return fmt.Errorf("device %s has gone", l.name)
		}
		if _, err := a.host.Set(it.config(l)); err != nil {
			return err
		}
	}
	return nil
}

// use has this end send on the new lanes.
func (a *agreement) use(it *item) error {
	using := maps.Clone(it.using)
	maps.DeleteFunc(using, func(tag uint8, _ *lane) bool { return it.kept>>tag&1 == 0 })
	for _, l := range it.fresh {
		if slices.Contains(it.lanes, l) {
			using[l.tag] = l
		}
	}
	err := a.steer(it.tunnel, using, unsaid)
	if err == nil {
		it.using = using
	}
	return err
}

// release records how the item ended. After a failure the far end may be sending on any
// lane that has a peer, so those stay until it says otherwise.
func (it *item) release(now time.Time) {
	it.isBusy = false
	if it.err == nil {
		it.succeeded(now, it.own.Wanted, it.kept == 0)
		if !it.wanting.After(it.claimed) {
			it.wanting = time.Time{}
		}
	}
	for _, l := range it.fresh {
		if !l.hasPeer() {
			l.expires = now
		}
	}
}

package bfd

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Port is what the kernel says of one. The zero Port is missing.
type Port struct {
	Index   int
	Carrier bool
}

// A Watcher runs a router's links on real sockets and the real clock. It is safe
// for concurrent use.
type Watcher struct {
	changed func()

	mu     sync.Mutex
	router netip.Addr
	ends   map[wire]*end
	timer  *time.Timer // one for all links, whose packets then go together
}

type end struct {
	*Link
	name    string
	sockets *sockets // nil while BFD is off, or the port is missing
	status  Status
}

// NewWatcher returns one with no links. It calls changed, which must not block,
// whenever Statuses has a new answer.
func NewWatcher(changed func()) *Watcher {
	w := &Watcher{changed: changed}
	w.timer = time.AfterFunc(time.Hour, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.step()
	})
	return w
}

// Watch makes l's links the ones to watch. Those that it has already carry on.
func (w *Watcher) Watch(l *layout.Layout, port func(name string) Port) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var errs []error
	old, now := w.ends, time.Now()
	w.router, w.ends = l.Address, make(map[wire]*end)
	for _, link := range l.Links {
		at, p := wire{link.Here.Port, link.Here.Address.Addr(), link.Far.Address.Addr()}, port(link.Here.Port)
		e := old[at]
		if delete(old, at); e == nil {
			e = &end{Link: NewLink(now, *link.Link, p.Carrier, rand.Uint64())} //nolint:gosec // It is no secret.
		}
		w.ends[at], e.name = e, link.Name
		config := link.BFD
		if err := e.connect(at, p, config == vpn.BFD{}); err != nil {
			config = vpn.BFD{} // to take it down would cut the way to mend that
			errs = append(errs, fmt.Errorf(`BFD on link %s: %w; free UDP ports 3784 and 3785 there, or give the link "bfd: off"`, link.Name, err))
		}
		e.Configure(now, config)
		e.SetCarrier(now, p.Carrier)
	}
	for _, e := range old {
		e.disconnect()
	}
	w.step()
	return errors.Join(errs...)
}

func (e *end) connect(at wire, p Port, off bool) (err error) {
	if e.sockets != nil && (off || e.sockets.device != p.Index) {
		e.disconnect()
	}
	if e.sockets == nil && !off && p.Index != 0 {
		e.sockets, err = open(at, p.Index)
	}
	return err
}

func (e *end) disconnect() {
	if e.sockets != nil {
		e.sockets.close()
		e.sockets = nil
	}
}

// Close stops watching. Neighbours then go by their echoes.
func (w *Watcher) Close() {
	_ = w.Watch(new(layout.Layout), nil) // only links can fail
}

// SetCarrier takes that of a port, which need not be a link's.
func (w *Watcher) SetCarrier(port string, carrier bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for at, e := range w.ends {
		if at.port == port && e.carrier != carrier {
			e.SetCarrier(time.Now(), carrier)
			w.step()
		}
	}
}

func (w *Watcher) step() {
	var wakeAt time.Time
	for _, e := range w.ends {
		now := time.Now()
		if e.sockets != nil {
			e.sockets.drain(now, e.Receive)
		}
		out, next := e.Poll(now)
		if status := e.Status(now); status != e.status {
			e.status = status
			w.changed()
		}
		for _, p := range out {
			if e.sockets != nil {
				e.sockets.send(p, w.router)
			}
		}
		wakeAt = earlier(wakeAt, next)
	}
	if w.timer.Stop(); !wakeAt.IsZero() {
		w.timer.Reset(time.Until(wakeAt))
	}
}

// Statuses returns each link's, by name.
func (w *Watcher) Statuses() map[string]Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := make(map[string]Status, len(w.ends))
	for _, e := range w.ends {
		all[e.name] = e.status
	}
	return all
}

package classes

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/statefile"
)

const (
	// One VPN's changes can keep the disk and the kernel busy for this part of the time. Those that
	// come faster take effect together.
	workShare = time.Second / 10
	workBurst = 3 * time.Second
	leastWork = 10 * time.Millisecond

	drainPause   = 200 * time.Millisecond
	failurePause = 2 * time.Second
)

// An account is one VPN's added classes on this router.
type account struct {
	keeper *Keeper
	id     uint16
	name   string

	ctx     context.Context
	stop    context.CancelFunc
	wake    chan struct{}
	start   func() // the worker, which most VPNs never need
	applied atomic.Pointer[class.Set]

	disk  sync.Mutex // guards the two below
	path  string
	saved stored

	mu       sync.Mutex
	part     *part
	desks    map[string]*desk
	copies   map[string]Copy        // by sending router
	expiries map[string]*time.Timer // of those
	couriers map[string]*courier    // by receiving router
	serial   uint64                 // of the last change
	done     uint64                 // the serial that is on disk and in the kernel
	failure  error                  // of the last try for that
	tried    chan struct{}          // closed and replaced after each try
}

func (k *Keeper) newAccount(id uint16, name, path string) *account {
	a := &account{
		keeper: k, id: id, name: name, path: path, wake: make(chan struct{}, 1), tried: make(chan struct{}),
		copies: make(map[string]Copy), expiries: make(map[string]*time.Timer), couriers: make(map[string]*courier),
	}
	a.ctx, a.stop = context.WithCancel(k.ctx)
	a.start = sync.OnceFunc(func() { k.running.Go(a.work) })
	a.applied.Store(new(class.Set))
	return a
}

// close is for a VPN that has left the router.
func (a *account) close() {
	a.stop()
	a.disk.Lock()
	defer a.disk.Unlock()
	removeFile(a.path)
}

// replan takes what was on disk too, the first time. The caller has the turn at the kernel.
func (a *account) replan(p *part, s stored) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for router, c := range s.Copies {
		a.copies[router] = c
		a.renew(router)
	}
	busy := s.VPN != "" || len(a.copies)+len(a.couriers)+len(*a.applied.Load()) > 0
	old := a.desks
	a.part, a.desks = p, make(map[string]*desk)
	for _, n := range p.nodes {
		d := old[n.Name]
		if d == nil {
			d = &desk{account: a, book: &class.Book{Added: s.Own[n.Name]}, put: make(map[string]uint64)}
		}
		next := *d.book
		busy = busy || len(next.Added) > 0
		for path, why := range next.Replan(n) {
			slog.Warn("an added class has lost its place", "vpn", a.name, "node", n.Name, "class", path, "why", why)
		}
		for i, c := range next.Added {
			if d.put[c.Path()] == 0 || !reflect.DeepEqual(d.book.Added[i], c) {
				d.put[c.Path()] = a.serial + 1
			}
		}
		d.turnTo(&next)
		a.desks[n.Name] = d
	}
	for router, c := range a.copies {
		if c = p.fromNodesOf(router, c); len(c.Added) == 0 {
			delete(a.copies, router)
		} else {
			a.copies[router] = c
		}
	}
	for _, router := range s.Told {
		a.hire(router)
	}
	if a.applied.Store(new(a.all())); busy {
		a.changed()
	}
}

// changed must be called with mu held, as must own and all.
func (a *account) changed() {
	a.serial++
	a.start()
	ring(a.wake)
}

func ring(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (a *account) own() class.Set {
	set := make(class.Set)
	for name, d := range a.desks {
		if len(d.book.Added) > 0 {
			set[name] = d.book.Added
		}
	}
	return set
}

func (a *account) all() class.Set {
	set := a.own()
	for _, c := range a.copies {
		maps.Copy(set, c.Added)
	}
	return set
}

func (a *account) work() {
	budget := rate.NewLimiter(rate.Limit(workShare), int(workBurst))
	for again := (<-chan time.Time)(nil); ; {
		select {
		case <-a.ctx.Done():
			return
		case <-a.wake:
		case <-again:
		}
		start := time.Now()
		serial, err := a.save()
		saving := time.Since(start)
		took, draining, refused := a.adjust()
		took, err = max(saving+took, leastWork), errors.Join(err, refused)

		a.mu.Lock()
		if err == nil {
			a.done = serial
		} else if a.failure == nil {
			slog.Error("a VPN's added classes are not all in force", "vpn", a.name, "err", err)
		}
		close(a.tried)
		a.failure, a.tried = err, make(chan struct{})
		a.mu.Unlock()

		if again = nil; err != nil {
			again = time.After(failurePause)
		} else if draining {
			again = time.After(drainPause)
		}
		if budget.WaitN(a.ctx, int(min(took, workBurst))) != nil {
			return
		}
	}
}

// save comes before any copy is sent, so that no crash forgets who has one.
func (a *account) save() (serial uint64, err error) {
	a.mu.Lock()
	parcels := a.parcels()
	for router := range parcels {
		a.hire(router)
	}
	s := stored{a.name, a.own(), maps.Clone(a.copies), sortedKeys(a.couriers)}
	serial = a.serial
	a.mu.Unlock()

	if err := a.write(s); err != nil {
		return serial, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for router, c := range a.couriers {
		if slices.Contains(s.Told, router) {
			c.load(parcels[router], serial)
		}
	}
	return serial, nil
}

func (a *account) write(s stored) error {
	a.disk.Lock()
	defer a.disk.Unlock()
	switch {
	case a.ctx.Err() != nil || reflect.DeepEqual(s, a.saved):
	case len(s.Own)+len(s.Copies)+len(s.Told) == 0:
		removeFile(a.path)
	default:
		if err := errors.Join(os.MkdirAll(filepath.Dir(a.path), 0o700), statefile.Write(a.path, fileFormat, s)); err != nil {
			return err
		}
	}
	a.saved = s
	return nil
}

func (a *account) adjust() (took time.Duration, again bool, err error) {
	k := a.keeper
	k.turn.Lock()
	defer k.turn.Unlock()
	if a.ctx.Err() != nil {
		return 0, false, nil
	}
	start := time.Now()
	a.mu.Lock()
	a.applied.Store(new(a.all()))
	a.mu.Unlock()
	again, err = k.router.Adjust(k.plan, k.layout, a.id)
	return time.Since(start), again, err
}

// await returns once a change has been tried.
func (a *account) await(ctx context.Context, serial uint64) error {
	for tries := 0; ; tries++ {
		a.mu.Lock()
		done, failure, tried := a.done, a.failure, a.tried
		a.mu.Unlock()
		if done >= serial {
			return nil
		} else if failure != nil && tries > 0 {
			return failure
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-a.ctx.Done():
			return a.ctx.Err()
		case <-tried:
		}
	}
}

package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/vpn"
)

// Each collection is one entry in a journal, for all VPNs. Every few hours that is folded
// into a page for each VPN, and emptied. Entries and pages are [tally.Sheet]s.
const (
	ledgerKey     = "figures/ledger"
	lifePrefix    = "figures/life/"    // and a life's key
	journalPrefix = "figures/journal/" // and a time in seconds
	pagePrefix    = "figures/page/"    // and LIFE/LEVEL/END

	ledgerFormat = 1
)

// A life lasts from when a VPN is added until it is removed for good. The next of its name or ID has another.
type life struct {
	tally.VPN
	Revision uint32    `json:"revision"` // that began it
	Born     time.Time `json:"born"`
	Folded   int64     `json:"folded"` // the journal up to this entry is in its pages, or not its own
}

func (l life) key() string { return fmt.Sprintf("%d-%d", l.Revision, l.ID) }

// A ledgerHead says how far the stored figures go.
type ledgerHead struct {
	Format   int              `json:"format"`
	Revision uint32           `json:"revision"` // up to which lives are known
	Entry    int64            `json:"entry"`    // the last of the journal
	Cursors  map[string]int64 `json:"cursors"`  // by router: the end of what has been collected, on its clock; never modified
}

// A ledger is the figures that are stored, but for their pages. It is read when it is first
// needed, so that damage there stops nothing else.
type ledger struct {
	mu sync.Mutex
	ledgerHead
	seen    *revision
	lives   map[tally.VPN]life
	recent  map[tally.VPN]tally.Sheet // what the journal has of each
	entries []int64

	stored map[string]life // by key; only the collector uses it, once it is read
}

// lifeOf finds a VPN by the name that a user typed.
func (c *controller) lifeOf(ctx context.Context, name string) (vpn.VPN, life, error) {
	l := &c.figures.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := c.catchUp(ctx); err != nil {
		return vpn.VPN{}, life{}, storeFailure(ctx, err)
	}
	v, err := l.seen.vpn(name)
	return v, l.lives[tally.VPN{Name: v.Name, ID: v.ID}], err
}

// lifeOnRouters is for figures that need no store. If the ledger can't be read, it goes
// back only to the start of the running revision, which is surely within the life.
func (c *controller) lifeOnRouters(name string) (vpn.VPN, life, error) {
	if v, of, err := c.lifeOf(c.term, name); err == nil {
		return v, of, nil
	}
	rev := c.current()
	v, err := rev.vpn(name)
	return v, life{VPN: tally.VPN{Name: v.Name, ID: v.ID}, Revision: rev.Number, Born: rev.Time}, err
}

// catchUp goes through every revision since it last did, for a VPN may have been removed
// and added again. It needs the ledger's lock.
func (c *controller) catchUp(ctx context.Context) error {
	l, rev := &c.figures.ledger, c.current()
	if l.seen == rev {
		return nil
	}
	if l.lives == nil {
		if err := c.loadLedger(ctx, rev); err != nil {
			return err
		}
	}
	for n := max(l.Revision, 1); n < rev.Number; n++ { // the last one again, since it may have been confirmed
		r := record{}
		if err := errors.Join(c.get(ctx, numbered(headPrefix, n), &r.head), c.get(ctx, numbered(networkPrefix, n), &r.network)); err != nil {
			return err
		}
		l.follow(r)
	}
	l.follow(rev.record)
	l.seen = rev
	return nil
}

func (l *ledger) follow(r record) {
	present := make(map[tally.VPN]bool)
	for _, v := range r.network.VPNs {
		id := tally.VPN{Name: v.Name, ID: v.ID}
		if present[id] = true; l.lives[id].ID == 0 {
			l.lives[id] = life{id, r.Number, r.Time, l.Entry}
		}
	}
	for id := range l.lives {
		if !present[id] && !r.onTrial() {
			delete(l.lives, id)
			delete(l.recent, id)
		}
	}
	l.Revision = r.Number
}

func (c *controller) loadLedger(ctx context.Context, rev *revision) error {
	l, lives := &c.figures.ledger, make(map[tally.VPN]life)
	l.ledgerHead = ledgerHead{Format: ledgerFormat, Revision: rev.Number}
	l.stored, l.recent, l.entries = make(map[string]life), make(map[tally.VPN]tally.Sheet), nil
	if err := list(ctx, c.store, ledgerKey, func(_ string, h ledgerHead) { l.ledgerHead = h }); err != nil {
		return err
	} else if l.Format > ledgerFormat {
		return fmt.Errorf("the store's figures have format %d, and this release reads %d; upgrade vns", l.Format, ledgerFormat)
	}
	if err := list(ctx, c.store, lifePrefix, func(key string, one life) { l.stored[key], lives[one.VPN] = one, one }); err != nil {
		return err
	}
	err := c.store.List(ctx, journalPrefix, func(key string, data []byte) error {
		var entry int64
		s, err := decodeSheet(key, data, journalPrefix+"%d", &entry)
		if errors.Is(err, tally.ErrNewer) {
			return err
		} else if err != nil { // it holds minutes, and must not end the collection of all that follows
			slog.Warn("some figures are lost", "key", key, "err", errors.Unwrap(err))
		}
		l.enter(entry, s, lives)
		return nil
	})
	if err == nil {
		l.lives = lives
	}
	return err
}

// enter takes in an entry of the journal.
func (l *ledger) enter(entry int64, s tally.Sheet, lives map[tally.VPN]life) {
	l.entries = append(l.entries, entry)
	for k, log := range s {
		if of, ok := lives[k.VPN]; ok && entry > of.Folded {
			if l.recent[k.VPN] == nil {
				l.recent[k.VPN] = make(tally.Sheet)
			}
			l.recent[k.VPN].Join(k, log)
		}
	}
}

// unfolded returns a copy of what the journal has of a life, and where that starts and ends.
func (l *ledger) unfolded(of life) (s tally.Sheet, folded int64, cursors map[string]int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s = make(tally.Sheet)
	if now := l.lives[of.VPN]; now.key() == of.key() {
		s.Add(l.recent[of.VPN])
		of = now
	}
	return s, of.Folded, maps.Clone(l.Cursors)
}

func pageKey(of life, p tally.Page) string {
	return fmt.Sprintf("%s%s/%d/%d", pagePrefix, of.key(), p.Level, p.End)
}

func (c *controller) loadArchive(ctx context.Context, of life) (tally.Archive, error) {
	archive, prefix := make(tally.Archive), pagePrefix+of.key()+"/"
	return archive, c.store.List(ctx, prefix, func(key string, data []byte) error {
		var p tally.Page
		s, err := decodeSheet(key, data, prefix+"%d/%d", &p.Level, &p.End)
		archive[p] = s
		return err
	})
}

// decodeSheet also scans the numbers in its key.
func decodeSheet(key string, data []byte, pattern string, numbers ...any) (tally.Sheet, error) {
	_, misnamed := fmt.Sscanf(key, pattern, numbers...)
	s, err := tally.Unmarshal(data)
	if err = cmp.Or(err, misnamed); errors.Is(err, tally.ErrNewer) {
		return nil, fmt.Errorf("the store's %s: %w", key, err)
	} else if err != nil {
		return nil, damaged(key, err)
	}
	return s, nil
}

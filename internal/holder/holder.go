// Package holder is a router's half of set-up. It keeps the plan that runs, the
// one that is staged and the one to go back to, on disk, and says which the
// kernel must carry out. It never touches the kernel.
package holder

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const fileFormat = 1

// A Holder is safe for concurrent use.
type Holder struct {
	path    string
	changed func(Held)

	mu      sync.Mutex
	state   state
	held    Held
	unsaved bool
	timer   *time.Timer // ends a trial
}

// Held is what a router holds at one moment.
type Held struct {
	Plan     *vpn.Plan // nil before the first; the same pointer until the kernel must change
	Digest   string    // of the plan, without any paths that stand by
	Revision uint32
	Change   string // that made it
	Staged   string // a change that awaits its commit
	Revoked  pki.Revocations
	Drills   signal.Drills

	Deployments *signal.Deployments // nil before the first
	RemoteUsers *signal.RemoteUsers // likewise
	Plans       []*vpn.Plan         // all that it runs, has staged or may go back to

	OnTrial, Confirmed bool // neither, unless the change had to be confirmed

	version int
}

// Open takes up the named router's file, if there is one. It calls changed with
// what is held, now and after each change. changed must not call the holder.
func Open(path, router string, changed func(Held)) (*Holder, error) {
	s, err := statefile.Read[state](path, fileFormat)
	if errors.Is(err, statefile.ErrDamaged) {
		slog.Error("the stored plan is damaged; the kernel stays as it is until the controller answers", "file", path)
	} else if err != nil {
		return nil, err
	}
	if s.Current != nil && s.Current.Plan.Router != router {
		return nil, fmt.Errorf("%s is the plan of router %q, but this one has joined as %q; remove the file", path, s.Current.Plan.Router, router)
	}
	if s.onTrial() {
		// A clock that was reset must not make the trial longer. From here on it is monotonic.
		s.Deadline = time.Now().Add(min(time.Until(s.Deadline), s.Current.Confirm))
	}
	h := &Holder{path: path, changed: changed}
	h.mu.Lock()
	defer h.mu.Unlock()
	next := s
	next.expire(time.Now())
	h.unsaved = !next.equal(&s)
	h.set(next)
	return h, nil
}

// Close stops the clock of a trial, which goes on at the next Open.
func (h *Holder) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.timer != nil {
		h.timer.Stop()
	}
}

// Held returns what is held now.
func (h *Holder) Held() Held {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held
}

// Stage is a promise to commit o if told to, even after a crash. It is the one
// step that a full disk can refuse.
func (h *Holder) Stage(o signal.Order) error {
	staged := newOrder(o)
	h.mu.Lock()
	defer h.mu.Unlock()
	next := h.state
	next.Staged = staged
	if err := statefile.Write(h.path, fileFormat, next); err != nil {
		return fmt.Errorf("it can't store the plan (%w); make room on its disk", err)
	}
	h.unsaved = false
	h.set(next)
	return nil
}

// Commit puts a staged change into effect. It may be told more than once.
func (h *Holder) Commit(change string) (err error) {
	h.update(func(s *state) {
		if s.Staged != nil && s.Staged.Change == change {
			s.adopt(time.Now(), s.Staged)
		} else if h.held.Change != change {
			err = errors.New("that change is not staged")
		}
	})
	return err
}

// Hearsay is what other routers say of a change, which a [signal.LinkState] knows.
type Hearsay interface {
	Heard(change string) (committed, confirmed bool)
}

// Ask fetches the controller's advice, and heeds it. If the controller is away it
// follows the other routers, since none commits or keeps a change before the
// controller has decided so.
func (h *Holder) Ask(ctx context.Context, controller signal.Peer, others Hearsay) error {
	asked := h.Held()
	advice, err := controller.FetchNews(ctx, signal.Advice{Digest: asked.Digest, Deployments: asked.Deployments, RemoteUsers: asked.RemoteUsers})
	committed, _ := others.Heard(asked.Staged)
	_, confirmed := others.Heard(asked.Change)
	switch {
	case err == nil:
		h.Heed(asked, advice)
	case rpc.Refused(err) && connect.CodeOf(err) == connect.CodeUnauthenticated && asked.Plan != nil:
		// It was removed or replaced while it was away.
		h.Heed(asked, signal.Advice{Order: new(leave(asked.Plan.Router)), Switched: true})
	case committed && h.Commit(asked.Staged) == nil:
		slog.Info("the controller is away, but other routers have committed; following them")
	case confirmed && asked.OnTrial && asked.Staged == "":
		h.Heed(asked, signal.Advice{Digest: asked.Digest, Drills: asked.Drills})
	}
	return err
}

// Heed takes advice that was given when asked was held. If anything has happened
// since, the advice may be older than that, and is passed over.
func (h *Holder) Heed(asked Held, a signal.Advice) {
	h.update(func(s *state) {
		current := !a.Busy && asked.version == h.held.version
		// Their version goes back when the controller is restored from a backup.
		if s.revoke(a.Revoked); current || a.Drills.Version > s.Drills.Version {
			s.Drills = a.Drills
		}
		s.admit(a.RemoteUsers, current)
		if s.deploy(a.Deployments, current); current {
			s.heed(time.Now(), a)
		}
	})
}

// update takes a step that the rest of the network takes too, so it goes ahead
// even if the disk is full. Saving is then tried again at each later step.
func (h *Holder) update(step func(*state)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	next := h.state
	step(&next)
	isNews := !next.equal(&h.state)
	if isNews || h.unsaved {
		err := statefile.Write(h.path, fileFormat, next)
		if h.unsaved = err != nil; h.unsaved && isNews {
			slog.Error("the plan can't be stored, and would not survive a restart; will keep trying", "err", err)
		}
	}
	if isNews {
		h.set(next)
	}
}

func (h *Holder) set(next state) {
	held := Held{Revoked: next.Revoked, Drills: next.Drills, OnTrial: next.onTrial(), Confirmed: next.Confirmed, version: h.held.version + 1}
	held.Deployments, held.RemoteUsers = next.Deployments, next.RemoteUsers
	for _, o := range []*order{next.Current, next.Staged, next.Previous} {
		if o != nil {
			held.Plans = append(held.Plans, o.Plan)
		}
	}
	if next.Staged != nil {
		held.Staged = next.Staged.Change
	}
	if c := next.Current; c != nil {
		held.Plan, held.Digest, held.Revision, held.Change = h.held.Plan, c.Digest, c.Revision, c.Change
		was, _ := h.state.standby()
		if now, _ := next.standby(); c != h.state.Current || now != was {
			held.Plan = next.plan()
		} else if p := next.plan(); !slices.Equal(p.Coming, held.Plan.Coming) {
			held.Plan = p
		}
	}
	h.state, h.held = next, held

	if h.timer != nil {
		h.timer.Stop()
	}
	if next.onTrial() {
		h.timer = time.AfterFunc(time.Until(next.Deadline), func() {
			slog.Warn("the revision was not confirmed; going back", "revision", held.Revision)
			h.update(func(s *state) { s.expire(time.Now()) })
		})
	}
	h.changed(held)
}

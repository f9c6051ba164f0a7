package holder

import (
	"maps"
	"time"

	"github.com/vns-router/vns/internal/move"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// linger is how long old paths stay if nobody vouches that all ends have left them.
const linger = 10 * time.Second

// A state is all that a router keeps. Its methods are pure, and modify nothing
// that it points to.
type state struct {
	Current *order `json:"current,omitzero"`
	Staged  *order `json:"staged,omitzero"`

	// The order before stays while its paths stand by, or Current is on trial.
	Previous *order              `json:"previous,omitzero"`
	Moved    []vpn.VirtualLinkID `json:"moved,omitempty"`
	Switched time.Time           `json:"switched,omitzero"`
	Deadline time.Time           `json:"deadline,omitzero"` // of the trial

	Confirmed bool `json:"confirmed,omitzero"` // Current was on trial, and stays

	Revoked pki.Revocations `json:"revoked,omitempty"`
	Drills  signal.Drills   `json:"drills,omitzero"`

	Deployments *signal.Deployments `json:"deployments,omitzero"`
	RemoteUsers *signal.RemoteUsers `json:"remote_users,omitzero"`
}

type order struct {
	signal.Order
	Digest string `json:"digest"`
}

func newOrder(o signal.Order) *order {
	return &order{o, signal.Digest(o.Plan)}
}

// leave is the order for a router that has no place in the network.
func leave(router string) signal.Order {
	return signal.Order{Plan: &vpn.Plan{Router: router}}
}

func (o *order) digest() string {
	if o == nil {
		return ""
	}
	return o.Digest
}

// movedFrom returns the links that can have both o's path and that of from.
func (o *order) movedFrom(from *order) []vpn.VirtualLinkID {
	if o == nil || from == nil || o.Follows != from.Digest {
		return nil
	}
	return o.Moved
}

// standby returns the order whose paths stand by, if any, and for which links.
func (s *state) standby() (*order, []vpn.VirtualLinkID) {
	if moved := s.Staged.movedFrom(s.Current); len(moved) > 0 {
		return s.Staged, moved
	} else if len(s.Moved) > 0 {
		return s.Previous, s.Moved
	}
	return nil, nil
}

// plan is what the kernel must do.
func (s *state) plan() *vpn.Plan {
	p := s.Current.Plan
	if other, moved := s.standby(); other != nil {
		p = move.Beside(p, other.Plan, moved)
	}
	if s.Staged != nil {
		p = move.Toward(p, s.Staged.Plan)
	}
	return p
}

func (s *state) adopt(now time.Time, o *order) {
	was, back := s.Current, s.Current
	if was == nil {
		back = newOrder(leave(o.Plan.Router))
	} else if s.onTrial() && o.Follows != was.Digest {
		back = s.Previous // it has missed the rollback of that trial
	}
	*s = state{Current: o, Moved: o.movedFrom(was), Revoked: s.Revoked, Drills: s.Drills, Deployments: s.Deployments, RemoteUsers: s.RemoteUsers}
	if o.Confirm > 0 {
		s.Deadline = now.Add(o.Confirm)
	}
	if len(s.Moved) > 0 || s.onTrial() {
		s.Previous, s.Switched = back, now
	}
}

func (s *state) onTrial() bool {
	return !s.Deadline.IsZero()
}

// expire goes back if the trial is over.
func (s *state) expire(now time.Time) {
	if s.onTrial() && !now.Before(s.Deadline) {
		s.Current, s.Previous = s.Previous, s.Current
		s.Deadline, s.Switched = time.Time{}, now
	}
}

// heed takes the controller's word for whatever has been left open.
func (s *state) heed(now time.Time, a signal.Advice) {
	if a.Order != nil {
		if o := newOrder(*a.Order); o.Digest != s.Current.digest() {
			s.adopt(now, o)
			return
		}
	} else if a.Digest != s.Current.digest() {
		return
	}
	s.Staged = nil // its change was given up
	if a.OnTrial {
		return
	}
	s.Confirmed, s.Deadline = s.Confirmed || s.onTrial(), time.Time{}
	if age := now.Sub(s.Switched); a.Switched || age >= linger || age < 0 {
		s.Previous, s.Moved, s.Switched = nil, nil, time.Time{}
	}
}

// deploy takes deployments that differ, unless they may be stale.
func (s *state) deploy(d *signal.Deployments, current bool) {
	if d != nil && d.Digest() != s.Deployments.Digest() && (current || s.Deployments == nil || d.Version > s.Deployments.Version) {
		s.Deployments = d
	}
}

// admit does the same for remote users.
func (s *state) admit(u *signal.RemoteUsers, current bool) {
	if u != nil && u.Digest() != s.RemoteUsers.Digest() && (current || s.RemoteUsers == nil || u.Version > s.RemoteUsers.Version) {
		s.RemoteUsers = u
	}
}

// revoke only ever adds, so that late or stale advice can undo nothing.
func (s *state) revoke(more map[string]uint64) {
	all := make(pki.Revocations)
	maps.Copy(all, s.Revoked)
	for name, last := range more {
		all[name] = max(all[name], last)
	}
	s.Revoked = all
}

func (s *state) equal(t *state) bool {
	return s.Current == t.Current && s.Staged == t.Staged && s.Previous == t.Previous &&
		s.Deadline.Equal(t.Deadline) && maps.Equal(s.Revoked, t.Revoked) && s.Drills.Version == t.Drills.Version &&
		s.Deployments == t.Deployments && s.RemoteUsers == t.RemoteUsers
}

package signal

import (
	"cmp"
	"slices"
	"sync"

	"github.com/vns-router/vns/signal/internal/wire"
	"github.com/vns-router/vns/vpn"
)

// A LinkState is one router's knowledge of which links are down, anywhere in the
// network. Each router speaks for its own ends, and neighbours pass on what they
// know. It is safe for concurrent use.
type LinkState struct {
	self    string
	changed func()

	informed    chan struct{}
	setInformed func()

	mu      sync.Mutex
	plan    *vpn.Plan
	notices map[string]*wire.Notice // by router; never modified, only replaced
	news    chan struct{}           // closed and replaced at each change
}

// NewLinkState returns the named router's, with every link up. It calls changed,
// which must not block, whenever Down may have a new answer.
func NewLinkState(self string, changed func()) *LinkState {
	informed := make(chan struct{})
	return &LinkState{
		informed: informed, setInformed: sync.OnceFunc(func() { close(informed) }),
		self: self, changed: changed, plan: new(vpn.Plan),
		notices: map[string]*wire.Notice{self: {Router: self}}, news: make(chan struct{}),
	}
}

// Set takes the plan, and the sorted names of the router's own links that are down.
func (s *LinkState) Set(p *vpn.Plan, down []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.notices[s.self]
	if !slices.Equal(down, own.Down) {
		s.notices[s.self] = &wire.Notice{Router: s.self, Sequence: own.Sequence + 1, Down: down, Change: own.Change, Confirmed: own.Confirmed}
	} else if p == s.plan {
		return
	}
	s.plan = p
	s.announce()
}

// SetChange tells everybody which change the router has committed, and whether it
// has been confirmed. That is how the rest can follow if the controller dies half
// way through.
func (s *LinkState) SetChange(change string, confirmed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if own := s.notices[s.self]; own.Change != change || own.Confirmed != confirmed {
		s.notices[s.self] = &wire.Notice{Router: s.self, Sequence: own.Sequence + 1, Down: own.Down, Change: change, Confirmed: confirmed}
		s.announce()
	}
}

// Heard reports whether any router is known to have committed a change, and to
// have had it confirmed.
func (s *LinkState) Heard(change string) (committed, confirmed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.notices {
		if n.Change == change && change != "" {
			committed, confirmed = true, confirmed || n.Confirmed
		}
	}
	return committed, confirmed
}

// Informed is closed once a neighbour has told all that it knows.
func (s *LinkState) Informed() <-chan struct{} {
	return s.informed
}

// Down returns the links that the router at either end says are down.
func (s *LinkState) Down() map[string]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	down := make(map[string]bool)
	for _, l := range s.plan.Links {
		for _, end := range l.Ends {
			if slices.Contains(s.notices[end.Router].GetDown(), l.Name) {
				down[l.Name] = true
			}
		}
	}
	return down
}

// snapshot returns all that is known, and a channel that closes when there is more.
func (s *LinkState) snapshot() (*wire.Notices, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := new(wire.Notices)
	for _, n := range s.notices {
		if n.Sequence > 0 {
			all.Notices = append(all.Notices, n)
		}
	}
	return all, s.news
}

// merge keeps the newer notice from each router of the plan.
func (s *LinkState) merge(heard *wire.Notices) {
	s.mu.Lock()
	defer s.mu.Unlock()
	planned := make(map[string]bool)
	for _, r := range s.plan.Routers {
		planned[r.Name] = true
	}
	changed := false
	for _, n := range heard.Notices {
		have := s.notices[n.Router]
		if !planned[n.Router] || !newer(n, have) {
			continue
		}
		if n.Router == s.self {
			// It is from before a restart. Outbid it, as OSPF does (RFC 2328 §13.4).
			n = &wire.Notice{Router: s.self, Sequence: n.Sequence + 1, Down: have.Down, Change: have.Change, Confirmed: have.Confirmed}
		}
		s.notices[n.Router], changed = n, true
	}
	if changed {
		s.announce()
	}
}

// newer orders even two notices with one number, from before and after a restart,
// so that everybody settles on the same one, and its router hears of it.
func newer(a, b *wire.Notice) bool {
	if a.Sequence != b.GetSequence() {
		return a.Sequence > b.GetSequence()
	}
	return cmp.Or(slices.Compare(a.Down, b.GetDown()), cmp.Compare(a.Change, b.GetChange())) > 0
}

func (s *LinkState) announce() {
	close(s.news)
	s.news = make(chan struct{})
	s.changed()
}

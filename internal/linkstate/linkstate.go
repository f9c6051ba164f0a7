// Package linkstate is what routers tell each other of their links, and what each makes
// of that. It has no goroutines, sockets or clock: package signal carries its notices.
package linkstate

import (
	"bytes"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/vpn"
)

// A notice can come before the plan that has its router, and is not sent twice. So
// those of unknown routers are kept too, up to twice what a network can have.
const mostNotices = 2 * 4096

// A State is one router's. It is safe for concurrent use.
type State struct {
	self    string
	changed func()

	mu       sync.Mutex
	plan     *vpn.Plan
	ends     map[string][2]string // the routers of each link
	surveyed bool                 // the own notice says what is down
	notices  map[string]notice    // by router
	news     chan struct{}        // closed and replaced at each change
}

type notice struct {
	*Notice        // never modified, only replaced
	from    string // the neighbour that told us
}

// New returns the named router's, with every link up. It calls changed,
// which must not block, whenever Down may have a new answer.
func New(self string, changed func()) *State {
	return &State{
		self: self, changed: changed, plan: new(vpn.Plan),
		notices: map[string]notice{self: {Notice: &Notice{Router: self}}}, news: make(chan struct{}),
	}
}

// Set takes the plan, and the sorted names of the router's own links that are down.
func (s *State) Set(p *vpn.Plan, down []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p != s.plan {
		s.follow(p)
	}
	if !s.surveyed || !slices.Equal(down, s.notices[s.self].Down) {
		s.surveyed = true
		s.say(func(n *Notice) { n.Down = down })
	}
}

func (s *State) follow(p *vpn.Plan) {
	planned := map[string]bool{s.self: true}
	for _, r := range p.Routers {
		planned[r.Name] = true
	}
	for _, r := range s.plan.Routers {
		if !planned[r.Name] {
			delete(s.notices, r.Name)
		}
	}
	s.plan, s.ends = p, make(map[string][2]string, len(p.Links))
	for _, l := range p.Links {
		s.ends[l.Name] = [2]string{l.Ends[0].Router, l.Ends[1].Router}
	}
	s.changed()
}

// SetDrills takes the virtual links that end on this router and are down on purpose.
func (s *State) SetDrills(links []vpn.VirtualLinkID) {
	var drills []uint32
	for _, l := range links {
		drills = append(drills, uint32(l.VPN)<<16|uint32(l.Number))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(drills, s.notices[s.self].Drills) {
		s.say(func(n *Notice) { n.Drills = drills })
	}
}

// SetChange takes the change that the router has committed, and whether it is confirmed.
func (s *State) SetChange(change string, confirmed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if own := s.notices[s.self]; own.Change != change || own.Confirmed != confirmed {
		s.say(func(n *Notice) { n.Change, n.Confirmed = change, confirmed })
	}
}

// say replaces the router's own notice.
func (s *State) say(edit func(*Notice)) {
	was := s.notices[s.self]
	n := &Notice{Router: s.self, Sequence: was.Sequence + 1, Down: was.Down, Drills: was.Drills, Change: was.Change, Confirmed: was.Confirmed}
	edit(n)
	s.notices[s.self] = notice{Notice: n}
	s.announce()
}

// Heard reports whether any router is known to have committed a change, and to
// have had it confirmed.
func (s *State) Heard(change string) (committed, confirmed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.notices {
		if n.Change == change && change != "" {
			committed, confirmed = true, confirmed || n.Confirmed
		}
	}
	return committed, confirmed
}

// Down returns the links that the router at either end says are down, and the
// virtual links that are down for a drill.
func (s *State) Down() (links map[string]bool, drills map[vpn.VirtualLinkID]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	links, drills = make(map[string]bool), make(map[vpn.VirtualLinkID]bool)
	for router, n := range s.notices {
		for _, name := range n.Down {
			if ends := s.ends[name]; slices.Contains(ends[:], router) {
				links[name] = true
			}
		}
		if len(n.Drills) > 0 && slices.ContainsFunc(s.plan.Routers, func(r vpn.Router) bool { return r.Name == router }) {
			for _, id := range n.Drills {
				drills[vpn.VirtualLinkID{VPN: uint16(id >> 16), Number: uint16(id)}] = true
			}
		}
	}
	return links, drills
}

// Untold returns the notices that a neighbour may lack, given those that it has been
// told, and adds them to those. The channel closes when there are more.
func (s *State) Untold(neighbour string, told map[string]*Notice) (*Notices, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all, first := new(Notices), len(told) == 0
	for router, n := range s.notices {
		if router == s.self && !s.surveyed {
			continue // what it said before a restart is the better guess
		}
		// At first it may have forgotten even what it told us.
		if told[router] != n.Notice && (first || n.from != neighbour) {
			all.Notices = append(all.Notices, n.Notice)
		}
		told[router] = n.Notice
	}
	return all, s.news
}

// Merge keeps the newer notice from each router.
func (s *State) Merge(from string, heard *Notices) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := false
	for _, n := range heard.Notices {
		switch have, known := s.notices[n.Router]; {
		case !newer(n, have.Notice), !known && len(s.notices) >= mostNotices:
		case n.Router == s.self:
			// It is from before a restart. Outbid it, as OSPF does (RFC 2328 §13.4).
			s.say(func(own *Notice) { own.Sequence = n.Sequence + 1 })
		default:
			s.notices[n.Router], changed = notice{n, from}, true
		}
	}
	if changed {
		s.announce()
	}
}

// newer orders even two notices with one number, from before and after a restart,
// so that everybody settles on the same one, and its router hears of it.
func newer(a, b *Notice) bool {
	if a.Sequence != b.GetSequence() {
		return a.Sequence > b.GetSequence()
	}
	first, _ := proto.Marshal(a) // each has been on the wire, or is made of what has
	second, _ := proto.Marshal(b)
	return b != nil && bytes.Compare(first, second) > 0
}

func (s *State) announce() {
	close(s.news)
	s.news = make(chan struct{})
	s.changed()
}

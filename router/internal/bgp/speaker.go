// Package bgp speaks BGP, through GoBGP, with customers' routers and with the gateways
// of uplinks. Routers tell each other what their sites announce, and each node chooses.
//
// Locks are taken in this order: speaker, customer, multiplexer, listener, session, rib.
package bgp

import (
	"context"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

// The sources of learned routes.
const (
	Source     = "bgp"
	UserSource = "users"
)

// Routing programs the kernel, and knows what each node can reach. Tables are transit tables.
type Routing interface {
	SetLearned(source string, table uint32, routes []layout.Learned)
	Learned(source string, table uint32) []layout.Learned
	Distances(table uint32) map[string]uint32
}

// A Router is the rest of what a speaker needs of the daemon.
type Router interface {
	Device(name string) Device
	// Follow calls another router's [Speaker.Tell].
	Follow(ctx context.Context, from vpn.Router, req *api.FollowPrefixesRequest, take func(*api.PrefixNews) error) error
}

// A Device is the zero one if it is missing.
type Device struct {
	Index, Master int
	Carrier       bool
}

// A Speaker is all of one router's BGP. It is safe for concurrent use.
type Speaker struct {
	dir     string
	routing Routing
	router  Router
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	changed wake.Alarm
	devices sync.Map // the []*session of each device's name

	mu           sync.Mutex
	plan         *vpn.Plan
	stored       map[uint16]stored // until the first plan
	customers    map[uint16]*customer
	multiplexers map[string]*multiplexer // by port
	sessions     map[*session]bool       // true once retired
	surveying    sync.Once
}

// Open returns a speaker that keeps its state in dir, and has nothing to do.
func Open(dir string, routing Routing, router Router) (*Speaker, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &Speaker{dir: dir, routing: routing, router: router, changed: wake.NewAlarm(), sessions: make(map[*session]bool)}
	var err error
	if s.stored, err = readAll(dir); err != nil {
		return nil, err
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// Close leaves the routes in the kernel, and with those neighbours that can restart gracefully.
func (s *Speaker) Close() {
	s.mu.Lock()
	customers := s.customers
	s.mu.Unlock()
	s.stop()
	s.running.Wait()
	for _, c := range customers {
		c.save()
	}
}

// Apply starts speaking by p. Routing has been given what is known when it returns, so
// calling it first keeps a restart from removing routes.
func (s *Speaker) Apply(p *vpn.Plan, l *layout.Layout) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.plan == p {
		return
	}
	nodes := make(map[uint16][]*layout.Node)
	for _, n := range l.Nodes {
		if isOutlet(n) || needsPrefixes(n.VPN, n.IsEdge) && slices.ContainsFunc(n.VPN.Sites, func(s vpn.Site) bool { return s.BGP != nil }) {
			nodes[n.VPN.ID] = append(nodes[n.VPN.ID], n)
		}
	}
	old := s.customers
	s.customers = make(map[uint16]*customer)
	for id, c := range old {
		if nodes[id] != nil && nodes[id][0].VPN.Name == c.name {
			s.customers[id] = c
		} else {
			c.retire()
		}
	}
	s.applyUplinks(l.Uplinks)
	for id, nodes := range nodes {
		if s.customers[id] == nil {
			s.customers[id] = s.newCustomer(nodes[0].VPN)
		}
		s.customers[id].apply(p.Routers, nodes, s.stored[id])
		delete(s.stored, id)
	}
	for id := range s.stored {
		_ = os.Remove(pathIn(s.dir, id)) // or else the next daemon tries
	}
	for _, m := range s.multiplexers {
		m.step()
	}
	s.startSessions()
	if s.plan, s.stored = p, nil; len(nodes) > 0 {
		s.surveying.Do(func() { s.running.Go(func() { s.changed.Serve(s.ctx, 20*time.Millisecond, s.survey) }) })
	}
}

// needsPrefixes reports whether a node of v forwards by the customer's addresses.
func needsPrefixes(v *vpn.VPN, isEdge bool) bool { return isEdge || v.Encryption == vpn.Unencrypted }

// isOutlet reports whether n announces its VPN outside.
func isOutlet(n *layout.Node) bool {
	exit := n.VPN.Internet
	return exit != nil && exit.BGP != nil && exit.Node == n.Name
}

// Changed says that routing may have other answers now. It never blocks.
func (s *Speaker) Changed() { s.changed.Ring() }

// survey wakes only those VPNs for which something has changed.
func (s *Speaker) survey() {
	s.mu.Lock()
	customers := s.customers
	s.mu.Unlock()
	for _, c := range customers {
		c.survey()
	}
}

func (s *Speaker) customer(id uint16, name string) *customer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.customers[id]; c != nil && c.name == name {
		return c
	}
	return nil
}

// Notice says that a device may have changed. It never blocks.
func (s *Speaker) Notice(device string) {
	if sessions, ok := s.devices.Load(device); ok {
		for _, x := range sessions.([]*session) {
			x.noticed.Ring()
		}
	}
}

// keepSessions returns a session for each peering. It takes what it can from old, and
// retires the rest. It needs mu held.
func (s *Speaker) keepSessions(old []*session, peerings []peering, r *rib, moved func()) (sessions []*session) {
	for _, x := range old {
		if slices.Contains(peerings, x.peering) {
			sessions = append(sessions, x)
			x.wake.Ring()
		} else {
			x.cancel(errRetired)
			s.sessions[x] = true
		}
	}
	for _, p := range peerings {
		if !slices.ContainsFunc(sessions, func(x *session) bool { return x.peering == p }) {
			x := &session{
				peering: p, router: s.router, rib: r, moved: moved, budget: rate.NewLimiter(prefixesPerSecond, prefixesAtOnce),
				done: make(chan struct{}), wake: wake.NewAlarm(), noticed: wake.NewAlarm(), why: "the neighbour has not answered",
			}
			sessions, s.sessions[x] = append(sessions, x), false
		}
	}
	slices.SortFunc(sessions, func(a, b *session) int { return a.neighbour.Compare(b.neighbour) })
	return sessions
}

// startSessions runs the new ones, each once those before it have let go of its
// device and its rib. It needs mu held.
func (s *Speaker) startSessions() {
	var retired []*session
	devices := make(map[string][]*session)
	for x, isRetired := range s.sessions {
		select {
		case <-x.done:
			delete(s.sessions, x)
		default:
			if isRetired {
				retired = append(retired, x)
			} else {
				devices[x.device] = append(devices[x.device], x)
			}
		}
	}
	for name := range s.devices.Range {
		if devices[name.(string)] == nil {
			s.devices.Delete(name)
		}
	}
	restarting := s.plan == nil
	for name, sessions := range devices {
		s.devices.Store(name, sessions)
		for _, x := range sessions {
			if x.cancel != nil {
				continue
			}
			var ctx context.Context
			ctx, x.cancel = context.WithCancelCause(s.ctx)
			s.running.Go(func() {
				defer close(x.done)
				for _, old := range retired {
					if old.device == x.device || old.rib == x.rib {
						<-old.done
					}
				}
				x.run(ctx, restarting)
			})
		}
	}
}

package bgp

import (
	"context"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

// A customer is one VPN's BGP on the router. It shares no goroutine with another.
type customer struct {
	speaker       *Speaker
	id            uint16
	name          string
	ctx           context.Context
	stop          context.CancelFunc
	wake, unsaved wake.Alarm
	budget        *rate.Limiter // for what other routers are told
	saving        sync.Mutex    // comes before mu

	// Surveys go over all VPNs, and must not wait for one's mu.
	surveyed atomic.Pointer[map[uint32]view] // by transit table

	mu      sync.Mutex
	vpn     *vpn.VPN // nil once it is retired
	routers []vpn.Router
	nodes   []*layout.Node
	sites   map[string]*site            // all that have BGP, wherever they are
	routes  map[uint32][]layout.Learned // as routing has them
	views   *map[uint32]view            // that those were chosen by
	outlet  *multiplexer
	news    chan struct{} // closed and replaced when the plan or a site's table changes
	dirty   bool          // the disk is behind
}

type site struct {
	vpn.Site
	filter *filter
	table  table // what is believed of it

	// On this router.
	rib      *rib
	sessions []*session

	// On another.
	router   vpn.Router
	told     table              // before the filter, since that router may get a plan sooner
	unfollow context.CancelFunc // nil unless it is followed
	failing  time.Time          // since when that has
	isLost   bool               // it had prefixes when its node was cut off
	settled  time.Time          // when it will have been back for long enough
}

func (s *Speaker) newCustomer(v *vpn.VPN) *customer {
	c := &customer{
		speaker: s, id: v.ID, name: v.Name, wake: wake.NewAlarm(), unsaved: wake.NewAlarm(), news: make(chan struct{}),
		budget: rate.NewLimiter(bytesPerSecond, bytesAtOnce), routes: make(map[uint32][]layout.Learned),
	}
	c.ctx, c.stop = context.WithCancel(s.ctx)
	c.surveyed.Store(new(map[uint32]view))
	s.running.Go(func() { c.unsaved.Serve(c.ctx, time.Second, c.save) })
	s.running.Go(func() {
		c.wake.Serve(c.ctx, 50*time.Millisecond, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.step()
		})
	})
	return c
}

// apply needs the speaker's mu held.
func (c *customer) apply(routers []vpn.Router, nodes []*layout.Node, before stored) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v, outlet := nodes[0].VPN, (*multiplexer)(nil)
	if slices.ContainsFunc(nodes, isOutlet) {
		outlet = c.speaker.multiplexers[v.Internet.Port]
	}
	if outlet == c.outlet && reflect.DeepEqual(v, c.vpn) && slices.Equal(routers, c.routers) {
		return
	}
	if before.VPN != c.name {
		before = stored{}
	}
	c.vpn, c.routers, c.nodes, c.outlet = v, routers, nodes, outlet

	old, filters := c.sites, filtersOf(v)
	c.sites = make(map[string]*site)
	for _, planned := range v.Sites {
		if planned.BGP == nil {
			continue
		}
		s, router := old[planned.Name], c.routerOf(planned.Node)
		if s != nil && s.Node == planned.Node && s.router == router {
			delete(old, planned.Name)
		} else if s = (&site{router: router}); before.Sites[planned.Name].Node == planned.Node {
			s.told = before.Sites[planned.Name].Routes
		}
		s.Site, s.filter, c.sites[planned.Name] = planned, filters[planned.Name], s
		if i := slices.IndexFunc(nodes, func(n *layout.Node) bool { return n.Name == s.Node }); i >= 0 {
			c.attach(s, nodes[i])
		} else {
			s.table = s.filter.sift(s.told)
		}
	}
	for _, s := range old {
		c.detach(s)
	}

	views := make(map[uint32]view)
	for _, n := range nodes {
		v, known := (*c.surveyed.Load())[n.Transit.Table]
		if !known {
			v = before.Views[n.Name]
		}
		views[n.Transit.Table] = v
	}
	c.surveyed.Store(&views)
	for table := range c.routes {
		if _, stays := views[table]; !stays {
			c.speaker.routing.SetLearned(Source, table, nil)
			delete(c.routes, table)
		}
	}
	c.speaker.Changed()
	c.publish()
	c.step()
}

func (c *customer) routerOf(node string) vpn.Router {
	if i := slices.IndexFunc(c.vpn.Nodes, func(n vpn.Node) bool { return n.Name == node }); i >= 0 {
		if j := slices.IndexFunc(c.routers, func(r vpn.Router) bool { return r.Name == c.vpn.Nodes[i].Router }); j >= 0 {
			return vpn.Router{Name: c.routers[j].Name, Address: c.routers[j].Address}
		}
	}
	return vpn.Router{}
}

func (c *customer) attach(s *site, n *layout.Node) {
	if s.rib == nil {
		s.rib, s.told = newRIB(s.filter, s.filter.sift(s.told), c.wake.Ring), nil
	}
	s.rib.setFilter(s.filter)
	var peerings []peering
	for _, neighbour := range s.BGP.Neighbours {
		if i := slices.IndexFunc(s.Addresses, func(a netip.Prefix) bool { return a.Contains(neighbour) }); i >= 0 {
			peerings = append(peerings, peering{s.BGP.Peering, n.SiteDevice(s.Site), n.Access.Table, s.Addresses[i].Addr(), neighbour})
		}
	}
	s.sessions = c.speaker.keepSessions(s.sessions, peerings, s.rib, func() {})
}

func (c *customer) detach(s *site) {
	c.speaker.keepSessions(s.sessions, nil, nil, nil)
	s.stopFollowing()
}

// retire needs the speaker's mu held.
func (c *customer) retire() {
	c.saving.Lock()
	defer c.saving.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stop()
	for _, s := range c.sites {
		c.detach(s)
	}
	for table := range c.routes {
		c.speaker.routing.SetLearned(Source, table, nil)
	}
	c.vpn, c.nodes, c.sites, c.dirty = nil, nil, nil, false
	_ = os.Remove(pathIn(c.speaker.dir, c.id)) // or else the next daemon tries
}

// survey keeps the view from before a restart until routing has one.
func (c *customer) survey() {
	old := c.surveyed.Load()
	views, changed := maps.Clone(*old), false
	for table, was := range views {
		now := view{Distances: c.speaker.routing.Distances(table), users: c.speaker.routing.Learned(UserSource, table)}
		if len(now.Distances) > 0 && (!maps.Equal(was.Distances, now.Distances) || !slices.Equal(was.users, now.users)) {
			views[table], changed = now, true
		}
	}
	if changed && c.surveyed.CompareAndSwap(old, &views) { // or else apply has asked for another
		c.wake.Ring()
	}
}

// publish needs mu held.
func (c *customer) publish() {
	close(c.news)
	c.news = make(chan struct{})
	c.touch()
}

func (c *customer) touch() {
	c.dirty = true
	c.unsaved.Ring()
}

// settleTime lets a node that is back agree keys, and WireGuard repeat a handshake.
const settleTime = 10 * time.Second

// settling returns the sites whose node has only just come back. Without encryption there
// are none: each node on the way chooses, and they must agree. It needs mu held.
func (c *customer) settling(views map[uint32]view) map[string]bool {
	if c.vpn.Encryption == vpn.Unencrypted {
		return nil
	}
	settling, now := make(map[string]bool), time.Now()
	for name, s := range c.sites {
		isReached := slices.ContainsFunc(c.nodes, func(n *layout.Node) bool { return outlook{node: n, view: views[n.Transit.Table]}.reaches(s.Node) })
		if isReached && s.isLost {
			s.settled = now.Add(settleTime)
			time.AfterFunc(settleTime, c.wake.Ring)
		}
		s.isLost, settling[name] = !isReached && len(s.table) > 0, now.Before(s.settled)
	}
	return settling
}

// step chooses afresh, and tells routing and the neighbours. It needs mu held.
func (c *customer) step() {
	if c.ctx.Err() != nil {
		return
	}
	announced := make(map[string]table)
	for name, s := range c.sites {
		if s.rib != nil {
			if t := s.rib.table(); !t.equal(s.table) {
				s.table = t
				c.publish()
			}
		}
		announced[name] = s.table
	}
	views := c.surveyed.Load()
	if c.views != views {
		c.views = views
		c.touch()
	}
	var outlooks []outlook
	settling := c.settling(*views)
	for _, n := range c.nodes {
		v := (*views)[n.Transit.Table]
		v.settling = settling
		o := choose(n, v, announced)
		if routes := o.routes(); !slices.Equal(routes, c.routes[n.Transit.Table]) {
			c.routes[n.Transit.Table] = routes
			c.speaker.routing.SetLearned(Source, n.Transit.Table, routes)
		}
		outlooks = append(outlooks, o)
	}
	for _, o := range outlooks {
		if isOutlet(o.node) {
			c.outlet.want(c.id, o.public())
		}
		for _, planned := range o.node.Sites {
			if s := c.sites[planned.Name]; s != nil {
				offer := o.offer(planned)
				for _, x := range s.sessions {
					x.offer(offer)
				}
			}
		}
	}
	// A call that began before a failure may hang, so each time a node is back gets a new one.
	for _, s := range c.sites {
		if s.rib != nil || !slices.ContainsFunc(outlooks, func(o outlook) bool { return o.reaches(s.Node) }) {
			s.stopFollowing()
		} else if s.unfollow == nil {
			c.startFollowing(s)
		}
	}
}

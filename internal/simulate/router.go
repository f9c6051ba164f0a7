package simulate

import (
	"maps"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/linkstate"
	"github.com/vns-router/vns/internal/routing"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

// A router joins detection, link state and routing as the daemon does, with alarms
// in place of its goroutines.
type router struct {
	network *network
	name    string
	plan    *vpn.Plan
	ports   []*port // in the order of their links' names

	links    *linkstate.State
	hasNews  bool
	failures spf.Failures // as routing last heard them
	engine   *routing.Engine
	host     *host

	watching, routing, outsiders alarm
}

// A port is a router's end of a cable.
type port struct {
	*bfd.Link
	router *router
	cable  *cable
	side   int
	status bfd.Status
	inbox  []arrival // it waits for the router's next look, as in a socket
	stream *stream   // nil while nothing is flooded here
}

type arrival struct {
	at     time.Time
	packet bfd.Packet
}

func (p *port) far() *port { return p.cable.ports[1-p.side] }

func newRouter(n *network, name string) *router {
	r := &router{network: n, name: name}
	r.watching, r.routing = alarm{clock: &n.clock, ring: r.watch}, alarm{clock: &n.clock, ring: r.route}
	r.outsiders = alarm{clock: &n.clock, ring: r.followOutsiders}
	r.links = linkstate.New(name, func() {
		r.hasNews = true
		r.routing.soon()
	})
	r.host = &host{router: r}
	r.engine = routing.New(r.host)
	return r
}

func (r *router) commit(p *vpn.Plan) error {
	n, l := r.network, layout.Of(p)
	r.plan, r.ports = p, nil
	for _, link := range l.Links {
		c, side := n.cables[link.Name], slices.Index(link.Ends[:], link.Here)
		if c.ports[side] == nil {
			c.ports[side] = &port{Link: bfd.NewLink(n.time(), *c.Link, c.state != experiment.Down, seed(r.name, c.Name)), router: r, cable: c, side: side}
		}
		c.ports[side].Configure(n.time(), c.BFD)
		r.ports = append(r.ports, c.ports[side])
	}
	r.host.lay(l)
	r.noteDrills()
	r.survey()
	r.watching.soon()
	r.routing.soon()
	r.failures.Links, r.failures.Drills = r.links.Down()
	r.engine.Reroute(r.failures)
	err := r.engine.Apply(p)
	r.alertOutsiders()
	r.host.send()
	return err
}

func (r *router) noteDrills() {
	var own []vpn.VirtualLinkID
	for _, node := range r.host.nodes {
		for _, e := range node.ends {
			if id := (vpn.VirtualLinkID{VPN: node.vpn.ID, Number: e.Number}); r.network.drills[id] {
				own = append(own, id)
			}
		}
	}
	r.links.SetDrills(own)
}

// watch runs BFD on every link.
func (r *router) watch() {
	now, changed := r.network.time(), false
	for _, p := range r.ports {
		for _, a := range p.inbox {
			p.Receive(a.at, a.packet)
		}
		p.inbox = p.inbox[:0]
		out, next := p.Poll(now)
		for _, packet := range out {
			p.send(packet)
		}
		r.watching.set(next)

		was := p.status
		if p.status = p.Status(now); p.status.Fault != was.Fault {
			changed = true
		}
		p.keepFlooding(was)
	}
	if changed {
		r.survey()
	}
}

func (p *port) send(packet bfd.Packet) {
	n := p.router.network
	deliver := func(to *port) { to.inbox = append(to.inbox, arrival{n.time(), packet}) }
	n.cross(p.cable, func() {
		if packet.Echo {
			n.cross(p.cable, func() { deliver(p) })
		} else {
			deliver(p.far())
		}
	})
}

func (r *router) survey() {
	var down []string
	for _, p := range r.ports {
		if p.status.Fault != "" {
			down = append(down, p.cable.Name)
		}
	}
	r.links.Set(r.plan, down)
}

// route passes on the news, acts on it, and keeps the protocols' time.
func (r *router) route() {
	if r.hasNews {
		r.hasNews = false
		for _, p := range r.ports {
			p.tell()
		}
		if links, drills := r.links.Down(); !maps.Equal(links, r.failures.Links) || !maps.Equal(drills, r.failures.Drills) {
			r.failures = spf.Failures{Links: links, Drills: drills}
			r.engine.Reroute(r.failures)
			r.alertOutsiders()
		}
	}
	r.routing.set(r.engine.Poll())
	r.host.send()
}

func (r *router) settled() bool {
	return !slices.ContainsFunc(r.host.nodes, (*node).busy) && !slices.ContainsFunc(r.ports, func(p *port) bool {
		return p.status.Fault != "" || p.cable.BFD != vpn.BFD{} && (!p.status.Session || p.stream.told == nil)
	})
}

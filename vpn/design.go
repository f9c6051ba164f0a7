package vpn

import (
	"cmp"
	"slices"

	"github.com/vns-router/vns/vpn/internal/hose"
)

const designRounds = 3 // each with those first that found no room in the last

// A draft is one try at designing all VPNs whose sites have a bandwidth.
type draft struct {
	*compiler
	network *hose.Network
	keep    bool // what runs
	g       *ledger
	seats   []occupancy // by router

	links   map[*vpnDecl][]*virtualLinkDecl
	cores   map[*vpnDecl][]*nodeDecl
	refused []shortfall
	crowded bool // some written virtual links don't fit beside it
}

// An occupancy is what nodes take of one router.
type occupancy struct {
	all, running, cpu int
}

// design gives those VPNs virtual links and core nodes, for admission to take as if they
// were written. They get the room that written ones leave, or go first if that is too little.
func (c *compiler) design() {
	vpns := slices.DeleteFunc(slices.Clone(c.vpns), func(v *vpnDecl) bool { return v.hoses == nil })
	if c.designs = len(vpns) > 0; !c.designs {
		return
	}
	links := make([]hose.Link, len(c.topology.links))
	for i, l := range c.topology.links {
		links[i] = hose.Link{Ends: [2]int{l.routers[0].index, l.routers[1].index}, Delay: l.Delay}
	}
	network := hose.New(len(c.routers), links)

	running := len(c.previous.VPNs) > 0
	d := c.search(network, vpns, running && !c.rebalance)
	fresh := d
	if !d.fits() && running {
		switch other := c.search(network, vpns, c.rebalance); {
		case !c.rebalance:
			fresh = other
		case other.fits():
			d = other // as it runs is better than not at all
		}
	}
	d.judge(fresh)
	for _, v := range vpns {
		if links, ok := d.links[v]; ok {
			c.adopt(v, links, d.cores[v])
		}
	}
}

func (d *draft) fits() bool { return len(d.refused) == 0 && !d.crowded }

// judge reports the VPNs that d has no room for, and settles what to say of any virtual link that
// admission has none for. The embedder takes the designs' paths as given, so its proofs
// hold only if they do without them. Fresh started from an empty network.
func (d *draft) judge(fresh *draft) {
	verdict := notFound
	if fresh != d && fresh.fits() {
		verdict = onlyMoved
	}
	for _, s := range d.refused {
		if d.proves(s) {
			d.explain(s, proved)
		} else {
			d.explain(s, verdict)
		}
	}
	d.designVerdict = verdict
	if len(d.refused) == 0 && len(fresh.refused) > 0 && d.proves(fresh.refused[0]) {
		d.designVerdict = proved
	}
	if fresh.crowded || !d.seatRunning(d.keep) {
		if e := d.arrange(d.virtualLinks(), false).misfit; e != nil && e.refusal != nil && e.refusal.Proved {
			d.designVerdict = ""
		}
	}
}

// search returns a draft that fits, or else the first that it tried.
func (c *compiler) search(network *hose.Network, vpns []*vpnDecl, keep bool) *draft {
	if keep {
		vpns = slices.Clone(vpns)
		slices.SortStableFunc(vpns, func(a, b *vpnDecl) int { return cmp.Compare(a.novelty(), b.novelty()) })
	}
	first := c.draft(network, vpns, keep, nil)
	if len(first.refused) == 0 || first.proves(first.refused[0]) {
		return first
	}
	d, given := first, vpns
	for range designRounds {
		var order []*vpnDecl
		for _, s := range d.refused {
			order = append(order, s.vpn)
		}
		order = append(order, slices.DeleteFunc(slices.Clone(vpns), func(v *vpnDecl) bool { _, ok := d.links[v]; return !ok })...)
		if d != first && slices.Equal(order, vpns) {
			break
		}
		vpns = order
		for _, waits := range []choice{nil, func(*virtualLinkDecl) bool { return true }} {
			if d = c.draft(network, vpns, keep, waits); d.fits() {
				return d
			}
		}
	}
	for _, waits := range c.latecomers() {
		if d = c.draft(network, given, keep, waits); d.fits() {
			return d
		}
	}
	return first
}

// A choice picks some virtual links.
type choice func(*virtualLinkDecl) bool

// latecomers returns other choices than none and all of the written virtual links to wait for
// the designs. The last VPN's may fit in what the file leaves without it, and split ones fit in scraps.
func (c *compiler) latecomers() []choice {
	written := c.virtualLinks()
	choices := []choice{
		func(l *virtualLinkDecl) bool { return l.vpn == written[len(written)-1].vpn },
		func(l *virtualLinkDecl) bool { return l.split },
	}
	return slices.DeleteFunc(choices, func(waits choice) bool {
		left := len(slices.DeleteFunc(slices.Clone(written), waits))
		return left == 0 || left == len(written)
	})
}

// novelty orders VPNs: those that may free some room, those that grow, and new ones.
func (v *vpnDecl) novelty() int {
	var was Rate
	for _, s := range v.previous.Sites {
		was += s.Bandwidth
	}
	switch {
	case was == 0:
		return 2
	case was < v.hoses.sites:
		return 1
	}
	return 0
}

// draft designs VPNs in order. The written virtual links are there before them, but
// for those that are chosen to wait and can go elsewhere.
func (c *compiler) draft(network *hose.Network, vpns []*vpnDecl, keep bool, waits choice) *draft {
	d := &draft{
		compiler: c, network: network, keep: keep, seats: make([]occupancy, len(c.routers)), g: c.newLedger(),
		links: make(map[*vpnDecl][]*virtualLinkDecl), cores: make(map[*vpnDecl][]*nodeDecl),
	}
	// Nodes that have yet to be placed have the most choice, so they come after the designs.
	place := c.arrange
	if !c.seatRunning(keep) {
		place = c.placeInTurn
	}
	for _, v := range c.vpns {
		d.seat(v.nodes, 1)
	}
	written := c.virtualLinks()
	with := func(links []*virtualLinkDecl) *ledger {
		for _, v := range vpns {
			links = append(links, d.links[v]...)
		}
		g := place(links, keep)
		d.crowded = slices.ContainsFunc(g.refused, func(l *virtualLinkDecl) bool { return l.vpn.hoses == nil })
		return g
	}

	// A running design holds its room until its turn.
	running := make(map[*vpnDecl]hose.Design)
	for _, v := range vpns {
		if keep {
			running[v] = c.runningDesign(v)
			d.enter(v, slices.DeleteFunc(slices.Clone(running[v]), func(l hose.VirtualLink) bool { return len(l.Path) == 0 }))
		}
	}
	early := waits != nil
	d.g = with(slices.DeleteFunc(slices.Clone(written), func(l *virtualLinkDecl) bool {
		return early && waits(l) && !fixed(l) && (!keep || !c.unchanged(l))
	}))
	for _, v := range vpns {
		d.redesign(v, running[v])
	}
	if len(d.refused) == 0 && (early || d.crowded && keep) {
		with(written)
	}
	return d
}

// seat counts nodes on their routers, or with a sign of -1 takes them off.
func (d *draft) seat(nodes []*nodeDecl, sign int) {
	for _, n := range nodes {
		if n.router != nil {
			s := &d.seats[n.router.index]
			if s.all, s.cpu = s.all+sign, s.cpu+sign*int(n.vpn.reservedCPU()); n.router == d.previousRouter(n) {
				s.running += sign
			}
		}
	}
}

// isVacant reports whether v may have a core node on r. One that runs gives way to no newcomer.
func (d *draft) isVacant(v *vpnDecl, r *routerDecl) bool {
	s, cpu := d.seats[r.index], int(v.reservedCPU())
	if d.keep && v.previous.Designed && v.previousNodes[r.Name].Router == r.Name {
		return s.running < r.maxNodes
	}
	return s.all < r.maxNodes && (cpu == 0 || s.cpu+cpu <= int(AllCPU))
}

// enter notes v's design, and seats its core nodes.
func (d *draft) enter(v *vpnDecl, design hose.Design) {
	d.links[v], d.cores[v] = d.declare(d.g, v, design, d.keep)
	d.seat(d.cores[v], 1)
}

// redesign gives up what v holds, for a design in all the room that there then is.
func (d *draft) redesign(v *vpnDecl, running hose.Design) {
	for _, l := range d.links[v] {
		d.g.release(l)
	}
	d.seat(d.cores[v], -1)
	delete(d.links, v)

	r := v.request()
	r.Running, r.Room = running, make([]int64, len(d.topology.links))
	r.Vacant = func(router int) bool { return d.isVacant(v, d.routers[router]) }
	within := func(mtu int) (hose.Design, bool) {
		for i, link := range d.topology.links {
			if link.SegmentMTU() >= mtu {
				r.Room[i] = int64(d.g.room(link))
			}
		}
		return d.network.Design(r)
	}
	design, ok := within(v.leastMTU())
	if !ok && v.leastMTU() > 0 {
		design, ok = within(0) // for checkMTU to name the link
	}
	if !ok {
		d.refused = append(d.refused, d.shortfall(v, r))
		return
	}
	d.enter(v, design)
	for _, l := range d.links[v] {
		d.g.reserve(l, slices.Concat(l.via...), l.designedBackup)
	}
}

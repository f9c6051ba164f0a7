package vpn

import (
	"math"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	maxCost                  = 65535
	noMaxDelay time.Duration = math.MaxInt64
)

var virtualLinkKeys = source.Keys{
	Of:       "a virtual link",
	Known:    []string{"between", "bandwidth", "limit", "cost", "via", "max_delay", "protect", "split", "delay", "jitter", "loss"},
	Reserved: []string{"classes"},
}

type virtualLinkDecl struct {
	VirtualLink
	vpn              *vpnDecl
	nodes            [2]*nodeDecl
	bandwidth, limit Share
	maxDelay         time.Duration
	via              []path // the links to choose from for each hop; nil if any path will do
	protect, split   bool
	apart            bool // it has its own "protect", so its nodes are placed on two routers
	designedBackup   path // the one to take if it has room
	sound            bool // its nodes have routers or float, and via could be read

	previous *VirtualLink     // nil if it is new
	kept     []Segment        // the previous ones, if it has kept its path
	crosses  path             // once it is admitted
	next     *virtualLinkDecl // the same on its backup or its next strand, once it is admitted

	at struct{ between, bandwidth, limit, maxDelay, protect source.Value }
}

func (c *compiler) readVirtualLinks(v *vpnDecl, links source.Value) {
	v.at.links = links
	items, n := links.List()
	if n < 0 {
		v.lostLinks = math.MaxInt32
	}
	for item := range items {
		if !c.totals.virtualLinks.spend(1, item) {
			v.lostLinks = math.MaxInt32
			break
		}
		if l := c.readVirtualLink(v, item); l != nil {
			v.links = append(v.links, l)
		} else {
			v.lostLinks++
		}
	}
	v.matchPrevious(v.links)
}

// readVirtualLink returns nil if it can't tell which two nodes are joined.
func (c *compiler) readVirtualLink(v *vpnDecl, item source.Value) *virtualLinkDecl {
	f := item.Fields(&virtualLinkKeys)
	l := &virtualLinkDecl{vpn: v, maxDelay: noMaxDelay}
	l.at.between, l.at.bandwidth = f.Need("between", "[west, east]"), f.Need("bandwidth", "10Mbit")
	l.at.limit, l.at.maxDelay = f.Get("limit"), f.Get("max_delay")
	l.bandwidth, l.limit = readShare(l.at.bandwidth), readShare(l.at.limit)
	l.Cost = v.readCost(f.Get("cost"))
	l.Impairment = readImpairment(f)
	if d, ok := readDuration(l.at.maxDelay, 0, math.MaxInt64, "20ms"); ok {
		l.maxDelay = d
	}
	stops, sound := c.readVia(f.Get("via"))

	ends, _ := readPair(l.at.between, "[west, east]")
	a, b := c.findNode(v, ends[0]), c.findNode(v, ends[1])
	if a == nil || b == nil {
		return nil
	}
	if a == b {
		l.at.between.Errorf(`this virtual link joins node %q to itself; name two nodes ("nodes" can declare a second one on a router)`, a.Name)
		return nil
	}
	l.nodes, l.Between = [2]*nodeDecl{a, b}, [2]string{a.Name, b.Name}
	l.readProtect(f.Get("protect"))
	l.readSplit(f.Get("split"), f.Get("via"))
	l.sound = sound && (a.router != nil || a.floating) && (b.router != nil || b.floating)
	if via := f.Get("via"); l.sound && via.Given() && a.checkNamed(via, `"via"`) && b.checkNamed(via, `"via"`) {
		l.via, l.sound = c.topology.hops(a.router, b.router, stops, via)
	}
	if a.router != nil && a.router == b.router && !a.router.at.internal.Given() {
		l.refusePercentage(l.bandwidth, l.at.bandwidth)
		l.refusePercentage(l.limit, l.at.limit)
	}
	return l
}

func (v *vpnDecl) readCost(at source.Value) uint32 {
	cost := readInt(at, 1, maxCost, 1)
	if metric, ok := shortMetrics[v.Routing]; ok && int64(cost) > metric.most {
		at.Errorf(`cost %d is beyond %s, whose metric ends at %d; lower it, or use "routing: spf"`, cost, metric.protocol, metric.most)
		return 1
	}
	return uint32(cost)
}

func (l *virtualLinkDecl) refusePercentage(s Share, at source.Value) {
	if s.Part != 0 {
		at.Errorf(`%s is a percentage of nothing: both nodes are on router %q, which has no "internal"; write a rate, or give the router that capacity`, at, l.nodes[0].Router)
	}
}

// matchPrevious tells which virtual links already run: one is known by its
// two nodes, and by its order among those that join them.
func (v *vpnDecl) matchPrevious(links []*virtualLinkDecl) {
	pair := func(between [2]string) [2]string {
		slices.Sort(between[:])
		return between
	}
	parallel := make(map[[2]string][]*VirtualLink)
	for i, l := range v.previous.Links {
		parallel[pair(l.Between)] = append(parallel[pair(l.Between)], &v.previous.Links[i])
	}
	for _, l := range links {
		if left := parallel[pair(l.Between)]; len(left) > 0 {
			l.previous, parallel[pair(l.Between)] = left[0], left[1:]
		}
	}
}

// rateProblem checks the virtual link's rates on a path of some capacity, which
// is 0 if that is unknown. It returns a function that reports the problem, or nil.
func (l *virtualLinkDecl) rateProblem(capacity Rate) (report func()) {
	outOfRange := func(s Share) bool {
		return s.Part != 0 && capacity != 0 && (s.Of(capacity) < minRate || s.Of(capacity) > maxRate)
	}
	const rangeFormat = "%s of %v is %v; a virtual link's rates must be from %v to %v"
	switch bandwidth, limit := l.bandwidth.Of(capacity), l.limit.Of(capacity); {
	case outOfRange(l.bandwidth):
		return func() { l.at.bandwidth.Errorf(rangeFormat, l.at.bandwidth, capacity, bandwidth, minRate, maxRate) }
	case outOfRange(l.limit):
		return func() { l.at.limit.Errorf(rangeFormat, l.at.limit, capacity, limit, minRate, maxRate) }
	case limit != 0 && limit < bandwidth:
		return func() {
			l.at.limit.Errorf("the limit of %v is below the guaranteed bandwidth of %v; raise it, or remove it", limit, bandwidth)
		}
	}
	return nil
}

// settle puts the virtual link on its paths. The capacity is that of the first.
func (l *virtualLinkDecl) settle(holds []hold, capacity Rate) {
	if len(holds) > 1 {
		next := *l
		next.settle(holds[1:], capacity)
		if l.next = &next; l.protect {
			l.Backup = &Backup{next.Path, next.Segments}
		} else {
			l.Strands = append([]Strand{{holds[1].rate, next.Path, next.Segments}}, next.Strands...)
		}
	}
	p := holds[0].path
	l.crosses = p
	l.Bandwidth, l.Limit = l.bandwidth.Of(capacity), l.limit.Of(capacity)
	r := l.nodes[0].router
	l.Path = append(make([]string, 0, len(p)+1), r.Name)
	l.Segments = slices.Grow(l.Segments, len(p))
	for _, link := range p {
		r = link.across(r)
		l.Path = append(l.Path, r.Name)
		l.Segments = append(l.Segments, Segment{Link: link.Name})
	}
	l.kept = l.keptSegments()
}

package simulate

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

// Shares settle in about as many rounds as bottlenecks depend on each other. Those of
// any round fit the links, so to stop early only leaves some room unused.
const mostRounds = 64

// A claim is for bits a second on the wire. Claims nest as a link's HFSC tree does:
// the link, a segment, its classes, and loads.
type claim struct {
	weight, limit float64 // a limit of 0 is none
	want, offer   float64
	members       []*claim
	named         map[any]*claim
}

// member returns the one of that name, and makes it if need be.
func (c *claim) member(name any, weight, limit vpn.Rate) *claim {
	if c.named == nil {
		c.named = make(map[any]*claim)
	}
	if c.named[name] == nil {
		c.named[name] = &claim{weight: float64(weight), limit: float64(limit)}
		c.members = append(c.members, c.named[name])
	}
	return c.named[name]
}

// leaf returns the claim of the class with that path, where c is that of t.
func (c *claim) leaf(t *class.Tree, path string) *claim {
	least, rest := t.Rate/100, t.Rate // what is guaranteed nothing can still borrow
	for _, child := range t.Children {
		if rest -= child.Rate; strings.HasPrefix(path+"/", child.Path+"/") {
			return c.member(child.Path, max(child.Rate, least, 1), child.Limit).leaf(child, path)
		}
	}
	return c.member(nil, max(rest, least, 1), 0)
}

func (c *claim) limited(rate float64) float64 { return min(rate, cmp.Or(c.limit, rate)) }

// gather adds up what the loads below c want.
func (c *claim) gather() float64 {
	if c.members != nil {
		c.want = 0
	}
	for _, m := range c.members {
		c.want += m.gather()
	}
	c.want = c.limited(c.want)
	return c.want
}

// divide offers each member its weight's share, and the others what it leaves.
func (c *claim) divide(room float64) {
	room = c.limited(room)
	c.offer = room
	slices.SortStableFunc(c.members, func(a, b *claim) int { return cmp.Compare(a.want/a.weight, b.want/b.weight) })
	weights := 0.0
	for _, m := range c.members {
		weights += m.weight
	}
	for _, m := range c.members {
		m.divide(room * m.weight / weights)
		room, weights = room-min(m.want, m.offer), weights-m.weight
	}
}

// A bid is a load's claims, in the order of its route.
type bid struct {
	*load
	demand float64
	stakes []stake
}

type stake struct {
	*claim
	cost float64 // bits on the wire here for each bit of the load's payload
}

// share gives each load its rate.
func (r *run) share() {
	var links claim
	var bids []bid
	for _, l := range r.loads {
		l.catchUp(r.elapsed())
		if l.rate = 0; l.running && l.there.reached && (l.Protocol == experiment.UDP || l.back.reached) {
			bids = append(bids, r.bid(l, &links))
		}
	}
	for round, moved := 0, true; moved && round < mostRounds; round++ {
		for _, link := range links.members {
			link.gather()
			link.divide(link.limit)
		}
		moved = false
		for _, b := range bids {
			moved = b.revise() || moved
		}
	}
}

func (r *run) bid(l *load, links *claim) bid {
	v := l.there.nodes[0].vpn.VPN
	payload, wire := l.size()
	b, name := bid{load: l, demand: l.demand(payload)}, l.class(v)
	for _, e := range l.there.legs {
		for i, path := range e.paths {
			tree, _ := class.Grow(v, e.VirtualLink, nil)
			tree.Scale(&path)
			var ways []*claim
			for _, c := range e.crossings(path) {
				if cable := r.cables[c.link]; cable != nil {
					ways = append(ways, links.member(c, 1, cable.Bandwidth))
				}
			}
			if path.Segments == nil {
				// Within a router only its speed bounds what is borrowed, and that is not known.
				ways = append(ways, links.member(e, 1, cmp.Or(path.Limit, path.Bandwidth)))
			}
			for _, way := range ways {
				s := stake{way.member([2]any{e, i}, path.Bandwidth, path.Limit).leaf(tree, name).member(l, 1, 0), wire / payload * e.part(path)}
				s.want, b.stakes = b.demand*s.cost, append(b.stakes, s)
			}
		}
	}
	return b
}

// revise takes the offers, and reports whether the load now wants something else. On each
// link it wants only what the others let through: for UDP those before it, and for TCP all.
func (b bid) revise() (moved bool) {
	later := slices.Repeat([]float64{math.Inf(1)}, len(b.stakes)+1)
	if b.Protocol == experiment.TCP {
		for i, s := range slices.Backward(b.stakes) {
			later[i] = min(later[i+1], s.offer/s.cost)
		}
	}
	earlier, rate := b.demand, b.demand
	for i, s := range b.stakes {
		want := min(earlier, later[i+1]) * s.cost
		earlier, rate = min(earlier, s.offer/s.cost), min(rate, s.want/s.cost, s.offer/s.cost)
		s.want, moved = want, moved || math.Abs(want-s.want) > 1
	}
	b.rate = rate * b.there.passed
	return moved
}

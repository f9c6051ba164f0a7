package vpn

import (
	"slices"

	"github.com/vns-router/vns/vpn/internal/pool"
)

const (
	maxIndex = 255 // the low byte of a VNI
	maxSlot  = 16000
)

// previousSegment returns what l's segment i was, if l has kept its path. A new
// path shares no segment with the old one, so that both can exist at once.
func (l *virtualLinkDecl) previousSegment(i int) Segment {
	if l.kept == nil {
		return Segment{}
	}
	return l.kept[i]
}

// keptSegments returns l's previous segments in its present order, or nil if
// they cross other links.
func (l *virtualLinkDecl) keptSegments() []Segment {
	if l.previous == nil {
		return nil
	}
	for _, was := range l.previous.Paths() {
		old := slices.Clone(was.Segments)
		if was.Between != l.Between {
			slices.Reverse(old)
		}
		if slices.EqualFunc(old, l.Segments, func(a, b Segment) bool { return a.Link == b.Link }) {
			return old
		}
	}
	return nil
}

// segments yields each of the VPN's segments, as a virtual link and a hop.
func (v *vpnDecl) segments(yield func(*virtualLinkDecl, int) bool) {
	for _, l := range v.links {
		for ; l != nil; l = l.next {
			for i := range l.Segments {
				if !yield(l, i) {
					return
				}
			}
		}
	}
}

// paths yields each of the VPN's virtual links, on each of its paths.
func (v VPN) paths(yield func(VirtualLink) bool) {
	for _, l := range v.Links {
		for _, path := range l.Paths() {
			if !yield(path) {
				return
			}
		}
	}
}

// assignSlots can't run out, since admission counts each link's segments.
func (c *compiler) assignSlots() {
	slots := slices.Repeat([]pool.Pool{{Max: maxSlot}}, len(c.links))
	for _, v := range c.previous.VPNs {
		for l := range v.paths {
			for _, s := range l.Segments {
				if link := c.link[s.Link]; link != nil {
					slots[link.index].Retire(int(s.Slot))
				}
			}
		}
	}
	for _, v := range c.vpnsByName {
		for l, i := range v.segments {
			l.Segments[i].Slot = uint16(slots[l.crosses[i].index].Claim(int(l.previousSegment(i).Slot)))
		}
	}
	for _, v := range c.vpnsByName {
		for l, i := range v.segments {
			if l.Segments[i].Slot == 0 {
				l.Segments[i].Slot = uint16(slots[l.crosses[i].index].Take())
			}
		}
	}
}

// assignIndexes starts afresh if the indexes kept on two routers leave them
// none in common.
func (v *vpnDecl) assignIndexes() {
	l, i := v.tryIndexes(true)
	if l != nil && len(v.previous.Links) > 0 {
		l, i = v.tryIndexes(false)
	}
	if l != nil {
		l.at.between.Blamef([]string{l.Segments[i].Link}, "vpn %q has no segment index left on link %s: one VPN can have %d segments on a router;\n"+
			"route some of its virtual links around %q and %q", v.Name, l.Segments[i].Link, maxIndex, l.Path[i], l.Path[i+1])
	}
}

// tryIndexes returns the first segment that gets no index, if there is one.
func (v *vpnDecl) tryIndexes(keep bool) (failed *virtualLinkDecl, hop int) {
	indexes := routerPools{max: maxIndex}
	if keep {
		for l := range v.previous.paths {
			for i := range min(len(l.Segments), len(l.Path)-1) {
				indexes.on(l.Path[i]).Retire(int(l.Segments[i].Index))
				indexes.on(l.Path[i+1]).Retire(int(l.Segments[i].Index))
			}
		}
		for l, i := range v.segments {
			if old := l.previousSegment(i).Index; old != 0 {
				l.Segments[i].Index = uint8(pool.ClaimBoth(indexes.on(l.Path[i]), indexes.on(l.Path[i+1]), int(old)))
			}
		}
	}
	for l, i := range v.segments {
		if s := &l.Segments[i]; s.Index == 0 || !keep {
			if s.Index = uint8(pool.TakeBoth(indexes.on(l.Path[i]), indexes.on(l.Path[i+1]))); s.Index == 0 {
				return l, i
			}
		}
	}
	return nil, 0
}

// routerPools has a pool of the numbers up to max for each router.
type routerPools struct {
	max   int
	pools map[string]*pool.Pool
}

func (r *routerPools) on(router string) *pool.Pool {
	if r.pools == nil {
		r.pools = make(map[string]*pool.Pool)
	}
	p := r.pools[router]
	if p == nil {
		p = &pool.Pool{Max: r.max}
		r.pools[router] = p
	}
	return p
}

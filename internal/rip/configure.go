package rip

import (
	"net/netip"
	"slices"
	"time"
)

// Configure sets the links that are up, whose IDs must be distinct, and the
// router's own prefixes. It acts on the difference from the last call.
//
// Own prefixes that RIP cannot carry are ignored, as are those after the first
// maxRoutes. In a full table the rest displace the costliest learned routes.
func (s *Speaker) Configure(now time.Time, links []Link, own []netip.Prefix) {
	s.setLinks(links)
	owned := s.claim(own)
	for p, r := range s.table.routes {
		r.offers = slices.DeleteFunc(r.offers, func(o offer) bool { return o.from.gone })
		if r.own && !owned[p] {
			// The offers may be echoes of our own, and would make a loop.
			// Ask for them again once the poison is out.
			for _, o := range r.offers {
				o.from.ask(now.Add(maxHold))
			}
			r.offers = nil
		}
		r.own = owned[p]
		s.table.settle(now, r)
	}
	s.table.trim()
}

// setLinks keeps the neighbours that are still there and marks the others gone.
func (s *Speaker) setLinks(links []Link) {
	var neighbors []*neighbor
	for _, l := range links {
		l.Peer = l.Peer.Unmap()
		l.Cost = min(max(l.Cost, 1), infinity) // §3.5: a free link could hide a loop.
		n := s.neighbor(l.ID)
		if n == nil || n.Peer != l.Peer {
			n = new(neighbor)
		}
		n.Link = l
		neighbors = append(neighbors, n)
	}
	for _, n := range s.neighbors {
		n.gone = !slices.Contains(neighbors, n)
	}
	s.neighbors = neighbors
}

// claim returns the prefixes of own to advertise, having given each a route.
func (s *Speaker) claim(own []netip.Prefix) map[netip.Prefix]bool {
	owned := make(map[netip.Prefix]bool, len(own))
	for _, p := range own {
		p = p.Masked()
		if !p.Addr().Is4() || martian(p) || len(owned) == s.table.limit {
			continue
		}
		owned[p] = true
		if s.table.routes[p] == nil {
			s.table.add(p)
		}
	}
	return owned
}

// neighbor returns the neighbour on a link, or nil if the link is not up.
func (s *Speaker) neighbor(link uint16) *neighbor {
	for _, n := range s.neighbors {
		if n.ID == link {
			return n
		}
	}
	return nil
}

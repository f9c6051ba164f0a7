package bgp

import (
	"net/netip"

	"github.com/vns-router/vns/internal/layout"
)

// Figures say how BGP stands with one site, or with the gateways to the Internet.
type Figures struct {
	Site              string // empty for the gateways, whose prefixes are not counted
	Up                map[netip.Addr]bool
	Accepted, Refused int
}

// Figures returns those of a node's own neighbours.
func (s *Speaker) Figures(n *layout.Node) (all []Figures) {
	c := s.customer(n.VPN.ID, n.VPN.Name)
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, planned := range n.Sites {
		if site := c.sites[planned.Name]; site != nil && site.rib != nil {
			f := Figures{Site: site.Name, Up: make(map[netip.Addr]bool)}
			for _, x := range site.sessions {
				f.Up[x.neighbour], _ = x.state()
			}
			f.Refused, _, _ = site.rib.refused()
			site.rib.mu.Lock()
			f.Accepted = site.rib.accepted
			site.rib.mu.Unlock()
			all = append(all, f)
		}
	}
	if m := c.outlet; m != nil && isOutlet(n) {
		m.mu.Lock()
		defer m.mu.Unlock()
		f := Figures{Up: make(map[netip.Addr]bool)}
		for _, x := range m.sessions {
			f.Up[x.neighbour], _ = x.state()
		}
		all = append(all, f)
	}
	return all
}

package bgp

import (
	"fmt"
	"time"

	"github.com/vns-router/vns/internal/layout"
)

// silence is how long another router may fail to answer before that is worth telling.
const silence = 10 * time.Second

// Findings says what is amiss with a node's BGP, in words that its tenant may read.
func (s *Speaker) Findings(n *layout.Node) (findings []string) {
	c := s.customer(n.VPN.ID, n.VPN.Name)
	if c == nil || !needsPrefixes(n.VPN, n.IsEdge) {
		return nil
	}
	find := func(format string, args ...any) { findings = append(findings, fmt.Sprintf(format, args...)) }
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, planned := range n.VPN.Sites {
		switch site := c.sites[planned.Name]; {
		case site == nil:
		case site.rib != nil && site.Node == n.Name:
			for _, x := range site.sessions {
				if up, why := x.state(); !up {
					find("site %s has no BGP session with %s: %s", site.Name, x.neighbour, why)
				}
			}
			if count, first, why := site.rib.refused(); count > 0 {
				find("site %s is refused %d of its prefixes, such as %s, which %s", site.Name, count, first, why)
			}
		case !site.failing.IsZero() && time.Since(site.failing) > silence:
			find("node %s gets no news of site %s's prefixes from node %s, and keeps the last", n.Name, site.Name, site.Node)
		}
	}
	if m := c.outlet; m != nil && isOutlet(n) {
		m.mu.Lock()
		defer m.mu.Unlock()
		for _, x := range m.sessions {
			if up, why := x.state(); !up {
				find("node %s has no BGP session with the gateway %s: %s", n.Name, x.neighbour, why)
			}
		}
		if r := m.rations[c.id]; r != nil && len(r.waiting) > 0 {
			find("node %s holds back %d of its announcements to the Internet, such as %s, to keep to %d a minute", n.Name, len(r.waiting), r.waiting[0], r.bucket.Burst())
		}
	}
	return findings
}

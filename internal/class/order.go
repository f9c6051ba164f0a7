package class

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/vpn"
)

// An Order is why a reservation was asked for.
type Order struct {
	From   string     `json:"from"` // sites
	To     string     `json:"to"`
	Match  *vpn.Match `json:"match"`  // as it was asked for
	Target netip.Addr `json:"target"` // the address that its packets are routed by
	Until  time.Time  `json:"until,omitzero"`
	ByHost bool       `json:"by_host,omitzero"`
}

// Between completes a reservation that starts at this node, given its match and its
// order's sites. It narrows the match to those, so that every hop picks the same packets.
func (b *Book) Between(a Added) (Added, error) {
	order := *a.Order
	order.Match = cmp.Or(order.Match, a.Match)
	match := *order.Match
	named := func(sites []vpn.Site, name string) vpn.Site {
		if i := slices.IndexFunc(sites, func(s vpn.Site) bool { return s.Name == name }); i >= 0 {
			return sites[i]
		}
		return vpn.Site{}
	}
	from, to := named(b.Sites, order.From), named(b.VPN.Sites, order.To)
	if from.Name == "" || to.Name == "" {
		return a, fmt.Errorf("node %s has no way from site %q to site %q", b.Name, order.From, order.To)
	} else if to.Node == b.Name {
		return a, fmt.Errorf("sites %s and %s are both on node %s, so no virtual link lies between them to reserve on", from.Name, to.Name, b.Name)
	}
	var err error
	if match.Sources, err = b.narrow("source", match.Sources, from); err != nil {
		return a, err
	} else if match.Destinations, err = b.narrow("destination", match.Destinations, to); err != nil {
		return a, err
	}

	a.From, a.To, order.Target = netip.Addr{}, netip.Addr{}, to.Addresses[0].Addr()
	if only := match.Destinations[0]; len(match.Destinations) == 1 && b.SiteOf(only.Addr()).Name == to.Name && !only.Contains(order.Target) {
		order.Target = only.Addr()
	}
	for _, t := range b.Tunnels {
		if t.Peer.Name == to.Node {
			a.From, a.To, order.Target = b.Loopback, t.Peer.Loopback, t.Peer.Loopback
		}
	}
	a.Order, a.Match = &order, &match
	return a, nil
}

func (b *Book) narrow(key string, given []netip.Prefix, site vpn.Site) (both []netip.Prefix, err error) {
	own := site.Prefixes()
	for _, p := range given {
		for _, q := range own {
			if q.Overlaps(p) && q.Bits() < p.Bits() {
				q = p
			}
			if q.Overlaps(p) && !slices.Contains(both, q) {
				both = append(both, q)
			}
		}
	}
	if given == nil {
		// A default route would take in the other sites too.
		both = slices.DeleteFunc(slices.Clone(own), func(p netip.Prefix) bool { return p.Bits() == 0 && len(b.VPN.Sites) > 2 })
	}
	if both == nil {
		return nil, fmt.Errorf("no %s of that match is at site %s, which has %v", key, site.Name, own[:min(len(own), 5)])
	} else if len(both) > vpn.MaxMatchValues {
		return nil, fmt.Errorf("site %s has more than %d networks; choose among them with %s= in the match", site.Name, vpn.MaxMatchValues, key)
	}
	return both, nil
}

// SiteOf returns the site that has an address, or the zero Site. An encrypted VPN's core knows none.
func (b *Book) SiteOf(address netip.Addr) (site vpn.Site) {
	longest := -1
	take := func(s vpn.Site, p netip.Prefix) {
		if p.Bits() > longest && p.Contains(address) {
			site, longest = s, p.Bits()
		}
	}
	for _, s := range b.VPN.Sites {
		for _, p := range s.Addresses {
			take(s, p)
		}
		for _, r := range s.Routes {
			take(s, r.Prefix)
		}
	}
	return site
}

// ID names a reservation by the number of the node where it starts, and one that this has chosen.
func ID(node, number uint16) string { return fmt.Sprintf("r%d-%d", node, number) }

// ParseID returns zeros for what ID has not made.
func ParseID(id string) (node, number uint16) {
	if _, err := fmt.Sscanf(id, "r%d-%d", &node, &number); err != nil || ID(node, number) != id {
		return 0, 0
	}
	return node, number
}

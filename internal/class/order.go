package class

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/vpn"
)

// longestMatch leaves room for the rest of an RSVP message.
const longestMatch = 7000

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

	match.Sources, match.Destinations = inFamiliesOf(match.Sources, match.Destinations), inFamiliesOf(match.Destinations, match.Sources)
	if match.Sources == nil {
		return a, fmt.Errorf("that match leaves sites %s and %s no IP version in common, so no packet could match", from.Name, to.Name)
	} else if len(match.String()) > longestMatch {
		return a, fmt.Errorf("with the sites' networks, that match takes over %d characters; choose among them with source= and destination=", longestMatch)
	}

	a.From, a.To, order.Target = netip.Addr{}, netip.Addr{}, b.target(to, match.Destinations)
	for _, t := range b.Tunnels {
		if t.Peer.Name == to.Node {
			a.From, a.To, order.Target = b.Loopback, t.Peer.Loopback, t.Peer.Loopback
		}
	}
	a.Order, a.Match = &order, &match
	return a, nil
}

// inFamiliesOf returns those of all whose family one of others has.
func inFamiliesOf(all, others []netip.Prefix) (kept []netip.Prefix) {
	for _, p := range all {
		if slices.ContainsFunc(others, func(q netip.Prefix) bool { return q.Addr().Is4() == p.Addr().Is4() }) {
			kept = append(kept, p)
		}
	}
	return kept
}

// target returns the address whose route a reservation follows: IPv4's, if it has both.
func (b *Book) target(to vpn.Site, destinations []netip.Prefix) netip.Addr {
	if four := inFamiliesOf(destinations, []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}); four != nil {
		destinations = four
	}
	only := destinations[0]
	gateway := cmp.Or(AddressAt(to, only.Addr()), to.Addresses[0].Addr())
	// What a site may announce need have no route.
	isRouted := slices.ContainsFunc(to.Prefixes(), func(p netip.Prefix) bool { return p.Contains(only.Addr()) })
	if len(destinations) == 1 && isRouted && b.SiteOf(only.Addr()).Name == to.Name && !only.Contains(gateway) {
		return only.Addr()
	}
	return gateway
}

// AddressAt returns a node's first address at a site that has the family of another, or the zero Addr.
func AddressAt(site vpn.Site, like netip.Addr) netip.Addr {
	for _, p := range site.Addresses {
		if p.Addr().Is4() == like.Is4() {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

// accepted returns what a site may announce.
func accepted(site vpn.Site) []netip.Prefix {
	if site.BGP == nil {
		return nil
	}
	return site.BGP.Accept
}

// isAlone reports whether no other customer's router or site can have a part of what a site may announce.
func (b *Book) isAlone(site vpn.Site, p netip.Prefix) bool {
	return !slices.ContainsFunc(b.VPN.Sites, func(other vpn.Site) bool {
		isSame := other.Name == site.Name || other.Name == site.BGP.BackupFor || other.BGP != nil && other.BGP.BackupFor == site.Name
		return !isSame && slices.ContainsFunc(append(other.Prefixes(), accepted(other)...), p.Overlaps)
	})
}

func (b *Book) narrow(key string, given []netip.Prefix, site vpn.Site) (both []netip.Prefix, err error) {
	own := site.Prefixes()
	for _, p := range accepted(site) {
		if !slices.Contains(own, p) && (given != nil || b.isAlone(site, p)) {
			own = append(own, p)
		}
	}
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
		if s.Members != nil {
			for _, p := range s.Prefixes() {
				take(s, p)
			}
			continue
		}
		for _, p := range s.Addresses {
			take(s, p)
		}
		for _, r := range s.Routes {
			take(s, r.Prefix)
		}
	}
	for _, s := range b.VPN.Sites {
		for _, p := range accepted(s) {
			if longest <= 0 && s.BGP.BackupFor == "" && p.Contains(address) && b.isAlone(s, p) {
				return s
			}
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

package vpn

import (
	"maps"
	"slices"
)

// A Plan is everything that one router must do: the provider's whole topology,
// and as much of each VPN as the router needs. What it doesn't need is left
// out, so that it never learns it, and so that a change there leaves this plan
// as it is.
//
// A router that a VPN merely crosses gets those virtual links and the classes.
// One with a node gets the VPN's whole topology, but rates and numbers only for the
// virtual links that touch it. An encrypted VPN's sites and matches go to its edges alone.
type Plan struct {
	Router string `json:"router"`
	Network
	Needs Needs `json:"needs,omitzero"`

	// Standby holds a second path for virtual links that are moving, and any
	// links that only those paths cross. They deliver, but no end sends on them.
	Standby Network `json:"-"`

	// Coming holds the router's links as a staged plan renumbers them. They get
	// only their addresses, so that a neighbour which has committed can be heard.
	Coming []Link `json:"-"`
}

// Needs names what a plan asks of its router that no field of its own shows. A release
// refuses a plan with a field that it doesn't know.
type Needs struct {
	IPv6Links bool `json:"ipv6_links,omitzero"`
	WireGuard bool `json:"wireguard,omitzero"`
}

// Plans returns every router's plan, by name. They share memory with n.
func (n *Network) Plans() map[string]*Plan {
	plans := make(map[string]*Plan, len(n.Routers))
	for _, r := range n.Routers {
		plans[r.Name] = &Plan{Router: r.Name, Network: Network{Controller: n.Controller, Routers: n.Routers, Links: n.Links}}
	}
	for _, v := range n.VPNs {
		crossed := make(map[string][]VirtualLink)
		for _, l := range v.Links {
			for _, router := range l.routers() {
				crossed[router] = append(crossed[router], l)
			}
		}
		hosts, edges := make(map[string]bool), slices.Collect(maps.Keys(v.Edges()))
		for _, node := range v.Nodes {
			if !hosts[node.Router] {
				hosts[node.Router] = true
				plans[node.Router].VPNs = append(plans[node.Router].VPNs, v.seenFrom(node.Router, edges))
			}
		}
		for router, links := range crossed {
			if !hosts[router] {
				plans[router].VPNs = append(plans[router].VPNs, v.Crossing(links))
			}
		}
	}
	ipv6 := slices.ContainsFunc(n.Links, func(l Link) bool { return l.Ends[0].Address.Addr().Is6() })
	for _, p := range plans {
		p.Needs = Needs{ipv6, slices.ContainsFunc(p.VPNs, func(v VPN) bool { return v.Encryption == WireGuard })}
	}
	return plans
}

// Crossing returns what a router must know of v to carry some of its virtual links.
func (v VPN) Crossing(links []VirtualLink) VPN {
	if v.Encryption != Unencrypted {
		v.Classes = unmatched(v.Classes)
	}
	return VPN{Name: v.Name, ID: v.ID, Encryption: v.Encryption, MTU: v.MTU, Links: links, Classes: v.Classes}
}

// seenFrom trims v to what a router with one of its nodes must know.
func (v VPN) seenFrom(router string, edges []string) VPN {
	v.Nodes, v.Links, v.Sites = slices.Clone(v.Nodes), slices.Clone(v.Links), slices.Clone(v.Sites)
	here := make(map[string]bool)
	for i, node := range v.Nodes {
		if here[node.Name] = node.Router == router; !here[node.Name] {
			v.Nodes[i].Tunnels = nil
		}
	}
	for i := range v.Sites {
		v.Sites[i].Bandwidth = 0
	}
	for i, l := range v.Links {
		if slices.Contains(l.routers(), router) {
			continue
		}
		if l.Bandwidth, l.Limit, l.Crowding, l.Segments = 0, 0, 0, unnumbered(l.Segments); l.Backup != nil {
			l.Backup = &Backup{l.Backup.Path, unnumbered(l.Backup.Segments)}
		}
		l.Strands = slices.Clone(l.Strands)
		for j, s := range l.Strands {
			l.Strands[j] = Strand{Path: s.Path, Segments: unnumbered(s.Segments)}
		}
		v.Links[i] = l
	}
	if v.Encryption != Unencrypted && !slices.ContainsFunc(edges, func(node string) bool { return here[node] }) {
		v.Sites, v.Rekey, v.Classes = nil, 0, unmatched(v.Classes)
		v.IPv6, v.Internet, v.Imports, v.RemoteUsers = false, nil, nil, nil
	}
	return v
}

// routers returns those on any of l's paths, once each.
func (l VirtualLink) routers() []string {
	if l.Backup == nil && l.Strands == nil {
		return l.Path
	}
	var all []string
	for _, path := range l.Paths() {
		all = append(all, path.Path...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func unnumbered(segments []Segment) []Segment {
	segments = slices.Clone(segments)
	for i, s := range segments {
		segments[i] = Segment{Link: s.Link}
	}
	return segments
}

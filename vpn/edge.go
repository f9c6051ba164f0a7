package vpn

import (
	"net/netip"
	"time"
)

// A Site is a customer's network, attached to a node through a port.
type Site struct {
	Name      string         `json:"name"`
	Node      string         `json:"node"`
	Port      string         `json:"port"`
	Addresses []netip.Prefix `json:"addresses"`          // the node's own, on the port
	Routes    []SiteRoute    `json:"routes,omitempty"`   // by prefix
	Bandwidth Rate           `json:"bandwidth,omitzero"` // that the VPN's links were designed for; never in a plan

	// A site that shares its port has a number, and either a VLAN or members.
	Number       uint16         `json:"number,omitzero"` // from 1, unique in the VPN
	VLAN         uint16         `json:"vlan,omitzero"`
	Members      []netip.Prefix `json:"members,omitempty"`      // each within a subnet or route
	Destinations []netip.Prefix `json:"destinations,omitempty"` // of its members' packets; none means all

	DHCP  *DHCP        `json:"dhcp,omitzero"`
	Quiet bool         `json:"quiet,omitzero"` // it has IPv6, but gets no router advertisements
	DNS   []netip.Addr `json:"dns,omitempty"`  // that DHCP and router advertisements name
	BGP   *SiteBGP     `json:"bgp,omitzero"`
}

// A SiteRoute leads to a network behind a site.
type SiteRoute struct {
	Prefix  netip.Prefix `json:"prefix"`
	Gateway netip.Addr   `json:"gateway"`
}

// Prefixes returns each network that the file gives the site, once.
func (s Site) Prefixes() []netip.Prefix {
	var prefixes []netip.Prefix
	seen := make(map[netip.Prefix]bool)
	add := func(p netip.Prefix) {
		if !seen[p] {
			seen[p] = true
			prefixes = append(prefixes, p)
		}
	}
	if s.Members != nil {
		for _, p := range s.Members {
			add(p)
		}
		for _, a := range s.Addresses {
			if p := hostPrefix(a.Addr()); !enclosing(seen, p).IsValid() {
				add(p)
			}
		}
		return prefixes
	}
	for _, a := range s.Addresses {
		add(a.Masked())
	}
	for _, r := range s.Routes {
		prefixes = append(prefixes, r.Prefix)
	}
	return prefixes
}

// DHCP hands out the addresses of a range in one of a site's IPv4 subnets, but
// for those of the node, of gateways and of BGP neighbours.
type DHCP struct {
	First netip.Addr    `json:"first"`
	Last  netip.Addr    `json:"last"`
	Lease time.Duration `json:"lease"`
}

// Peering is how a node speaks BGP with another party's router.
type Peering struct {
	AS      uint32        `json:"as"` // the other's
	LocalAS uint32        `json:"local_as"`
	Hold    time.Duration `json:"hold"`
}

// SiteBGP is a node's sessions with the customer's router.
type SiteBGP struct {
	Peering
	Neighbours  []netip.Addr   `json:"neighbours"` // at most one of each family, for that family's routes
	Accept      []netip.Prefix `json:"accept"`     // these, and longer ones within them
	MaxPrefixes int            `json:"max_prefixes"`
	BackupFor   string         `json:"backup_for,omitzero"` // the site that is the same router's first attachment
}

// Internet is a VPN's way out.
type Internet struct {
	Node      string         `json:"node"`
	Port      string         `json:"port"`
	Uplink    uint16         `json:"uplink"`    // from 1; on a router, the same for all VPNs that share the port
	Addresses []netip.Prefix `json:"addresses"` // the public ones: at most one of each family
	Gateways  []netip.Addr   `json:"gateways"`  // one for each address
	Forwards  []Forward      `json:"forwards,omitempty"`
	BGP       *OutsideBGP    `json:"bgp,omitzero"`
}

// A Forward opens a port of the public address that has To's family.
type Forward struct {
	Protocol uint8          `json:"protocol"`
	Port     uint16         `json:"port"`
	To       netip.AddrPort `json:"to"`
}

// OutsideBGP is a VPN's part in the sessions with its uplink's gateways. All VPNs
// that have one on an uplink have the same Peering and addresses.
type OutsideBGP struct {
	Peering
	Block []netip.Prefix `json:"block"` // which it may announce, and which is not translated
	Rate  int            `json:"rate"`  // announcements a minute
}

// An Import leads to a part of another VPN, which has one that leads back.
type Import struct {
	From     uint16         `json:"from"` // a VPN-ID
	Node     string         `json:"node"` // on the same router as the other's
	Prefixes []netip.Prefix `json:"prefixes"`
}

// RemoteUsers says what a VPN's WireGuard clients may have.
type RemoteUsers struct {
	Addresses []netip.Prefix `json:"addresses"`       // to take theirs from: at most one of each family
	Nodes     []string       `json:"nodes,omitempty"` // that are edges for their sake
	Most      int            `json:"most"`
}

// DefaultRemoteUsers holds for a VPN that says nothing of them. Its sites may have
// some of these addresses.
func DefaultRemoteUsers() RemoteUsers {
	return RemoteUsers{Addresses: []netip.Prefix{netip.MustParsePrefix("100.96.0.0/16"), netip.MustParsePrefix("fd56:4e53:2::/64")}, Most: 1000}
}

// Edges returns the nodes where the customer's packets enter and leave v, each with
// the prefixes that the file puts behind it.
func (v *VPN) Edges() map[string][]netip.Prefix {
	edges := make(map[string][]netip.Prefix)
	add := func(node string, prefixes ...netip.Prefix) { edges[node] = append(edges[node], prefixes...) }
	for _, s := range v.Sites {
		add(s.Node, s.Prefixes()...)
	}
	if v.Internet != nil {
		add(v.Internet.Node)
		for _, a := range v.Internet.Addresses {
			if a.Addr().Is4() || v.IPv6 {
				add(v.Internet.Node, everything(a.Addr()))
			}
		}
	}
	for _, i := range v.Imports {
		add(i.Node, i.Prefixes...)
	}
	if v.RemoteUsers != nil {
		for _, node := range v.RemoteUsers.Nodes {
			add(node)
		}
	}
	return edges
}

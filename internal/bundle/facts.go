package bundle

import "net/netip"

// Facts are what a delegate is told of its node, in templates and as JSON.
// Customers depend on every name here, and on finding only IPv4 under those without a 6.
type Facts struct {
	VPN      string     `json:"vpn"`
	ID       uint16     `json:"id"`
	Node     string     `json:"node"`
	Loopback netip.Addr `json:"loopback"`
	Address  netip.Addr `json:"address"` // the delegate's: the loopback, if it routes
	MTU      int        `json:"mtu"`     // of its links
	Links    []Link     `json:"links"`
	Sites    []Site     `json:"sites"` // the node's own
	Nodes    []Node     `json:"nodes"` // all of the VPN's

	IPv6      bool       `json:"ipv6,omitzero"` // the transit network has it; without, only sites have IPv6 addresses
	Loopback6 netip.Addr `json:"loopback6,omitzero"`
	Address6  netip.Addr `json:"address6,omitzero"`
}

// A Link is one of the node's virtual links.
type Link struct {
	Name        string       `json:"name"` // of its twin
	Address     netip.Addr   `json:"address"`
	Prefix      netip.Prefix `json:"prefix"`
	Peer        string       `json:"peer"`
	PeerAddress netip.Addr   `json:"peer_address"`
	Cost        uint32       `json:"cost"`
	Bandwidth   uint64       `json:"bandwidth"`

	PeerAddress6 netip.Addr `json:"peer_address6,omitzero"` // link-local
}

// A Site is a customer's network.
type Site struct {
	Name       string         `json:"name"`
	Addresses  []netip.Prefix `json:"addresses"`
	Prefixes   []netip.Prefix `json:"prefixes"`
	Addresses6 []netip.Prefix `json:"addresses6,omitempty"`
	Prefixes6  []netip.Prefix `json:"prefixes6,omitempty"`
}

// A Node is where the same delegate runs too.
type Node struct {
	Name      string     `json:"name"`
	Loopback  netip.Addr `json:"loopback"`
	Address   netip.Addr `json:"address"`
	Loopback6 netip.Addr `json:"loopback6,omitzero"`
	Address6  netip.Addr `json:"address6,omitzero"`
}

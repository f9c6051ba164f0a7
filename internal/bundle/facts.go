package bundle

import "net/netip"

// Facts are what a delegate is told of its node, in templates and as JSON.
// Customers depend on every name here.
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
}

// A Site is a customer's network.
type Site struct {
	Name      string         `json:"name"`
	Addresses []netip.Prefix `json:"addresses"`
	Prefixes  []netip.Prefix `json:"prefixes"`
}

// A Node is where the same delegate runs too.
type Node struct {
	Name     string     `json:"name"`
	Loopback netip.Addr `json:"loopback"`
	Address  netip.Addr `json:"address"`
}

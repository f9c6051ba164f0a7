// Package vpn is the model of a provider's network. It compiles a network file
// into a [Network], in which nothing is left open, and cuts that into a [Plan]
// for each router. It is pure: it uses no kernel, network or clock.
package vpn

import (
	"net/netip"
	"time"
)

// A Network is a compiled network file: every default is filled in, every path
// chosen and every number assigned. It is plain data, and is stored as JSON.
// Handing it to the next compilation is what keeps the assignments stable.
type Network struct {
	Controller string   `json:"controller"`     // the router that it runs on or behind
	Routers    []Router `json:"routers"`        // by name
	Links      []Link   `json:"links"`          // by name
	VPNs       []VPN    `json:"vpns"`           // by name
	Notes      Notes    `json:"notes,omitzero"` // never in a plan
}

// A Router is a physical PC router.
type Router struct {
	Name     string     `json:"name"`
	Address  netip.Addr `json:"address"`
	Internal Rate       `json:"internal,omitzero"` // capacity between two nodes here; 0 is no limit
	Endpoint string     `json:"endpoint,omitzero"` // the host that remote users call; empty for Address
}

// A Link connects two routers.
type Link struct {
	Name      string        `json:"name"` // unique; made from the routers' names unless the file gives one
	Ends      [2]LinkEnd    `json:"ends"`
	Bandwidth Rate          `json:"bandwidth"` // in each direction
	Delay     time.Duration `json:"delay"`     // one way
	MTU       int           `json:"mtu"`
	BFD       BFD           `json:"bfd,omitzero"`
}

// BFD says how a link's ends watch each other. The zero BFD is off.
type BFD struct {
	Interval   time.Duration `json:"interval"`
	Multiplier int           `json:"multiplier"` // of the interval, for the silence that is a failure
}

// A LinkEnd is where a link meets a router.
type LinkEnd struct {
	Router  string       `json:"router"`
	Port    string       `json:"port"`
	Address netip.Prefix `json:"address"`
}

// Control is the part of the link that is kept for control traffic. The rest
// is its reservable capacity.
func (l Link) Control() Rate {
	return min(max(l.Bandwidth/100, 200_000), 10_000_000)
}

// SegmentMTU is the largest packet that fits in one of the link's segments.
func (l Link) SegmentMTU() int {
	if l.Ends[0].Address.Addr().Is6() {
		return l.MTU - segmentOverhead - widerHeader
	}
	return l.MTU - segmentOverhead
}

// Encryption says how a VPN's traffic is protected between its edges.
type Encryption string

// The kinds of encryption.
const (
	IPsec       Encryption = "ipsec"
	WireGuard   Encryption = "wireguard"
	Unencrypted Encryption = "none"
)

// Routing names the protocol that fills a VPN's tables.
type Routing string

// The routing protocols.
const (
	SPF    Routing = "spf"
	RIP    Routing = "rip"
	OSPF   Routing = "ospf"
	Babel  Routing = "babel"
	Custom Routing = "custom"
)

// Delegated reports whether a delegate does the routing.
func (r Routing) Delegated() bool { return r == Custom || r.isPreset() }

func (r Routing) isPreset() bool { return r == OSPF || r == Babel }

// Signaling names the protocol by which a VPN makes reservations, if it has one.
type Signaling string

// RSVP is that of RFC 2205.
const RSVP Signaling = "rsvp"

// A VPN is one customer's network.
type VPN struct {
	Name       string        `json:"name"`
	ID         uint16        `json:"id"`
	Encryption Encryption    `json:"encryption"`
	Rekey      time.Duration `json:"rekey,omitzero"` // 0 without encryption
	Routing    Routing       `json:"routing"`
	// MTU is that of all its virtual links. With one value, only an edge ever
	// meets a packet that is too big, and the edge can tell the sender.
	MTU   int           `json:"mtu"`
	Nodes []Node        `json:"nodes"` // by name
	Links []VirtualLink `json:"links"` // in file order
	Sites []Site        `json:"sites"` // by name

	Designed    bool         `json:"designed,omitzero"` // from its sites' bandwidth; to them it is one router
	IPv6        bool         `json:"ipv6,omitzero"`     // it carries that too
	Internet    *Internet    `json:"internet,omitzero"`
	Imports     []Import     `json:"imports,omitempty"`     // by the other VPN's ID
	RemoteUsers *RemoteUsers `json:"remote_users,omitzero"` // nil for [DefaultRemoteUsers]

	Classes   []Class   `json:"classes,omitempty"` // in file order
	Signaling Signaling `json:"signaling,omitzero"`

	Delegates   []Delegate `json:"delegates,omitempty"`   // by name
	MaxRoutes   int        `json:"max_routes,omitzero"`   // that a delegate may give a node
	SelfService *Limits    `json:"self_service,omitzero"` // for all that its tenants deploy; nil if they can't
}

// A Delegate is a program that runs on each of a VPN's nodes.
type Delegate struct {
	Name    string   `json:"name"`
	Routes  bool     `json:"routes,omitzero"`
	Slot    int      `json:"slot,omitzero"`   // unless it routes: which address of an annex it has, from 1
	Bundle  string   `json:"bundle,omitzero"` // a hash
	Command []string `json:"command"`
	Limits
}

// A Node is a VPN's virtual router.
type Node struct {
	Name     string       `json:"name"`
	Router   string       `json:"router"`
	Number   uint16       `json:"number"` // from 1 to 32767, unique in the VPN
	Loopback netip.Addr   `json:"loopback"`
	Annex    netip.Prefix `json:"annex,omitzero"`    // the addresses of its delegates that don't route
	Tunnels  []Tunnel     `json:"tunnels,omitempty"` // by peer: one to each other edge, if this is an edge and the VPN is encrypted
}

// A Tunnel carries an edge node's encrypted traffic to and from another edge.
type Tunnel struct {
	Peer  string `json:"peer"`  // a node
	Index uint16 `json:"index"` // from 1, unique among the VPN's tunnels on this router
}

// A VirtualLink joins two nodes along a fixed path. Between, Addresses, Path
// and Segments all run in the direction in which the file names the nodes.
type VirtualLink struct {
	Number    uint16          `json:"number"` // from 1, unique in the VPN
	Between   [2]string       `json:"between"`
	Addresses [2]netip.Prefix `json:"addresses"`
	Bandwidth Rate            `json:"bandwidth"`
	Limit     Rate            `json:"limit,omitzero"` // 0 borrows whatever is idle
	Cost      uint32          `json:"cost"`
	Path      []string        `json:"path"`               // routers; only one if both nodes share it
	Segments  []Segment       `json:"segments,omitempty"` // Segments[i] joins Path[i] and Path[i+1]
	Backup    *Backup         `json:"backup,omitzero"`    // if it is protected
	Strands   []Strand        `json:"strands,omitempty"`  // its further paths, if it is split; never with a Backup
	Crowding  uint8           `json:"crowding,omitzero"`  // how many times MostAdded is halved, for other VPNs' sake

	Impairment Impairment `json:"impairment,omitzero"`
}

// A Backup is a virtual link's second path, which shares no link with the first.
type Backup struct {
	Path     []string  `json:"path"`
	Segments []Segment `json:"segments"`
}

// A Strand is a further path of a split virtual link. The first path has the
// bandwidth that the strands leave. They may share links.
type Strand struct {
	Bandwidth Rate      `json:"bandwidth"`
	Path      []string  `json:"path"`
	Segments  []Segment `json:"segments"`
}

// Paths returns l and, if it is protected, l as it would be on its backup path.
// If it is split, it returns l on each path with that path's part of its rates.
func (l VirtualLink) Paths() []VirtualLink {
	if l.Strands != nil {
		return l.parts()
	}
	if l.Backup == nil {
		return []VirtualLink{l}
	}
	backup := l
	backup.Path, backup.Segments, backup.Backup = l.Backup.Path, l.Backup.Segments, nil
	return []VirtualLink{l, backup}
}

// A VirtualLinkID names a virtual link by its numbers.
type VirtualLinkID struct {
	VPN    uint16 `json:"vpn"`
	Number uint16 `json:"number"`
}

// A Segment is one hop of a virtual link.
type Segment struct {
	Link  string `json:"link"`
	Index uint8  `json:"index,omitzero"` // from 1, unique among the VPN's segments on each of the link's routers
	Slot  uint16 `json:"slot,omitzero"`  // from 1 to 16000, unique among all segments on the link
}

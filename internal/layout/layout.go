// Package layout turns a plan into the devices, tables and numbers that stand
// for it in one router's kernel. Forwarding, shaping, encryption and routing
// each program their own part, and meet only through these names. It is pure.
package layout

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vns-router/vns/vpn"
)

// A Layout is a plan as its router sees it.
type Layout struct {
	Address  netip.Addr // zero for a router that has been taken out of the network
	Links    []*Link
	Coming   []*Link // see [vpn.Plan]
	Nodes    []*Node
	Segments []*Segment
	Uplinks  []*Uplink
}

// A Link is one of the router's own.
type Link struct {
	*vpn.Link
	Here, Far vpn.LinkEnd
	Segments  []*Segment
}

// A VRF is a device and its routing table.
type VRF struct {
	Device string
	Table  uint32
}

// A Node is a VPN's node on the router.
type Node struct {
	*vpn.Node
	VPN     *vpn.VPN
	Transit VRF
	Access  VRF // where its sites are: Transit itself, unless it is an encrypting edge
	Ends    []End
	Sites   []vpn.Site
	Tunnels []Tunnel
	Doors   []Door
	IsEdge  bool
}

// An End is a node's end of a virtual link: the device that stays whatever
// path the link takes.
type End struct {
	*vpn.VirtualLink
	Device      string
	Address     netip.Prefix
	Peer        string
	PeerAddress netip.Addr
	Segment     string // the device that carries its packets
	Backup      string // and the one that does so while that path is cut, if it is protected

	Strands []*Segment // if it is split: the first of each path, over which it spreads its packets
}

// A Segment is the router's side of one hop of a virtual link.
type Segment struct {
	*vpn.VirtualLink
	VPN      *vpn.VPN
	Device   string
	From, To string // the nodes between which it sends
	MAC      net.HardwareAddr
	MTU      int
	IsBackup bool

	// If the virtual link is split, the one above is this path's part of it.
	Whole  *vpn.VirtualLink
	Strand int // which path, from 1; 0 if it only stands by

	// Either it lies on a link, or it is half of a veth pair within the router.
	Link *Link
	VNI  uint32
	Slot uint16
	Twin string

	// What it receives goes to an end's input or, at a crossing, out of the
	// next segment.
	Next     string
	Crossing bool
}

// A Tunnel carries a node's encrypted traffic to and from another edge.
type Tunnel struct {
	Device   string
	ID       uint32 // ties the device to its policies and SAs
	Peer     *vpn.Node
	Prefixes []netip.Prefix // that the file puts behind the peer
}

// Of lays out p. The result points into p.
func Of(p *vpn.Plan) *Layout {
	l := new(Layout)
	for _, r := range p.Routers {
		if r.Name == p.Router {
			l.Address = r.Address
		}
	}
	links := make(map[string]*Link)
	l.Links, l.Coming = append(ownLinks(p.Links, p.Router), ownLinks(p.Standby.Links, p.Router)...), ownLinks(p.Coming, p.Router)
	for _, link := range l.Links {
		links[link.Name] = link
	}
	nodes := make(map[uint16]map[string]*Node)
	for i := range p.VPNs {
		v := &p.VPNs[i]
		nodes[v.ID] = l.addNodes(v, p.Router)
		for j := range v.Links {
			for n, end := range l.addPaths(v, &v.Links[j], p.Router, nodes[v.ID], links) {
				n.Ends = append(n.Ends, end)
			}
		}
	}
	l.addUplinks()
	inUse := len(l.Segments)
	for i := range p.Standby.VPNs {
		v := &p.Standby.VPNs[i]
		for j := range v.Links {
			l.addPaths(v, &v.Links[j], p.Router, nodes[v.ID], links)
		}
	}
	for _, s := range l.Segments[inUse:] {
		s.Strand = 0
	}
	return l
}

func ownLinks(all []vpn.Link, router string) (own []*Link) {
	for i := range all {
		link := &all[i]
		for side, end := range link.Ends {
			if end.Router == router {
				own = append(own, &Link{Link: link, Here: end, Far: link.Ends[1-side]})
			}
		}
	}
	return own
}

// Ports names the ports of all links, sites and uplinks, once each.
func (l *Layout) Ports() []string {
	var ports []string
	for _, link := range l.Links {
		ports = append(ports, link.Here.Port)
	}
	seen := make(map[string]bool)
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			if !seen[site.Port] {
				ports, seen[site.Port] = append(ports, site.Port), true
			}
		}
	}
	for _, u := range l.Uplinks {
		ports = append(ports, u.Port)
	}
	return ports
}

func (l *Layout) addNodes(v *vpn.VPN, router string) map[string]*Node {
	sites := make(map[string][]vpn.Site)
	for _, s := range v.Sites {
		sites[s.Node] = append(sites[s.Node], s)
	}
	all := make(map[string]*vpn.Node)
	for i := range v.Nodes {
		all[v.Nodes[i].Name] = &v.Nodes[i]
	}

	here, edges := make(map[string]*Node), v.Edges()
	for i := range v.Nodes {
		if v.Nodes[i].Router != router {
			continue
		}
		n := &Node{Node: &v.Nodes[i], VPN: v, Sites: sites[v.Nodes[i].Name]}
		table := uint32(v.ID)<<16 | uint32(n.Number)<<1
		n.Transit = VRF{device("vt", v, n.Number), table}
		n.Access = n.Transit
		if _, n.IsEdge = edges[n.Name]; v.Encryption != vpn.Unencrypted && n.IsEdge {
			n.Access = VRF{device("va", v, n.Number), table | 1}
		}
		for _, t := range n.Node.Tunnels {
			n.Tunnels = append(n.Tunnels, Tunnel{device("ve", v, t.Index), uint32(v.ID)<<16 | uint32(t.Index), all[t.Peer], edges[t.Peer]})
		}
		n.Doors = doorsOf(n)
		here[n.Name] = n
		l.Nodes = append(l.Nodes, n)
	}
	return here
}

// addPaths adds the segments of all vl's paths, and returns the ends that they serve.
func (l *Layout) addPaths(v *vpn.VPN, vl *vpn.VirtualLink, router string, nodes map[string]*Node, links map[string]*Link) map[*Node]End {
	if vl.Backup == nil && vl.Strands == nil {
		return l.addSegments(v, vl, router, nodes, links)
	}
	ends := make(map[*Node]End)
	for i, path := range vl.Paths() {
		first := len(l.Segments)
		served := l.addSegments(v, &path, router, nodes, links)
		added := l.Segments[first:]
		for _, s := range added {
			if s.IsBackup = vl.Backup != nil && i > 0; vl.Strands != nil {
				s.Whole, s.Strand = vl, i+1
			}
		}
		for n, e := range served {
			end, isKnown := ends[n]
			if !isKnown {
				end, end.VirtualLink = e, vl
			}
			if vl.Strands != nil {
				end.Strands = append(end.Strands, added[0]) // a path's two ends are on two routers
			} else if isKnown {
				end.Backup = e.Segment
			}
			ends[n] = end
		}
	}
	return ends
}

// addSegments adds those that leave the router, in either direction, and returns
// the ends that they serve.
func (l *Layout) addSegments(v *vpn.VPN, vl *vpn.VirtualLink, router string, nodes map[string]*Node, links map[string]*Link) map[*Node]End {
	ends := make(map[*Node]End)
	for at, name := range vl.Path {
		if name != router {
			continue
		}
		// sent[side] carries what Between[side] sends.
		var sent [2]*Segment
		for side, hop := range [2]int{at, at - 1} {
			s := &Segment{VirtualLink: vl, VPN: v, From: vl.Between[side], To: vl.Between[1-side], MTU: v.MTU}
			switch {
			case len(vl.Path) == 1:
				s.Device, s.Twin = endDevice("vp", v, vl, side), endDevice("vp", v, vl, 1-side)
			case hop >= 0 && hop < len(vl.Segments):
				h := vl.Segments[hop]
				s.Device, s.VNI, s.Slot = device("vs", v, uint16(h.Index)), uint32(v.ID)<<8|uint32(h.Index), h.Slot
				s.Link = links[h.Link]
				s.MTU = min(s.MTU, s.Link.SegmentMTU()) // less only while it stands by
				s.Link.Segments = append(s.Link.Segments, s)
			default:
				continue
			}
			sent[side] = s
			l.Segments = append(l.Segments, s)
		}

		for side, s := range sent {
			if s == nil {
				continue
			}
			n, ok := nodes[s.From]
			if !ok {
				s.Next, s.Crossing, s.MAC = sent[1-side].Device, true, MAC(netip.IPv4Unspecified())
				continue
			}
			end := End{vl, endDevice("vl", v, vl, side), vl.Addresses[side], s.To, vl.Addresses[1-side].Addr(), s.Device, "", nil}
			ends[n] = end
			// The kernel decides whether a frame is for this host at the segment.
			s.Next, s.MAC = end.Device, MAC(end.Address.Addr())
		}
	}
	return ends
}

// Device names come from numbers, which always fit in 15 bytes.
func device(kind string, v *vpn.VPN, number uint16) string {
	return fmt.Sprintf("%s%d-%d", kind, v.ID, number)
}

// endDevice tells the sides apart by address, which doesn't depend on the
// order in which the file names them.
func endDevice(kind string, v *vpn.VPN, vl *vpn.VirtualLink, side int) string {
	if vl.Addresses[side].Addr().Less(vl.Addresses[1-side].Addr()) {
		return device(kind, v, vl.Number) + "a"
	}
	return device(kind, v, vl.Number) + "b"
}

// MAC is the hardware address of the end that has address a. Each end can so
// know the other's, and virtual links need no ARP.
func MAC(a netip.Addr) net.HardwareAddr {
	return append(net.HardwareAddr{0x02, 0x00}, a.AsSlice()...)
}

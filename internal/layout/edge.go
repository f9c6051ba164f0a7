package layout

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// SiteDevice names the device that has a site's addresses, in n's access VRF: its
// port or, if it shares that, a VLAN or macvlan on it.
func (n *Node) SiteDevice(s vpn.Site) string {
	if s.Number == 0 {
		return s.Port
	}
	return device("vp", n.VPN, s.Number) + "s"
}

// A Door leads from a node's access VRF into another VPN's, or to an uplink. It is
// half of a veth pair.
type Door struct {
	Device, Twin string
	Prefixes     []netip.Prefix // that lie behind it
	IsExit       bool           // it leads to an uplink
}

func doorsOf(n *Node) (doors []Door) {
	v := n.VPN
	if v.Internet != nil && v.Internet.Node == n.Name {
		d := Door{Device: device("vp", v, 0) + "a", Twin: device("vp", v, 0) + "b", IsExit: true}
		for _, a := range v.Internet.Addresses {
			if a.Addr().Is4() || v.IPv6 {
				d.Prefixes = append(d.Prefixes, netip.PrefixFrom(a.Addr(), 0).Masked())
			}
		}
		doors = append(doors, d)
	}
	for _, i := range v.Imports {
		if i.Node == n.Name {
			doors = append(doors, Door{Device: device("vp", v, i.From) + "x", Twin: fmt.Sprintf("vp%d-%dx", i.From, v.ID), Prefixes: i.Prefixes})
		}
	}
	return doors
}

// An Uplink is a port that leads to the Internet, for any number of VPNs.
type Uplink struct {
	Port      string
	Device    string // a macvlan on the port, which has the public addresses
	VRF       VRF    // of that device, and of the far halves of the VPNs' doors
	Back      VRF    // no VRF, but the table and the device by which packets find their doors
	Addresses []netip.Prefix
	Gateways  []netip.Addr // at most one of each family
	Nodes     []*Node      // whose VPNs leave by it; the first door of each leads here
}

func (l *Layout) addUplinks() {
	byNumber := make(map[uint16]*Uplink)
	for _, n := range l.Nodes {
		if len(n.Doors) == 0 || !n.Doors[0].IsExit {
			continue
		}
		exit := n.VPN.Internet
		u := byNumber[exit.Uplink]
		if u == nil {
			// No VPN has the ID 0, and no node the number 0.
			name, table := fmt.Sprint("0-", exit.Uplink), uint32(exit.Uplink)<<16
			u = &Uplink{Port: exit.Port, Device: "vp" + name, VRF: VRF{"vt" + name, table}, Back: VRF{"vl" + name, table | 1}}
			byNumber[exit.Uplink], l.Uplinks = u, append(l.Uplinks, u)
		}
		u.Nodes, u.Addresses, u.Gateways = append(u.Nodes, n), append(u.Addresses, exit.Addresses...), append(u.Gateways, exit.Gateways...)
	}
	for _, u := range l.Uplinks {
		slices.SortFunc(u.Addresses, netip.Prefix.Compare)
		slices.SortFunc(u.Gateways, netip.Addr.Compare)
		u.Addresses, u.Gateways = slices.Compact(u.Addresses), slices.Compact(u.Gateways)
	}
}

// Entrance names the WireGuard device of the node's remote users, which is there only while it has any.
func (n *Node) Entrance() string { return device("vp", n.VPN, n.Number) + "u" }

// A Learned route is one of a VPN's own that is not in the file: from a customer's
// router, or to a remote user.
type Learned struct {
	Prefix netip.Prefix
	Node   string // that it lies behind
	// How that node reaches it; empty on the others.
	Device  string
	Gateway netip.Addr // zero for a remote user
}

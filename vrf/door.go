package vrf

import (
	"net/netip"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

const (
	doorMTU        = 9216 // as large as any VPN's
	backPreference = 901  // of the routing rule for markBack
)

// Every door has this address's MAC, and routes lead through it by this gateway. So they
// need no neighbour for each destination. No site can have it.
var doorGateway = netip.AddrFrom4([4]byte{240, 0, 0, 1})

// throughDoor is the hop to a prefix behind one.
func (s *pass) throughDoor(name string, to netip.Prefix) nextHop {
	if to.Addr().Is6() {
		return nextHop{device: s.index(name), gateway: layout.LinkLocal(layout.MAC(doorGateway))}
	}
	return nextHop{device: s.index(name), gateway: doorGateway, onLink: true}
}

func door(name, alias string, group uint32, master string, ipv6 bool) device {
	return device{name: name, alias: alias, group: group, mtu: doorMTU, mac: layout.MAC(doorGateway), master: master, peer: doorGateway, ipv6: ipv6}
}

// importDevices returns a node's halves of the doors to other VPNs.
func importDevices(n *layout.Node) (devices []device) {
	for _, d := range n.Doors {
		if !d.IsExit {
			half := door(d.Device, alias("%s/%s import", n.VPN.Name, n.Name), groupDoor, n.Access.Device, n.VPN.IPv6)
			half.kind = vethKind{d.Twin}
			devices = append(devices, half)
		}
	}
	return devices
}

// uplinkDevices returns all of an uplink's, whose port must be there.
func (s *pass) uplinkDevices(u *layout.Uplink) []device {
	ipv6, port := u.Addresses[len(u.Addresses)-1].Addr().Is6(), s.devices[u.Port].Attrs()
	back := door(u.Back.Device, alias("from %s to its VPNs", u.Port), groupMember, u.VRF.Device, ipv6)
	back.kind, back.action = endKind{}, new(hook.Deliver())
	devices := []device{
		{name: u.VRF.Device, alias: alias("internet on %s", u.Port), group: groupOutside, ipv6: ipv6, kind: vrfKind{u.VRF.Table}},
		{
			name: u.Device, alias: alias("internet on %s", u.Port), group: groupUplink, mtu: port.MTU, mac: macOn(port, u.Device),
			master: u.VRF.Device, addresses: u.Addresses, ipv6: ipv6, parent: u.Port, kind: macvlanKind{},
		},
		back,
	}
	for _, n := range u.Nodes {
		d, text := n.Doors[0], alias("%s/%s internet", n.VPN.Name, n.Name)
		inner, outer := door(d.Device, text, groupDoor, n.Access.Device, n.VPN.IPv6), door(d.Twin, text, groupOuterDoor, u.VRF.Device, ipv6)
		// What is too big is then met within the VPN, which can tell the sender.
		inner.mtu, inner.kind, outer.kind = port.MTU, vethKind{d.Twin}, vethKind{d.Device}
		outer.addresses, outer.acceptsLocal = []netip.Prefix{layout.Placeholder}, true // a customer's host may have the public address
		devices = append(devices, inner, outer)
	}
	return devices
}

// addUplinkRoutes leads all packets to the gateways, but for those with markBack.
func (s *pass) addUplinkRoutes(wanted map[routeKey]nextHop) (rules []kernel.Rule) {
	for _, u := range s.Uplinks {
		if s.index(u.Device) == 0 || s.index(u.Back.Device) == 0 {
			continue
		}
		for _, gateway := range u.Gateways {
			all := netip.PrefixFrom(gateway, 0).Masked()
			wanted[routeKey{u.VRF.Table, all, metricPlan}] = nextHop{device: s.index(u.Device), gateway: gateway}
			wanted[routeKey{u.Back.Table, all, metricPlan}] = s.throughDoor(u.Back.Device, all)
			rule := kernel.Rule{IPv6: gateway.Is6(), Input: u.Device, Mark: markBack, Mask: ^uint32(0), Table: u.Back.Table}
			if rule.IPv6 { // which, unlike IPv4, is routed as coming by the VRF
				rule.Input = u.VRF.Device
			}
			rules = append(rules, rule)
		}
	}
	return rules
}

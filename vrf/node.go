package vrf

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// nodeDevices returns a node's VRFs, its ends of virtual links and its tunnels.
func nodeDevices(n *layout.Node) []device {
	name := n.VPN.Name + "/" + n.Name
	transit := device{
		name: n.Transit.Device, alias: alias("%s transit", name), group: groupCiphertext,
		addresses: []netip.Prefix{netip.PrefixFrom(n.Loopback, 32)},
		kind:      vrfKind{n.Transit.Table},
	}
	if n.VPN.Encryption == vpn.Unencrypted {
		transit.group, transit.ipv6 = groupCleartext, n.VPN.IPv6
	}
	devices := []device{transit}
	if n.Access != n.Transit {
		devices = append(devices, device{
			name: n.Access.Device, alias: alias("%s access", name), group: groupCleartext,
			ipv6: n.VPN.IPv6, kind: vrfKind{n.Access.Table},
		})
	}
	if access := &devices[len(devices)-1]; access.ipv6 { // so that it can send errors, whatever sites it has
		access.addresses = append(access.addresses, netip.PrefixFrom(layout.Loopback6(n.Loopback), 128))
	}
	for _, e := range n.Ends {
		devices = append(devices, device{
			name: e.Device, alias: alias("%s link to %s", name, e.Peer), group: groupMember,
			mtu: n.VPN.MTU, mac: layout.MAC(e.Address.Addr()), master: n.Transit.Device,
			addresses: []netip.Prefix{e.Address}, peer: e.PeerAddress, ipv6: transit.ipv6,
			redirect: &redirect{hook.Egress, e.Segment, hook.Egress, e.Backup != ""},
			kind:     endKind{}, acceptsLocal: true, // its probes come back from its own address
		})
		if end := &devices[len(devices)-1]; e.Strands != nil {
			end.redirect, end.strands = nil, e.Strands
		}
	}
	for _, t := range n.Tunnels {
		// Cleartext is routed in the master's table, and ESP in the parent's.
		devices = append(devices, device{
			name: t.Device, alias: alias("%s tunnel to %s", name, t.Peer.Name), group: groupMember,
			mtu: layout.CustomerMTU(n.VPN), master: n.Access.Device, ipv6: n.VPN.IPv6,
			parent: n.Transit.Device, kind: tunnelKind{t.ID},
		})
	}
	return devices
}

func alias(format string, args ...any) string { return kernel.Alias(fmt.Sprintf(format, args...)) }

type vrfKind struct{ table uint32 }

func (k vrfKind) build(attrs netlink.LinkAttrs, _ int) netlink.Link {
	return &netlink.Vrf{LinkAttrs: attrs, Table: k.table}
}

func (k vrfKind) fits(have netlink.Link, _ int) bool {
	v, ok := have.(*netlink.Vrf)
	return ok && v.Table == k.table
}

type endKind struct{}

func (endKind) build(attrs netlink.LinkAttrs, _ int) netlink.Link {
	return &netlink.Dummy{LinkAttrs: attrs}
}

func (endKind) fits(have netlink.Link, _ int) bool {
	_, ok := have.(*netlink.Dummy)
	return ok
}

type tunnelKind struct{ id uint32 }

func (k tunnelKind) build(attrs netlink.LinkAttrs, parent int) netlink.Link {
	attrs.ParentIndex = parent
	return &netlink.Xfrmi{LinkAttrs: attrs, Ifid: k.id}
}

func (k tunnelKind) fits(have netlink.Link, parent int) bool {
	x, ok := have.(*netlink.Xfrmi)
	return ok && x.Ifid == k.id && x.ParentIndex == parent
}

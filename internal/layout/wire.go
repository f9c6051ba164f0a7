package layout

import (
	"net"
	"net/netip"

	"github.com/vns-router/vns/vpn"
)

// SegmentPort is VXLAN's UDP port (RFC 7348 §5). Linux's default is another.
const SegmentPort = 4789

// InboundMark is the mark of ESP packets that have arrived in a transit VRF,
// and of the SAs that open them. The kernel finds an SA by mark, address and
// SPI, so without it two edges on one router couldn't hold the sending and the
// receiving SA of one tunnel. It also keeps ESP from anywhere else off our SAs.
const InboundMark = 0x564e5301

// CustomerMTU is the largest packet that a customer can send through v.
func CustomerMTU(v *vpn.VPN) int {
	if v.Encryption == vpn.Unencrypted {
		return v.MTU
	}
	if v.Encryption == vpn.WireGuard {
		return v.MTU - 20 - 8 - 32 // IP, UDP and its own
	}
	// ESP pads the packet and a two-byte trailer to a multiple of four
	// (RFC 4303 §2.4), between these fixed parts (RFC 4106 §3).
	const ip, esp, iv, tag, trailer = 20, 8, 8, 16, 2
	return (v.MTU-ip-esp-iv-tag)&^3 - trailer
}

// Marks of what is made for delegates.
const (
	DelegateGroup  = 0x564e5303 // of the device that leads to one which doesn't route
	CopiedProtocol = 88         // of the routes of one that does

	// Requests for those routes come from these netlink addresses, so that nobody need
	// listen to their echo.
	CopierPorts    = 0x56500000
	CopierPortMask = 0xfff00000
)

// TagMarks is the first of the marks that stand for a tag, from a tunnel device through
// its SA to the segment, where the tag is written.
const TagMarks = 0x564e5400

// WireGuardMarks is the first of the marks of a node's encrypted packets, which has their
// tag added as in TagMarks. It also routes them in the node's transit table, since the
// kernel's WireGuard can't be bound to a VRF.
func (n *Node) WireGuardMarks() uint32 { return uint32(n.VPN.ID)<<16 | 1<<15 | uint32(n.Number)<<6 }

// WireGuardGroup is that of WireGuard's devices, which come and go with their keys.
const WireGuardGroup = 0x564e530b

// Placeholder is the address of a device whose packets are answered through another.
// Without any, even a loose rp_filter would drop them. Its scope must be the host.
var Placeholder = netip.PrefixFrom(netip.AddrFrom4([4]byte{240, 0, 0, 2}), 32)

// LinkLocal is the IPv6 address that goes with a MAC (RFC 4291, appendix A).
func LinkLocal(mac net.HardwareAddr) netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}

// PeerAddress6 is the gateway of IPv6 routes through e.
func (e End) PeerAddress6() netip.Addr { return LinkLocal(MAC(e.PeerAddress)) }

// Loopback6 is the IPv6 address of the node with a loopback. Its VRF has it if the
// VPN carries IPv6: the transit VRF without encryption, or else the access VRF.
func Loopback6(loopback netip.Addr) netip.Addr {
	a := loopback.As4()
	return netip.AddrFrom16([16]byte{0: 0xfd, 0x56, 0x4e, 0x53, 12: a[0], a[1], a[2], a[3]})
}

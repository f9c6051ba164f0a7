package layout

import "github.com/vns-router/vns/vpn"

// SegmentPort is VXLAN's UDP port (RFC 7348 §5). Linux's default is another.
const SegmentPort = 4789

const segmentOverhead = 50 // IP, UDP, VXLAN and Ethernet headers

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

package vrf

import (
	"encoding/binary"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
)

const (
	icmpEchoReply    = 0
	icmpUnreachable  = 3
	icmpEcho         = 8
	icmpTimeExceeded = 11

	ripPort = 520
)

type guardChain struct {
	name  string
	hook  *nftables.ChainHook // nil for a chain that is jumped to
	rules []guardRule
}

type guardRule struct {
	why   string
	exprs []expr.Any
}

// guardChains is the whole guard. It is the same for any plan; only the set of
// segments varies. In these hooks, a packet from a VRF has the VRF as its input
// device.
func guardChains() []guardChain {
	fromVRF := group(expr.MetaKeyIIFGROUP, expr.CmpOpEq, groupCiphertext, groupCleartext)
	stray := rule("fell out of its VRF", group(expr.MetaKeyIIFGROUP, expr.CmpOpEq, groupMember, groupDoomed), drop)
	return []guardChain{
		{"from_vpn", nil, []guardRule{
			rule("nodes speak IPv4 only", meta(expr.MetaKeyNFPROTO, expr.CmpOpNeq, unix.NFPROTO_IPV4), drop),
			rule("tunnels", group(expr.MetaKeyIIFGROUP, expr.CmpOpEq, groupCiphertext, groupCiphertext),
				protocol(unix.IPPROTO_ESP), mark(layout.InboundMark), accept),
			rule("RIP, whose sockets hear virtual links alone", udpPort(ripPort), accept),
			rule("RSVP, which without signaling has no socket", protocol(unix.IPPROTO_RSVP), accept),
			rule("ping", icmp(icmpEcho), accept),
			// Not "fragmentation needed": the kernel would apply a forged one to
			// the main table, and so to every VPN's segments.
			rule("answers to trace", icmp(icmpEchoReply), accept),
			rule("hops of trace", icmp(icmpTimeExceeded), accept),
			rule("all else", protocol(unix.IPPROTO_ICMP), drop),
			rule("lets traceroute end", []expr.Any{&expr.Reject{Type: unix.NFT_REJECT_ICMPX_UNREACH, Code: unix.NFT_REJECT_ICMPX_PORT_UNREACH}}),
		}},
		{"input", nftables.ChainHookInput, []guardRule{
			stray,
			rule("customers", fromVRF, []expr.Any{&expr.Verdict{Kind: expr.VerdictGoto, Chain: "from_vpn"}}),
			rule("segments, each from its link's far end", udpPort(layout.SegmentPort), plannedSegment(), accept),
			rule("no other VXLAN", udpPort(layout.SegmentPort), drop),
		}},
		{"forward", nftables.ChainHookForward, []guardRule{
			stray,
			rule("never from a VPN to the provider's network", fromVRF,
				group(expr.MetaKeyOIFGROUP, expr.CmpOpNeq, groupCiphertext, groupSitePort), drop),
			rule("TCP must work where ICMP is filtered", fromVRF, clampMSS()),
		}},
		{"output", nftables.ChainHookOutput, []guardRule{
			rule("a VPN's errors use its own bandwidth", group(expr.MetaKeyOIFGROUP, expr.CmpOpEq, groupCiphertext, groupSitePort), accept),
			rule("the provider's are limited", icmp(icmpUnreachable), overLimit(), drop),
			rule("the provider's are limited", icmp(icmpTimeExceeded), overLimit(), drop),
		}},
	}
}

var (
	accept = []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = []expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}}
)

func rule(why string, parts ...[]expr.Any) guardRule {
	r := guardRule{why: why}
	for _, p := range parts {
		r.exprs = append(r.exprs, p...)
	}
	return r
}

func meta(key expr.MetaKey, op expr.CmpOp, value ...byte) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: value}}
}

func protocol(number byte) []expr.Any {
	return meta(expr.MetaKeyL4PROTO, expr.CmpOpEq, number)
}

func transport(number byte, offset uint32, value ...byte) []expr.Any {
	return append(protocol(number),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: uint32(len(value))},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value})
}

func udpPort(port uint16) []expr.Any {
	return transport(unix.IPPROTO_UDP, 2, binary.BigEndian.AppendUint16(nil, port)...)
}

func icmp(kind byte) []expr.Any {
	return transport(unix.IPPROTO_ICMP, 0, kind)
}

// group tests whether a device's group is in a range. Ranges compare bytes, so
// the number is first put in network order.
func group(key expr.MetaKey, op expr.CmpOp, first, last uint32) []expr.Any {
	return []expr.Any{
		&expr.Meta{Key: key, Register: 1},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Range{Op: op, Register: 1, FromData: binary.BigEndian.AppendUint32(nil, first), ToData: binary.BigEndian.AppendUint32(nil, last)},
	}
}

func mark(value uint32) []expr.Any {
	return []expr.Any{
		&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, value)},
		&expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1},
	}
}

// overLimit has the rate that the kernel would have allowed.
func overLimit() []expr.Any {
	return []expr.Any{&expr.Limit{Type: expr.LimitTypePkts, Rate: 1000, Burst: 50, Unit: expr.LimitTimeSecond, Over: true}}
}

// clampMSS lowers the segment size in a SYN to what the route can carry.
func clampMSS() []expr.Any {
	const flags, syn, optionMSS = 13, 0x02, 2
	return append(protocol(unix.IPPROTO_TCP),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flags, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{syn}, Xor: []byte{0}},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: []byte{0}},
		&expr.Rt{Register: 1, Key: expr.RtTCPMSS},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 2, Size: 2},
		&expr.Exthdr{SourceRegister: 1, Op: expr.ExthdrOpTcpopt, Type: optionMSS, Offset: 2, Len: 2})
}

// plannedSegment looks up a VXLAN packet's port, sender and VNI, laid out as
// segmentKey does.
func plannedSegment() []expr.Any {
	const sourceAddress, vni = 12, 12 // offsets in the IP and from the UDP header
	return append(meta(expr.MetaKeyNFPROTO, expr.CmpOpEq, unix.NFPROTO_IPV4),
		&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: 1},
		&expr.Payload{DestRegister: unix.NFT_REG32_04, Base: expr.PayloadBaseNetworkHeader, Offset: sourceAddress, Len: 4},
		&expr.Payload{DestRegister: unix.NFT_REG32_05, Base: expr.PayloadBaseTransportHeader, Offset: vni, Len: 4},
		&expr.Lookup{SourceRegister: 1, SetName: segmentSet})
}

func segmentKey(s *layout.Segment) string {
	key := make([]byte, unix.IFNAMSIZ)
	copy(key, s.Link.Here.Port)
	key = append(key, s.Link.Far.Address.Addr().AsSlice()...)
	return string(binary.BigEndian.AppendUint32(key, s.VNI<<8))
}

package nft

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// A Field is something that a packet has.
type Field struct {
	kind nftables.SetDatatype
	load func(register uint32) expr.Any
}

func meta(kind nftables.SetDatatype, key expr.MetaKey) Field {
	return Field{kind, func(r uint32) expr.Any { return &expr.Meta{Key: key, Register: r} }}
}

func payload(kind nftables.SetDatatype, base expr.PayloadBase, offset uint32) Field {
	return Field{kind, func(r uint32) expr.Any {
		return &expr.Payload{DestRegister: r, Base: base, Offset: offset, Len: kind.Bytes}
	}}
}

func tracked(kind nftables.SetDatatype, key expr.CtKey) Field {
	return Field{kind, func(r uint32) expr.Any { return &expr.Ct{Key: key, Register: r} }}
}

// A packet from a VRF passes prerouting twice. From the second time on, its Input is
// the VRF, and after that its Member is the device that it came by.
var (
	Input       = meta(nftables.TypeIFName, expr.MetaKeyIIFNAME)
	Member      = meta(nftables.TypeIFName, metaSDIFName)
	Output      = meta(nftables.TypeIFName, expr.MetaKeyOIFNAME)
	InputGroup  = meta(nftables.TypeDevGroup, expr.MetaKeyIIFGROUP)
	OutputGroup = meta(nftables.TypeDevGroup, expr.MetaKeyOIFGROUP)
	Mark        = meta(nftables.TypeMark, expr.MetaKeyMARK)
	Priority    = meta(nftables.TypeClassID, expr.MetaKeyPRIORITY)
	Protocol    = meta(nftables.TypeInetProto, expr.MetaKeyL4PROTO)

	SourcePort      = payload(nftables.TypeInetService, expr.PayloadBaseTransportHeader, 0)
	DestinationPort = payload(nftables.TypeInetService, expr.PayloadBaseTransportHeader, 2)
	ICMPType        = payload(nftables.TypeICMPType, expr.PayloadBaseTransportHeader, 0)
	ICMPCode        = payload(nftables.TypeICMPCode, expr.PayloadBaseTransportHeader, 1)
	TCPFlags        = payload(nftables.TypeTCPFlag, expr.PayloadBaseTransportHeader, 13)
	VNI             = payload(nftables.TypeIPAddr, expr.PayloadBaseTransportHeader, 12) // and the byte after it

	ConnectionMark  = tracked(nftables.TypeMark, expr.CtKeyMARK)
	ConnectionState = tracked(nftables.TypeCTState, expr.CtKeySTATE)
)

// Bucket is a hash of a packet's flow, below a number.
func Bucket(of uint32) Field {
	return Field{nftables.TypeMark, func(r uint32) expr.Any { return &expr.Hash{Type: expr.HashTypeSym, Modulus: of, DestRegister: r} }}
}

const metaSDIFName = 34 // linux/netfilter/nf_tables.h

// A Family is IPv4 or IPv6. Its fields mean something only after its Test.
type Family struct {
	Suffix                    string // for the names of sets
	Number, ICMP              byte
	Source, Destination, Hops Field
	Quoted                    Field // the destination of the packet that an ICMP error is about
}

// The families.
var (
	IPv4 = Family{"", unix.NFPROTO_IPV4, unix.IPPROTO_ICMP,
		payload(nftables.TypeIPAddr, expr.PayloadBaseNetworkHeader, 12), payload(nftables.TypeIPAddr, expr.PayloadBaseNetworkHeader, 16),
		payload(nftables.TypeInetProto, expr.PayloadBaseNetworkHeader, 8), payload(nftables.TypeIPAddr, expr.PayloadBaseTransportHeader, 8+16)}
	IPv6 = Family{"6", unix.NFPROTO_IPV6, unix.IPPROTO_ICMPV6,
		payload(nftables.TypeIP6Addr, expr.PayloadBaseNetworkHeader, 8), payload(nftables.TypeIP6Addr, expr.PayloadBaseNetworkHeader, 24),
		payload(nftables.TypeInetProto, expr.PayloadBaseNetworkHeader, 7), payload(nftables.TypeIP6Addr, expr.PayloadBaseTransportHeader, 8+24)}
)

// Test passes the family's packets.
func (f Family) Test() Steps { return meta(nftables.TypeNFProto, expr.MetaKeyNFPROTO).Is(f.Number) }

// Types passes the family's ICMP messages from the first type to the last. Test must come first.
func (f Family) Types(first, last byte) Steps {
	return slices.Concat(Protocol.Is(f.ICMP), ICMPType.within(expr.CmpOpEq, []byte{first}, []byte{last}))
}

// Is tests for a value, in the byte order that the kernel has it in.
func (f Field) Is(value ...byte) Steps {
	return Do(f.load(1), &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value})
}

// IsNot is the opposite of Is.
func (f Field) IsNot(value ...byte) Steps {
	return Do(f.load(1), &expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: value})
}

// HasAny tests for any of some bits.
func (f Field) HasAny(bits ...byte) Steps {
	none := make([]byte, len(bits))
	return Do(f.load(1), &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(bits)), Mask: bits, Xor: none},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: none})
}

func (f Field) within(op expr.CmpOp, first, last []byte, turn ...expr.Any) Steps {
	return slices.Concat(Do(f.load(1)), Do(turn...), Do(&expr.Range{Op: op, Register: 1, FromData: first, ToData: last}))
}

// Ranges compare bytes, so a number is first put in network order.
var toNetworkOrder = &expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4}

// Within tests whether a group is in a range.
func (f Field) Within(first, last uint32) Steps {
	return f.within(expr.CmpOpEq, binary.BigEndian.AppendUint32(nil, first), binary.BigEndian.AppendUint32(nil, last), toNetworkOrder)
}

// Outside is the opposite of Within.
func (f Field) Outside(first, last uint32) Steps {
	return f.within(expr.CmpOpNeq, binary.BigEndian.AppendUint32(nil, first), binary.BigEndian.AppendUint32(nil, last), toNetworkOrder)
}

// Take sets a mark or the priority to what the step before has fetched.
func (f Field) Take() Steps {
	switch e := f.load(1).(type) {
	case *expr.Meta:
		e.SourceRegister = true
		return Do(e)
	case *expr.Ct:
		e.SourceRegister = true
		return Do(e)
	}
	panic("that field can't be set")
}

// Fetch has the field ready for a Take.
func (f Field) Fetch() Steps { return Do(f.load(1)) }

// Set sets a mark or the priority.
func (f Field) Set(value uint32) Steps {
	return append(Do(&expr.Immediate{Register: 1, Data: Number(value)}), f.Take()...)
}

// Number returns a mark, a group or a state as the kernel has it.
func Number(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

// To tests for a protocol and a destination port.
func To(protocol byte, port uint16) Steps {
	return append(Protocol.Is(protocol), DestinationPort.Is(binary.BigEndian.AppendUint16(nil, port)...)...)
}

// ToRange is [To] for so many ports in a row.
func ToRange(protocol byte, first, count uint16) Steps {
	return slices.Concat(Protocol.Is(protocol), DestinationPort.within(expr.CmpOpEq, binary.BigEndian.AppendUint16(nil, first), binary.BigEndian.AppendUint16(nil, first+count-1)))
}

// Verdicts, and the like.
var (
	Accept  = Do(&expr.Verdict{Kind: expr.VerdictAccept})
	Drop    = Do(&expr.Verdict{Kind: expr.VerdictDrop})
	NoTrack = Do(&expr.Notrack{})
)

// GoTo leaves the packet to another chain.
func GoTo(chain string) Steps { return Do(&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}) }

// SetOriginalZone tracks a connection in the zone that the step before has fetched, and
// its replies in none. So they are found without knowing whose they are.
func SetOriginalZone() Steps {
	data := kernel.Attribute(nil, unix.NFTA_CT_KEY, 0, 0, 0, unix.NFT_CT_ZONE)
	data = kernel.Attribute(kernel.Attribute(data, unix.NFTA_CT_SREG, 0, 0, 0, 1), unix.NFTA_CT_DIRECTION, 0)
	e := kernel.Attribute(text(nil, unix.NFTA_EXPR_NAME, "ct"), unix.NLA_F_NESTED|unix.NFTA_EXPR_DATA, data...)
	return kernel.Attribute(nil, unix.NLA_F_NESTED|unix.NFTA_LIST_ELEM, e...)
}

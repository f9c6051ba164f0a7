package vrf

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/nft"
	"github.com/vns-router/vns/internal/rpc"
)

const checksumOffset = 10 // in IPv4's header

// clampMSS lowers the segment size in a SYN to what the route can carry.
func clampMSS() nft.Steps {
	const syn, optionMSS = 0x02, 2
	return slices.Concat(nft.Protocol.Is(unix.IPPROTO_TCP), nft.TCPFlags.HasAny(syn), nft.Do(
		&expr.Rt{Register: 1, Key: expr.RtTCPMSS},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 2, Size: 2},
		&expr.Exthdr{SourceRegister: 1, Op: expr.ExthdrOpTcpopt, Type: optionMSS, Offset: 2, Len: 2}))
}

// clearDSCP takes away that of control traffic. The traffic class lies some bits from
// the end of the header's first two bytes.
func clearDSCP(shift int, checksum expr.PayloadCsumType) nft.Steps {
	const dscp = 0xfc
	bytes := func(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }
	masked := func(mask uint16) nft.Steps {
		return nft.Do(&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2},
			&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 2, Mask: bytes(mask), Xor: bytes(0)})
	}
	return slices.Concat(masked(dscp<<shift), nft.Do(&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: bytes(rpc.ControlTOS << shift)}),
		masked(^uint16(dscp<<shift)), write(0, 2, checksum))
}

// write puts what has been fetched into the IP header.
func write(offset, size uint32, checksum expr.PayloadCsumType) nft.Steps {
	e := &expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: size, CsumType: checksum}
	if checksum != expr.CsumTypeNone {
		e.CsumOffset = checksumOffset
	}
	return nft.Do(e)
}

package member

import (
	"encoding/binary"
	"net"
	"slices"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
)

const (
	trieName = "vns_members"
	packet   = asm.R6

	// Offsets in struct __sk_buff, in a frame, and on the stack.
	skbType, skbProtocol, skbTagged, skbTag = 4, 16, 20, 24
	ip                                      = 14
	key, scratch                            = -keySize, -keySize - 8
)

// Steer returns the action for the input of a port that has a MAC. What belongs to no
// site gets that one, and so is the provider's.
func Steer(port net.HardwareAddr, sites []Site) hook.Action {
	const firstDiscovery, lastDiscovery = 133, 137 // RFC 4861 §4
	ethertype := func(n uint16) int32 { return int32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))) }
	code := slices.Concat(
		asm.Instructions{
			asm.Mov.Reg(packet, asm.R1),
			// A tag of VLAN 0 gives only a priority.
			asm.LoadMem(asm.R0, packet, skbTagged, asm.Word), asm.JEq.Imm(asm.R0, 0, "untagged"),
			asm.LoadMem(asm.R0, packet, skbTag, asm.Word), asm.JSet.Imm(asm.R0, 0xfff, "leave"),
			asm.Mov.Imm(asm.R0, 0).WithSymbol("untagged"), asm.StoreMem(asm.RFP, key+8, asm.R0, asm.DWord), asm.StoreMem(asm.RFP, key+16, asm.R0, asm.DWord),
			asm.StoreImm(asm.RFP, key, 8*(keySize-4), asm.Word),
			// A frame for everybody, or for another host, stays as it is.
			asm.LoadMem(asm.R0, packet, skbType, asm.Word), asm.JEq.Imm(asm.R0, unix.PACKET_HOST, "ours"),
			asm.StoreImm(asm.RFP, key+4, listMACs, asm.Word),
		},
		lookUp(0, 6, "leave"),
		asm.Instructions{
			asm.LoadMem(asm.R0, packet, skbProtocol, asm.Word).WithSymbol("ours"),
			asm.JEq.Imm(asm.R0, ethertype(unix.ETH_P_IP), "four"), asm.JNE.Imm(asm.R0, ethertype(unix.ETH_P_IPV6), "leave"),
		},
		read(ip+6, scratch, 1), read(ip+40, scratch+1, 1),
		asm.Instructions{
			asm.LoadMem(asm.R0, asm.RFP, scratch, asm.Byte), asm.JNE.Imm(asm.R0, unix.IPPROTO_ICMPV6, "six"),
			asm.LoadMem(asm.R0, asm.RFP, scratch+1, asm.Byte), asm.Sub.Imm32(asm.R0, firstDiscovery), asm.JLE.Imm32(asm.R0, lastDiscovery-firstDiscovery, "leave"),
		},
		findSite("six", listSources6, ip+8, 16),
		findSite("four", listSources4, ip+12, 4),
		asm.Instructions{
			asm.StoreImm(asm.RFP, scratch, int64(int32(binary.NativeEndian.Uint32(port))), asm.Word).WithSymbol("provider"),
			asm.StoreImm(asm.RFP, scratch+4, int64(binary.NativeEndian.Uint16(port[4:])), asm.Half),

			asm.Mov.Reg(asm.R1, packet).WithSymbol("address"), asm.Mov.Imm(asm.R2, 0), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, scratch),
			asm.Mov.Imm(asm.R4, 6), asm.Mov.Imm(asm.R5, 0), asm.FnSkbStoreBytes.Call(),
			asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, unix.PACKET_HOST), asm.FnSkbChangeType.Call(),

			asm.Mov.Imm(asm.R0, 0).WithSymbol("leave"), asm.Return(), // TC_ACT_OK
		},
	)
	return hook.Program(code, trieOf(sites).spec())
}

// read copies from the frame to the stack. Past the frame's end, it gets zeros.
func read(from, to, size int32) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, from), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, to),
		asm.Mov.Imm(asm.R4, size), asm.FnSkbLoadBytes.Call(),
	}
}

// lookUp finds a part of the frame in the key's list, and leaves the value's address in R0.
func lookUp(from, size int32, miss string) asm.Instructions {
	return append(read(from, key+8, size),
		asm.LoadMapPtr(asm.R1, 0).WithReference(trieName), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, key),
		asm.FnMapLookupElem.Call(), asm.JEq.Imm(asm.R0, 0, miss))
}

// findSite puts the site's MAC into scratch. The destination follows the source in both families.
func findSite(label string, sources int64, source, size int32) asm.Instructions {
	return slices.Concat(
		asm.Instructions{asm.StoreImm(asm.RFP, key+4, sources, asm.Word).WithSymbol(label)},
		lookUp(source, size, "provider"),
		asm.Instructions{asm.LoadMem(asm.R0, asm.R0, 0, asm.Word), asm.StoreMem(asm.RFP, key+4, asm.R0, asm.Word)},
		lookUp(source+size, size, "provider"),
		asm.Instructions{asm.LoadMem(asm.R0, asm.R0, 0, asm.DWord), asm.StoreMem(asm.RFP, scratch, asm.R0, asm.DWord), asm.Ja.Label("address")},
	)
}

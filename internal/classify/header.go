package classify

import (
	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Registers that outlast calls.
const (
	packet  = asm.R6
	mark    = asm.R7
	payload = asm.R8 // how far behind the start of the IP header the ports are
	entry   = asm.R8 // once they have been read
	family  = asm.R9 // 4 or 6
)

// Offsets in struct __sk_buff.
const (
	skbMark     = 8
	skbProtocol = 16
	skbPriority = 32
)

// The stack holds a copy of the IP header (RFC 791 §3.1), and the ports.
const (
	header      = -24
	service     = header + 1
	identity    = header + 4
	fragment    = header + 6
	protocol    = header + 9
	checksum    = header + 10
	source      = header + 12
	destination = header + 16

	sourcePort      = -4
	destinationPort = -2
	datagram        = -28 // what the fragments of one have in common, besides addresses
	mapKey          = -32

	headerSize   = 20
	ethernetSize = 14
)

// fragmentMap remembers the protocol and ports of first fragments. Each program has its own, so that
// no customer can push out another's. A later datagram with the same hash replaces one.
var fragmentMap = &ebpf.MapSpec{Name: "vns_fragments", Type: ebpf.Array, KeySize: 4, ValueSize: 20, MaxEntries: 256}

// Offsets in an entry of fragmentMap.
const entrySource, entryDestination, entryDatagram, entryPorts, entryProtocol = 0, 4, 8, 12, 16

// copyOut copies bytes to the stack from R2 behind the start of the IP header. If there
// are too few, it writes zeros, and R0 isn't 0.
func (p *program) copyOut(to int16, size int32) {
	const fromNetworkHeader = 1 // BPF_HDR_START_NET
	p.emit(asm.Mov.Reg(asm.R1, packet), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, int32(to)),
		asm.Mov.Imm(asm.R4, size), asm.Mov.Imm(asm.R5, fromNetworkHeader), asm.FnSkbLoadBytesRelative.Call())
}

// readHeader leaves what is not IP in the default class.
func (p *program) readHeader() {
	if p.writesTags {
		p.emit(asm.LoadMem(mark, packet, skbMark, asm.Word), asm.Mov.Imm(asm.R0, 0), asm.StoreMem(packet, skbMark, asm.R0, asm.Word))
	}
	not6, done := p.label(), p.label()
	p.emit(asm.LoadMem(asm.R0, packet, skbProtocol, asm.Word), asm.JNE.Imm32(asm.R0, asLoaded([]byte{0x86, 0xdd}), not6))
	p.readHeader6()
	p.emit(asm.Ja.Label(done))

	p.place(not6)
	p.leaveUnless(asm.JEq, asLoaded([]byte{0x08, 0x00}))
	p.emit(asm.Mov.Imm(asm.R2, 0))
	p.copyOut(header, headerSize)
	p.leaveUnless(asm.JEq, 0)
	if p.writesTags {
		p.writeTag()
	}
	p.emit(
		load(header, asm.Byte), asm.And.Imm32(asm.R0, 0x0f), asm.LSh.Imm32(asm.R0, 2), asm.Mov.Reg(payload, asm.R0),
		load(identity, asm.Half), store(datagram, asm.Half), load(protocol, asm.Byte), store(datagram+2, asm.Half),
		asm.Mov.Imm(family, 4),
	)
	p.place(done)
}

// writeTag leaves the two bits of ECN as they are.
func (p *program) writeTag() {
	const word = 2 // the size of what the checksum is mended for
	done := p.label()
	p.emit(
		asm.Sub.Imm32(mark, layout.TagMarks+1), asm.JGE.Imm32(mark, vpn.MaxTag, done), // the SA has written tag 0
		asm.Add.Imm32(mark, 1), asm.LSh.Imm32(mark, 2),
		asm.LoadMem(asm.R3, asm.RFP, header, asm.Half),
		load(service, asm.Byte), asm.And.Imm32(asm.R0, 3), asm.Or.Reg32(asm.R0, mark), asm.StoreMem(asm.RFP, service, asm.R0, asm.Byte),
		asm.LoadMem(asm.R4, asm.RFP, header, asm.Half),
		asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, ethernetSize+checksum-header), asm.Mov.Imm(asm.R5, word), asm.FnL3CsumReplace.Call(),
		asm.Mov.Reg(asm.R1, packet), asm.Mov.Imm(asm.R2, ethernetSize), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, header),
		asm.Mov.Imm(asm.R4, word), asm.Mov.Imm(asm.R5, 0), asm.FnSkbStoreBytes.Call(),
	)
	p.place(done)
}

// readPorts gives a later fragment those of its first, and its protocol. Unknown ports are 0, which no match has.
func (p *program) readPorts() {
	offset, more := asLoaded([]byte{0x1f, 0xff}), asLoaded([]byte{0x20, 0x00})
	folded, later, done := p.label(), p.label(), p.label()
	p.emit(asm.Mov.Reg(asm.R2, payload))
	p.copyOut(sourcePort, 4)
	p.emit(load(fragment, asm.Half), asm.And.Imm32(asm.R0, offset|more), asm.JEq.Imm32(asm.R0, 0, done))

	p.emit(asm.JEq.Imm(family, 4, folded))
	p.fold(source6, source)
	p.fold(destination6, destination)
	p.place(folded)
	p.findEntry(done)
	fields := []struct{ inEntry, onStack int16 }{{entrySource, source}, {entryDestination, destination}, {entryDatagram, datagram}}
	p.emit(load(fragment, asm.Half), asm.JSet.Imm32(asm.R0, offset, later))
	for _, f := range fields {
		p.emit(load(f.onStack, asm.Word), asm.StoreMem(entry, f.inEntry, asm.R0, asm.Word))
	}
	p.emit(load(protocol, asm.Byte), asm.StoreMem(entry, entryProtocol, asm.R0, asm.Byte))
	p.emit(load(sourcePort, asm.Word), asm.StoreMem(entry, entryPorts, asm.R0, asm.Word), asm.Ja.Label(done))

	p.place(later)
	p.emit(asm.StoreImm(asm.RFP, sourcePort, 0, asm.Word))
	for _, f := range fields {
		p.emit(load(f.onStack, asm.Word), asm.LoadMem(asm.R1, entry, f.inEntry, asm.Word), asm.JNE.Reg(asm.R0, asm.R1, done))
	}
	p.emit(asm.LoadMem(asm.R0, entry, entryPorts, asm.Word), store(sourcePort, asm.Word), asm.LoadMem(asm.R0, entry, entryProtocol, asm.Byte), store(protocol, asm.Byte))
	p.place(done)
}

// mix hashes words of the stack into R0.
func (p *program) mix(words ...int16) {
	const golden = -0x61c88647 // 2³² ÷ φ, whose products spread well in their top bits
	for _, at := range words {
		p.emit(asm.LoadMem(asm.R1, asm.RFP, at, asm.Word), asm.Xor.Reg32(asm.R0, asm.R1), asm.Mul.Imm32(asm.R0, golden))
	}
}

func (p *program) findEntry(missing string) {
	p.emit(load(datagram, asm.Word))
	p.mix(source, destination)
	p.emit(
		asm.RSh.Imm32(asm.R0, 24), asm.StoreMem(asm.RFP, mapKey, asm.R0, asm.Word),
		asm.LoadMapPtr(asm.R1, 0).WithReference(fragmentMap.Name), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, mapKey),
		asm.FnMapLookupElem.Call(), asm.JEq.Imm(asm.R0, 0, missing), asm.Mov.Reg(entry, asm.R0),
	)
}

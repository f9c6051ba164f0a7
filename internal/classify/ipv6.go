package classify

import (
	"net"
	"net/netip"

	"github.com/cilium/ebpf/asm"
)

// Below the IPv4 header, the stack has room for one of IPv6 (RFC 8200 §3), and for the
// start of an extension header.
const (
	header6Size  = 40
	header6      = -72
	nextHeader   = header6 + 6
	source6      = header6 + 8
	destination6 = header6 + 24
	extension    = header6 - 8
)

// Protocol numbers.
const hopByHop, icmp, routingHeader, fragmentHeader, esp, icmpv6, destinationOptions = 0, 1, 43, 44, 50, 58, 60

// mostExtensions is more than the five that RFC 8200 §4.1 gives a use for. Behind a longer
// chain, a packet has no protocol or ports that a match would name.
const mostExtensions = 8

// readHeader6 writes what both families have where an IPv4 header has it.
func (p *program) readHeader6() {
	p.emit(asm.Mov.Imm(asm.R2, 0))
	p.copyOut(header6, header6Size)
	p.leaveUnless(asm.JEq, 0)
	// What a link's ends say to each other stays in the default class.
	p.emit(load(source6, asm.Half), asm.And.Imm32(asm.R0, asLoaded([]byte{0xff, 0xc0})))
	p.leaveUnless(asm.JNE, asLoaded([]byte{0xfe, 0x80}))
	p.emit(
		load(header6, asm.Half), asm.HostTo(asm.BE, asm.R0, asm.Half), asm.RSh.Imm32(asm.R0, 4), store(service, asm.Byte),
		load(nextHeader, asm.Byte), store(protocol, asm.Byte),
		asm.StoreImm(asm.RFP, fragment, 0, asm.Half), asm.StoreImm(asm.RFP, datagram, 0, asm.Word),
	)
	p.skipExtensions()
	p.emit(asm.Mov.Imm(family, 6))
}

// skipExtensions stops at AH and ESP, which are a packet's protocol in IPv4 too.
func (p *program) skipExtensions() {
	const left = family // which is not yet set
	again, skip, isFragment, next, done := p.label(), p.label(), p.label(), p.label(), p.label()
	p.emit(asm.Mov.Imm(payload, header6Size), asm.Mov.Imm(left, mostExtensions))
	p.place(again)
	p.emit(load(protocol, asm.Byte), asm.JEq.Imm32(asm.R0, hopByHop, skip), asm.JEq.Imm32(asm.R0, routingHeader, skip),
		asm.JEq.Imm32(asm.R0, destinationOptions, skip), asm.JNE.Imm32(asm.R0, fragmentHeader, done))

	p.place(skip)
	p.emit(asm.Mov.Reg(asm.R2, payload))
	p.copyOut(extension, 8)
	p.emit(
		asm.LoadMem(asm.R1, asm.RFP, protocol, asm.Byte), load(extension, asm.Byte), store(protocol, asm.Byte),
		asm.Add.Imm(payload, 8), asm.JEq.Imm32(asm.R1, fragmentHeader, isFragment),
		load(extension+1, asm.Byte), asm.LSh.Imm32(asm.R0, 3), asm.Add.Reg(payload, asm.R0), asm.Ja.Label(next),
	)

	// IPv4 has the flag for more fragments above the offset, and IPv6 below it (RFC 8200 §4.5).
	p.place(isFragment)
	p.emit(
		load(extension+4, asm.Word), store(datagram, asm.Word),
		load(extension+2, asm.Half), asm.HostTo(asm.BE, asm.R0, asm.Half), asm.Mov.Reg32(asm.R1, asm.R0), asm.RSh.Imm32(asm.R1, 3),
		asm.LSh.Imm32(asm.R0, 13), asm.Or.Reg32(asm.R0, asm.R1), asm.HostTo(asm.BE, asm.R0, asm.Half), store(fragment, asm.Half),
		asm.JNE.Imm32(asm.R1, 0, done), // a later fragment has no more headers
	)

	p.place(next)
	p.emit(asm.Sub.Imm(left, 1), asm.JNE.Imm(left, 0, again))
	p.place(done)
}

// fold hashes an address to the size of IPv4's, which is enough to tell fragments apart.
func (p *program) fold(from, to int16) {
	p.emit(asm.Mov.Imm(asm.R0, 0))
	p.mix(from, from+4, from+8, from+12)
	p.emit(store(to, asm.Word))
}

// address6 has one jump for a prefix, since the verifier takes only 8,192 in a row.
func (p *program) address6(at int16, prefix netip.Prefix, hit string) {
	want, mask := prefix.Addr().AsSlice(), net.CIDRMask(prefix.Bits(), 128)
	p.emit(asm.Mov.Imm(asm.R0, 0))
	for i := 0; i == 0 || 8*i < prefix.Bits(); i += 4 {
		p.emit(asm.LoadMem(asm.R1, asm.RFP, at+int16(i), asm.Word), asm.Xor.Imm32(asm.R1, asLoaded(want[i:i+4])))
		if prefix.Bits() < 8*(i+4) {
			p.emit(asm.And.Imm32(asm.R1, asLoaded(mask[i:i+4])))
		}
		p.emit(asm.Or.Reg32(asm.R0, asm.R1))
	}
	p.emit(asm.JEq.Imm32(asm.R0, 0, hit))
}

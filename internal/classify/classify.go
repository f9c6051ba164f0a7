// Package classify compiles the rules of classes into BPF programs for tc.
//
// flower could match the same fields, but it can't follow a fragment to its first
// packet, write a tag from a mark, or change all of a device's rules at a stroke.
package classify

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf/asm"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Tunnel returns the action that marks each cleartext packet with its tag, by which it
// finds its SA.
func Tunnel(rules []class.Rule) hook.Action {
	p := program{field: skbMark, verdict: func(r class.Rule) uint32 { return layout.TagMarks | uint32(r.Tag) }}
	return p.finish(rules)
}

// Steer returns the action that sends each cleartext packet out of the device that its tag
// has. Index 0 drops it.
func Steer(rules []class.Rule, device func(tag uint8) int) hook.Action {
	p := program{field: skbPriority, verdict: func(r class.Rule) uint32 { return uint32(device(r.Tag)) }, redirects: true}
	return p.finish(rules)
}

// Segment returns the action that writes the tag of a packet that has just been
// encrypted, clears its mark, and sets its priority to its class's leaf.
func Segment(rules []class.Rule, leaf func(path string) uint32) hook.Action {
	p := program{field: skbPriority, verdict: func(r class.Rule) uint32 { return leaf(r.Path) }, writesTags: true}
	return p.finish(rules)
}

type program struct {
	code       asm.Instructions
	labels     int
	next       string // the label of the next instruction
	field      int16  // of the packet's, which takes the verdict
	verdict    func(class.Rule) uint32
	writesTags bool
	redirects  bool // to the device whose index is the verdict
}

func (p *program) emit(code ...asm.Instruction) {
	if p.next != "" {
		code[0], p.next = code[0].WithSymbol(p.next), ""
	}
	p.code = append(p.code, code...)
}

func (p *program) label() string {
	p.labels++
	return fmt.Sprint("l", p.labels)
}

func (p *program) place(label string) {
	if p.next != "" {
		p.emit(asm.Mov.Imm(asm.R0, 0)) // an instruction takes only one
	}
	p.next = label
}

func (p *program) finish(rules []class.Rule) hook.Action {
	p.emit(asm.Mov.Reg(packet, asm.R1))
	p.set(p.verdict(class.Rule{}))
	p.readHeader()
	if needsFirstFragment(rules) {
		p.readPorts()
	}
	p.rules(rules)
	p.leave()
	return hook.Program(p.code, fragmentMap)
}

// needsFirstFragment reports whether rules look at what later fragments lack: ports, and in
// IPv6 any protocol that options can come before, which ESP is not (RFC 8200 §4.1).
func needsFirstFragment(rules []class.Rule) bool {
	return slices.ContainsFunc(rules, func(r class.Rule) bool {
		return r.Match != nil && slices.ContainsFunc(r.Match.Carriers(), func(number uint8) bool { return number != esp }) || needsFirstFragment(r.Rules)
	})
}

func (p *program) set(verdict uint32) {
	p.emit(asm.Mov.Imm32(asm.R0, int32(verdict)), asm.StoreMem(packet, p.field, asm.R0, asm.Word))
}

func (p *program) leave() {
	if p.redirects {
		p.emit(asm.LoadMem(asm.R1, packet, p.field, asm.Word), asm.Mov.Imm(asm.R2, 0), asm.FnRedirect.Call(), asm.Return())
		return
	}
	const proceed = 0 // TC_ACT_OK
	p.emit(asm.Mov.Imm(asm.R0, proceed), asm.Return())
}

// leaveUnless ends the program unless a jump on R0 is taken.
func (p *program) leaveUnless(op asm.JumpOp, value int32) {
	on := p.label()
	p.emit(op.Imm32(asm.R0, value, on))
	p.leave()
	p.place(on)
}

// rules falls through if none matches.
func (p *program) rules(rules []class.Rule) {
	for _, r := range rules {
		if r.Match == nil {
			p.rules(r.Rules)
			continue
		}
		miss := p.label()
		p.match(*r.Match, miss)
		p.rules(r.Rules)
		p.set(p.verdict(r))
		p.leave()
		p.place(miss)
	}
}

// match goes to miss unless the packet fits.
func (p *program) match(m vpn.Match, miss string) {
	if m.Values() == 0 {
		// The kernel refuses code that no jump reaches, as the rules behind this one would be.
		p.emit(load(protocol, asm.Byte), asm.JGT.Imm32(asm.R0, 255, miss))
	}
	anyOf(p, m.DSCPs, miss, func(dscp uint8, hit string) {
		p.emit(load(service, asm.Byte), asm.RSh.Imm32(asm.R0, 2), asm.JEq.Imm32(asm.R0, int32(dscp), hit))
	})
	anyOf(p, m.Carriers(), miss, func(number uint8, hit string) {
		p.emit(load(protocol, asm.Byte), asm.JEq.Imm32(asm.R0, int32(number), hit))
		if number == icmp {
			not6 := p.label()
			p.emit(asm.JEq.Imm(family, 4, not6), asm.JEq.Imm32(asm.R0, icmpv6, hit))
			p.place(not6)
		}
	})
	p.addresses(m.Sources, source, source6, miss)
	p.addresses(m.Destinations, destination, destination6, miss)
	anyOf(p, m.SourcePorts, miss, p.port(sourcePort))
	anyOf(p, m.DestinationPorts, miss, p.port(destinationPort))
	anyOf(p, m.Ports, miss, p.port(sourcePort, destinationPort))
}

func anyOf[T any](p *program, values []T, miss string, test func(value T, hit string)) {
	if len(values) == 0 {
		return
	}
	hit := p.label()
	for _, v := range values {
		test(v, hit)
	}
	p.emit(asm.Ja.Label(miss))
	p.place(hit)
}

// addresses is anyOf for prefixes. A packet meets only those of its own family.
func (p *program) addresses(prefixes []netip.Prefix, at, at6 int16, miss string) {
	if len(prefixes) == 0 {
		return
	}
	six, hit := p.label(), p.label()
	p.emit(asm.JEq.Imm(family, 6, six))
	for _, prefix := range prefixes {
		if prefix.Addr().Is4() {
			p.emit(load(at, asm.Word), asm.And.Imm32(asm.R0, asLoaded(net.CIDRMask(prefix.Bits(), 32))), asm.JEq.Imm32(asm.R0, asLoaded(prefix.Addr().AsSlice()), hit))
		}
	}
	p.emit(asm.Ja.Label(miss))
	p.place(six)
	for _, prefix := range prefixes {
		if prefix.Addr().Is6() {
			p.address6(at6, prefix, hit)
		}
	}
	p.emit(asm.Ja.Label(miss))
	p.place(hit)
}

func (p *program) port(at ...int16) func(vpn.PortRange, string) {
	return func(r vpn.PortRange, hit string) {
		for _, at := range at {
			p.emit(load(at, asm.Half), asm.HostTo(asm.BE, asm.R0, asm.Half), asm.Sub.Imm32(asm.R0, int32(r.First)), asm.JLE.Imm32(asm.R0, int32(r.Last-r.First), hit))
		}
	}
}

func load(at int16, size asm.Size) asm.Instruction { return asm.LoadMem(asm.R0, asm.RFP, at, size) }

func store(at int16, size asm.Size) asm.Instruction { return asm.StoreMem(asm.RFP, at, asm.R0, size) }

// asLoaded returns what a register holds once it has loaded two or four bytes.
func asLoaded(data []byte) int32 {
	if len(data) == 2 {
		return int32(binary.NativeEndian.Uint16(data))
	}
	return int32(binary.NativeEndian.Uint32(data))
}

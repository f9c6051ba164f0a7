package rsvp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/vns-router/vns/internal/checksum"
	"github.com/vns-router/vns/vpn"
)

// Largest is the size of message above which one counts as malformed.
const Largest = 8192

// Classes of objects (RFC 2205, appendix A).
const (
	classNull      = 0
	classSession   = 1
	classHop       = 3
	classIntegrity = 4
	classTimes     = 5
	classError     = 6
	classScope     = 7
	classStyle     = 8
	classFlowspec  = 9
	classFilter    = 10
	classTemplate  = 11
	classTspec     = 12
	classAdspec    = 13
	classPolicy    = 14
	classConfirm   = 15
	classDSCP      = 225
	classTerms     = 252 // for private use (RFC 3936 §3); it starts with an enterprise number, here 0

	version        = 1
	headerSize     = 8
	typeIPv4       = 1
	typeIPv6       = 2
	typeIntServ    = 2
	tokenBucket    = 127
	fixedTermsSize = 26
)

var be = binary.BigEndian

func (m *message) hasSenders() bool { return m.kind == path || m.kind == pathErr || m.kind == pathTear }

// encode keeps the order of RFC 2205 §3.1.
func (m *message) encode() []byte {
	b := []byte{version << 4, byte(m.kind), 0, 0, m.ttl, 0, 0, 0}
	object := func(class, form byte, body []byte) {
		b = append(append(be.AppendUint16(b, uint16(4+len(body))), class, form), body...)
	}
	object(classSession, typeOf(m.session.to), be.AppendUint16(append(m.session.to.AsSlice(), m.session.protocol, 0), m.session.port))
	if m.hop.address.IsValid() {
		object(classHop, typeOf(m.hop.address), be.AppendUint32(m.hop.address.AsSlice(), m.hop.handle))
	}
	if m.refresh != 0 {
		object(classTimes, 1, be.AppendUint32(nil, uint32(m.refresh.Milliseconds())))
	}
	if f := m.fault; f != nil {
		object(classError, typeOf(f.node), be.AppendUint16(append(f.node.AsSlice(), f.flags, f.code), f.value))
	}
	if m.confirm.IsValid() {
		object(classConfirm, typeOf(m.confirm), m.confirm.AsSlice())
	}
	if m.tag != 0 {
		object(classDSCP, 1, []byte{0, 0, 0, m.tag})
	}
	if t := m.terms; t != nil {
		body := be.AppendUint64(be.AppendUint64(make([]byte, 4), uint64(t.rate)), uint64(t.delay))
		for _, n := range append([]uint16{uint16(t.packet), uint16(len(t.passed)), uint16(len(t.text))}, t.passed...) {
			body = be.AppendUint16(body, n)
		}
		body = append(body, t.text...)
		object(classTerms, 1, append(body, make([]byte, -len(body)&3)...))
	}
	b = append(b, m.opaque...)
	if m.style != 0 {
		object(classStyle, 1, be.AppendUint32(nil, m.style))
	}
	for _, f := range m.flows {
		sender := be.AppendUint32(f.sender.Addr().AsSlice(), uint32(f.sender.Port()))
		if m.hasSenders() {
			if object(classTemplate, typeOf(f.sender.Addr()), sender); f.spec.service != 0 {
				object(classTspec, typeIntServ, f.spec.encode())
			}
			continue
		}
		if f.spec.service != 0 {
			object(classFlowspec, typeIntServ, f.spec.encode())
		}
		if f.sender.IsValid() {
			object(classFilter, typeOf(f.sender.Addr()), sender)
		}
	}
	be.PutUint16(b[6:], uint16(len(b)))
	be.PutUint16(b[2:], cmp.Or(checksum.Of(b), math.MaxUint16))
	return b
}

func typeOf(a netip.Addr) byte {
	if a.Is6() {
		return typeIPv6
	}
	return typeIPv4
}

func (s spec) encode() []byte {
	b := []byte{0, 0, 0, 7, s.service, 0, 0, 6, tokenBucket, 0, 0, 5}
	for _, word := range []uint32{math.Float32bits(s.rate), math.Float32bits(s.depth), math.Float32bits(s.peak), s.least, s.most} {
		b = be.AppendUint32(b, word)
	}
	return b
}

func decode(b []byte) (*message, error) {
	switch {
	case len(b) < headerSize || len(b) > Largest || len(b)%4 != 0 || int(be.Uint16(b[6:])) != len(b):
		return nil, errors.New("wrong length")
	case b[0]>>4 != version || kind(b[1]) < path || kind(b[1]) > resvConf:
		return nil, errors.New("unknown version or kind")
	case be.Uint16(b[2:]) != 0 && checksum.Of(b) != 0: // zero means that there is none
		return nil, errors.New("wrong checksum")
	}
	d := decoder{message: &message{kind: kind(b[1]), ttl: b[4]}}
	for b = b[headerSize:]; len(b) > 0; {
		size := int(be.Uint16(b))
		if size < 4 || size%4 != 0 || size > len(b) {
			return nil, errors.New("an object has a wrong length")
		} else if !d.object(b[2], b[3], b[:size]) {
			return nil, fmt.Errorf("a bad object of class %d", b[2])
		}
		b = b[size:]
	}
	if !d.complete() {
		return nil, errors.New("an object is missing")
	}
	return d.message, nil
}

type decoder struct {
	*message
	flowspec spec // holds for the filters that follow it
	seen     [256]bool
}

// sizes are those of the bodies of type 1 that have only one. Those with an address start with it.
var sizes = map[byte]int{classSession: 8, classHop: 8, classTimes: 4, classError: 8, classStyle: 4, classFilter: 8, classTemplate: 8, classConfirm: 4}

func (d *decoder) object(class, form byte, whole []byte) (ok bool) {
	body := whole[4:]
	size, fixed := sizes[class]
	width := 4 // of an address
	if fixed && form == typeIPv6 && class != classTimes && class != classStyle {
		form, size, width = 1, size+12, 16
	}
	if fixed && (form != 1 || len(body) != size || d.seen[class] && class != classFilter) {
		return false
	}
	d.seen[class] = true
	address, _ := netip.AddrFromSlice(body[:min(len(body), width)])
	switch rest := body[min(len(body), width):]; class {
	case classSession:
		d.session = session{address, rest[0], be.Uint16(rest[2:])}
	case classHop:
		d.hop = hop{address, be.Uint32(rest)}
	case classTimes:
		d.refresh = time.Duration(be.Uint32(body)) * time.Millisecond
	case classError:
		d.fault = &fault{address, rest[0], rest[1], be.Uint16(rest[2:])}
	case classConfirm:
		d.confirm = address
	case classStyle:
		d.style = be.Uint32(body) & 0xffffff
	case classTemplate, classFilter:
		d.flows = append(d.flows, flow{netip.AddrPortFrom(address, be.Uint16(rest[2:])), d.flowspec})
		return d.hasSenders() == (class == classTemplate)
	case classTspec, classFlowspec:
		if d.flowspec, ok = decodeSpec(body); class == classTspec && d.flows != nil {
			d.flows[0].spec = d.flowspec
		}
		return ok && form == typeIntServ && d.hasSenders() == (class == classTspec)
	case classNull, classIntegrity, classScope, classAdspec, classPolicy:
	default:
		d.other(class, form, whole)
	}
	return true
}

// other follows RFC 2205 §3.10 for what is not ours.
func (d *decoder) other(class, form byte, whole []byte) {
	switch body := whole[4:]; {
	case class == classDSCP && form == 1 && len(body) == 4:
		d.tag = body[3] & vpn.MaxTag
	case class == classTerms && len(body) >= fixedTermsSize && be.Uint32(body) == 0 && 2*int(be.Uint16(body[22:]))+int(be.Uint16(body[24:])) <= len(body)-fixedTermsSize:
		d.terms = &terms{rate: vpn.Rate(be.Uint64(body[4:])), delay: time.Duration(be.Uint64(body[12:])), packet: int(be.Uint16(body[20:]))}
		rest := body[fixedTermsSize:]
		for range be.Uint16(body[22:]) {
			d.terms.passed, rest = append(d.terms.passed, be.Uint16(rest)), rest[2:]
		}
		d.terms.text = string(rest[:be.Uint16(body[24:])])
	case class>>7 == 0:
		d.unknown = uint16(class)<<8 | uint16(form)
	case class>>6 == 0b11:
		d.opaque = append(d.opaque, whole...)
	}
}

// decodeSpec reads the token bucket, which comes first in every service's.
func decodeSpec(b []byte) (s spec, ok bool) {
	if len(b) < 32 || b[0]>>4 != 0 || 4+4*int(be.Uint16(b[2:])) != len(b) || b[4] == 0 || b[8] != tokenBucket || be.Uint16(b[10:]) != 5 {
		return s, false
	}
	float := func(at int) float32 { return math.Float32frombits(be.Uint32(b[at:])) }
	s = spec{b[4], float(12), float(16), float(20), be.Uint32(b[24:]), be.Uint32(b[28:])}
	return s, s.rate >= 0 && s.depth >= 0 && s.peak >= 0 // none is NaN
}

func (d *decoder) complete() bool {
	hasHop, hasFault, hasStyle := d.hop.address.IsValid(), d.fault != nil, d.style != 0
	if !d.session.to.IsValid() {
		return false
	}
	switch d.kind {
	case path:
		return hasHop && d.refresh != 0 && d.flows != nil && d.flows[0].spec.service != 0
	case pathErr:
		return hasFault && d.flows != nil
	case pathTear:
		return hasHop
	case resv:
		return hasHop && d.refresh != 0 && hasStyle && (d.style != fixedFilter || d.flows != nil && d.flows[0].spec.service != 0)
	case resvErr:
		return hasHop && hasFault && hasStyle
	case resvTear:
		return hasHop && hasStyle
	default:
		return hasFault && d.confirm.IsValid() && hasStyle
	}
}

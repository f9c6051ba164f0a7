// Package rsvp is one node's RSVP (RFC 2205), for controlled load (RFC 2210, RFC 2211).
// It is a state machine with time and packets as its inputs.
//
// A reservation is a trunk: a session from the edge where its packets enter to the one
// where they leave, which in an encrypted VPN is all that the core can know of it. Hosts'
// own sessions pass between those edges as over one hop, and the first starts a trunk.
package rsvp

import (
	"net/netip"
	"time"

	"github.com/vns-router/vns/vpn"
)

// Protocol is RSVP's number in the IP header.
const Protocol = 46

type kind uint8

// RFC 2205 §3.1.1.
const (
	path kind = 1 + iota
	resv
	pathErr
	resvErr
	pathTear
	resvTear
	resvConf
)

// A message has the zero value in what its kind lacks.
type message struct {
	kind    kind
	ttl     uint8
	session session
	hop     hop
	refresh time.Duration
	fault   *fault
	confirm netip.Addr // the receiver that wants a ResvConf
	style   uint32
	flows   []flow
	tag     uint8  // as a DCLASS (RFC 2996)
	terms   *terms // only between nodes
	opaque  []byte // unknown objects that are to be passed on
	unknown uint16 // the class and type of an object that must be understood, and isn't
}

type session struct {
	to       netip.Addr
	protocol uint8
	port     uint16
}

type hop struct {
	address netip.Addr
	handle  uint32
}

// A flow is a sender descriptor or, going upstream, a flow descriptor.
type flow struct {
	sender netip.AddrPort
	spec   spec
}

// A spec is a token bucket (RFC 2210 §3.1). The zero spec is none.
type spec struct {
	service           uint8
	rate, depth, peak float32 // bytes, and bytes a second
	least, most       uint32  // sizes of packets
}

const (
	serviceGeneral        = 1 // of a sender's
	serviceControlledLoad = 5

	fixedFilter = 0b01010 // the one style that gives each sender a reservation of its own
)

// A fault is an ERROR_SPEC.
type fault struct {
	node  netip.Addr
	flags uint8
	code  uint8
	value uint16
}

// RFC 2205, appendix B, and RFC 3209 §7.3.
const (
	codeAdmission    = 1
	codeNoPath       = 3
	codeNoSender     = 4
	codeUnknownStyle = 6
	codeUnknownClass = 13
	codeTraffic      = 21
	codeRouting      = 24

	valueBandwidth   = 2
	valueUnsupported = 2
	valueBadFlowspec = 3
	valueNoRoute     = 5

	flagInPlace = 1 // the reservation from before still holds
)

// terms say what no standard object can: the exact rate on the wire, the delay bound, and a
// whole match. In an error, the text is the hop that refused, and why.
type terms struct {
	rate   vpn.Rate
	delay  time.Duration
	packet int
	text   string
	passed []uint16 // nodes, so that a loop of routes keeps no trunk alive
}

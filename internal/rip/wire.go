package rip

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
)

// The message format (§3.6, §4).
const (
	headerSize = 4
	entrySize  = 20
	maxEntries = 25

	version = 2

	commandRequest  = 1
	commandResponse = 2

	familyIPv4 = 2
	familyAuth = 0xffff

	infinity = 16
)

var (
	errLength  = errors.New("bad length")
	errVersion = errors.New("unsupported version")
	errCommand = errors.New("unknown command")
	errAuth    = errors.New("authentication is not supported")
	errFamily  = errors.New("unsupported address family")
	errMask    = errors.New("bad subnet mask")
	errMartian = errors.New("not a unicast destination")
	errMetric  = errors.New("bad metric")
)

var be = binary.BigEndian

// A message is a datagram whose entries have yet to be validated.
type message struct {
	command byte
	entries []entry
}

// An entry is a route entry (§4) less its next hop, which is advisory (§4.4)
// and on a point-to-point link can only be the sender.
type entry struct {
	family, tag  uint16
	addr         [4]byte
	mask, metric uint32
}

// tableRequest asks for the whole routing table (§3.9.1).
var tableRequest = message{commandRequest, []entry{{metric: infinity}}}

func (m message) isTableRequest() bool {
	return m.command == commandRequest && len(m.entries) == 1 &&
		m.entries[0].family == 0 && m.entries[0].metric == infinity
}

func decode(b []byte) (message, error) {
	n := (len(b) - headerSize) / entrySize
	switch {
	case n < 1 || n > maxEntries || len(b) != headerSize+n*entrySize: // §3.6
		return message{}, fmt.Errorf("%w: %d bytes, want %d and 1 to %d entries of %d",
			errLength, len(b), headerSize, maxEntries, entrySize)
	case b[1] < version: // §5, §5.1: RIP-2 only, but later versions may extend it.
		return message{}, fmt.Errorf("%w %d, want %d", errVersion, b[1], version)
	case b[0] != commandRequest && b[0] != commandResponse:
		return message{}, fmt.Errorf("%w %d", errCommand, b[0])
	case be.Uint16(b[headerSize:]) == familyAuth: // §4.1, §5.2
		return message{}, errAuth
	}
	m := message{command: b[0], entries: make([]entry, 0, n)}
	for e := range slices.Chunk(b[headerSize:], entrySize) {
		m.entries = append(m.entries, entry{
			family: be.Uint16(e),
			tag:    be.Uint16(e[2:]),
			addr:   [4]byte(e[4:]),
			mask:   be.Uint32(e[8:]),
			metric: be.Uint32(e[16:]),
		})
	}
	return m, nil
}

func (m message) encode() []byte {
	b := make([]byte, 0, headerSize+len(m.entries)*entrySize)
	b = append(b, m.command, version, 0, 0)
	for _, e := range m.entries {
		b = be.AppendUint16(b, e.family)
		b = be.AppendUint16(b, e.tag)
		b = append(b, e.addr[:]...)
		b = be.AppendUint32(b, e.mask)
		b = be.AppendUint32(b, 0) // §4.4: route via the sender.
		b = be.AppendUint32(b, e.metric)
	}
	return b
}

func newEntry(p netip.Prefix, metric uint32, tag uint16) entry {
	return entry{
		family: familyIPv4,
		tag:    tag,
		addr:   p.Addr().As4(),
		mask:   ^uint32(0) << (32 - p.Bits()),
		metric: metric,
	}
}

// prefix returns the entry's destination, if that is valid (§3.9.2).
func (e entry) prefix() (netip.Prefix, error) {
	p := netip.PrefixFrom(netip.AddrFrom4(e.addr), bits.OnesCount32(e.mask))
	switch {
	case e.family != familyIPv4:
		return p, fmt.Errorf("%w %d, want %d", errFamily, e.family, familyIPv4)
	case bits.LeadingZeros32(^e.mask) != p.Bits():
		return p, fmt.Errorf("%v: %w: %08x is not contiguous", p.Addr(), errMask, e.mask)
	case p != p.Masked(): // Or no mask was included (§4.3), which leaves a guess.
		return p, fmt.Errorf("%v: %w: host bits are set", p, errMask)
	case martian(p):
		return p, fmt.Errorf("%v: %w", p, errMartian)
	}
	return p, nil
}

var martians = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("224.0.0.0/3"),
}

// martian reports whether p lies wholly outside unicast space (§3.9.2).
// The default route (§3.7) and its two halves do not.
func martian(p netip.Prefix) bool {
	return slices.ContainsFunc(martians, func(m netip.Prefix) bool {
		return p.Bits() >= m.Bits() && m.Contains(p.Addr())
	})
}

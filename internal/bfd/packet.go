// Package bfd tells whether each of a router's links works, by its carrier and by
// Bidirectional Forwarding Detection. Section numbers refer to RFC 5880.
//
// A session only shows that the neighbour's daemon runs. So when control packets
// are overdue, echo packets ask the neighbour's kernel, which loops them back. A
// link has failed only if those are lost too.
package bfd

import (
	"encoding/binary"
	"errors"
	"time"
)

// A State is a session's.
type State uint8

// The states (§4.1).
const (
	AdminDown State = iota
	Down
	Init
	Up
)

// The diagnostic codes that we send (§4.1).
const (
	diagExpired       = 1
	diagNeighbourDown = 3
	diagPathDown      = 5
)

const (
	version       = 1
	controlLength = 24

	flagPoll       = 1 << 5
	flagFinal      = 1 << 4
	flagAuth       = 1 << 2
	flagDemand     = 1 << 1
	flagMultipoint = 1 << 0
)

// A control is a control packet (§4.1).
type control struct {
	state                   State
	diag, flags, multiplier uint8
	mine, yours             uint32 // discriminators
	minTx, minRx, minEchoRx time.Duration
}

func (c control) encode() []byte {
	data := append(make([]byte, 0, controlLength), version<<5|c.diag, uint8(c.state)<<6|c.flags, c.multiplier, controlLength)
	data = binary.BigEndian.AppendUint32(data, c.mine)
	data = binary.BigEndian.AppendUint32(data, c.yours)
	for _, d := range [...]time.Duration{c.minTx, c.minRx, c.minEchoRx} {
		data = binary.BigEndian.AppendUint32(data, uint32(d.Microseconds()))
	}
	return data
}

var errDiscard = errors.New("not a control packet for a session without authentication")

// decodeControl makes those checks of §6.8.6 that need no session.
func decodeControl(data []byte) (control, error) {
	if len(data) < controlLength || data[0]>>5 != version || data[3] < controlLength || int(data[3]) > len(data) {
		return control{}, errDiscard
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32(data[4*i:]) }
	interval := func(i int) time.Duration { return time.Duration(word(i)) * time.Microsecond }
	c := control{State(data[1] >> 6), data[0] & 0x1f, data[1] & 0x3f, data[2], word(1), word(2), interval(3), interval(4), interval(5)}
	if c.multiplier == 0 || c.flags&(flagMultipoint|flagAuth) != 0 || c.mine == 0 || c.yours == 0 && c.state > Down {
		return control{}, errDiscard
	}
	return c, nil
}

// An echo's content is the sender's own business (§5). Ours is a discriminator,
// and when it was sent.
func encodeEcho(discriminator uint32, sent time.Duration) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, discriminator), uint64(sent))
}

func decodeEcho(data []byte) (discriminator uint32, sent time.Duration) {
	if len(data) != 12 {
		return 0, 0
	}
	return binary.BigEndian.Uint32(data), time.Duration(binary.BigEndian.Uint64(data[4:]))
}

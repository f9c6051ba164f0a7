package echo

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/checksum"
)

const (
	ipSize, icmpSize, nonceSize = 20, 8, 8
	packetSize                  = ipSize + icmpSize + nonceSize

	// A probe can come back through the far node, and through no other.
	ttl = 2
)

// packet returns a probe. It is an echo reply (RFC 792), which nobody answers, and which
// the guard lets in. Its sequence number is 0, which no trace uses.
func packet(own netip.Addr, id uint16, nonce [nonceSize]byte) []byte {
	const dontFragment = 0x40
	p := append(make([]byte, 0, packetSize), 0x45, 0, 0, packetSize, 0, 0, dontFragment, 0, ttl, unix.IPPROTO_ICMP, 0, 0)
	p = append(append(p, own.AsSlice()...), own.AsSlice()...)
	p = append(binary.BigEndian.AppendUint16(append(p, 0, 0, 0, 0), id), 0, 0)
	p = append(p, nonce[:]...)
	binary.BigEndian.PutUint16(p[10:], checksum.Of(p[:ipSize]))
	binary.BigEndian.PutUint16(p[ipSize+2:], checksum.Of(p[ipSize:]))
	return p
}

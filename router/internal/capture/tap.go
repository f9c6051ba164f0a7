package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// A tap is a packet socket on one device, so other devices' packets cost it nothing.
// What doesn't fit in its buffer, the kernel counts and doesn't copy.
type tap struct {
	fd, device int
	next       packet
	hasNext    bool
}

type packet struct {
	data   []byte
	length int   // before it was cut
	time   int64 // nanoseconds since 1970
	isSent bool
	read   time.Time
}

func openTap(device int, v view, buffer int) (*tap, error) {
	fd, err := kernel.PacketSocket(unix.SOCK_RAW, v.filter())
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.Bind(fd, kernel.PacketAddress(device, unix.ETH_P_ALL)),
	)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a packet socket: %w", err), unix.Close(fd))
	}
	return &tap{fd: fd, device: device}, nil
}

// filter passes the packets of a view.
func (v view) filter() []bpf.Instruction {
	const ethertype, nextHeader, icmpType = 12, 14 + 6, 14 + 40
	const firstDiscovery, lastDiscovery = 133, 137 // RFC 4861 §4
	keep, drop := bpf.RetConstant{Val: math.MaxInt32}, bpf.RetConstant{}
	is := func(value uint32) bpf.Instruction { return bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: 1} }
	kind := bpf.LoadExtension{Num: bpf.ExtType}

	// A port has its VLANs' frames too, with the tag beside them or in them. VLAN 0 gives only a priority.
	noTags := []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent}, bpf.JumpIf{Cond: bpf.JumpEqual, SkipTrue: 3},
		bpf.LoadExtension{Num: bpf.ExtVLANTag}, bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 0xfff, SkipFalse: 1}, drop,
		bpf.LoadAbsolute{Off: ethertype, Size: 2}, is(unix.ETH_P_8021Q), drop, is(unix.ETH_P_8021AD), drop,
	}
	switch v {
	case sent:
		return []bpf.Instruction{kind, is(unix.PACKET_OUTGOING), keep, drop}
	case received:
		return []bpf.Instruction{kind, is(unix.PACKET_OUTGOING), drop, keep}
	case untagged:
		return append(noTags, keep)
	}
	// Broadcasts, ARP and neighbour discovery are not steered, and may be about anybody's hosts.
	return slices.Concat(noTags, []bpf.Instruction{
		kind, bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_HOST, SkipTrue: 2}, bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1}, drop,
		bpf.LoadAbsolute{Off: ethertype, Size: 2}, is(unix.ETH_P_IP), keep, bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IPV6, SkipTrue: 1}, drop,
		bpf.LoadAbsolute{Off: nextHeader, Size: 1}, bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_ICMPV6, SkipTrue: 1}, keep,
		bpf.LoadAbsolute{Off: icmpType, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpSub, Val: firstDiscovery},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: lastDiscovery - firstDiscovery, SkipFalse: 1}, keep, drop,
	})
}

// peek reads the next packet, unless it has been read or there is none. It cuts it to the size of scratch.
func (t *tap) peek(scratch []byte) {
	if t.hasNext {
		return
	}
	var control [unix.SizeofCmsghdr + 16]byte // with a __kernel_timespec
	n, _, _, from, err := unix.Recvmsg(t.fd, scratch, control[:], unix.MSG_TRUNC)
	if err != nil { // or the device has gone down
		return
	}
	stamp, host := control[unix.SizeofCmsghdr:], binary.NativeEndian
	sender, _ := from.(*unix.SockaddrLinklayer)
	t.hasNext, t.next = true, packet{
		data: append(t.next.data[:0], scratch[:min(n, len(scratch))]...), length: n,
		time: int64(host.Uint64(stamp)*1e9 + host.Uint64(stamp[8:])), read: time.Now(), //nolint:gosec // It fits until 2262.
		isSent: sender != nil && sender.Pkttype == unix.PACKET_OUTGOING,
	}
}

// dropped counts those since it was last called.
func (t *tap) dropped() int {
	stats, err := unix.GetsockoptTpacketStats(t.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return int(stats.Drops)
}

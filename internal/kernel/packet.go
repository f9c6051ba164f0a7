package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// PacketSocket opens one of a kind, such as SOCK_RAW, that never blocks. It hears
// nothing until it is bound, so no packet gets past the filter.
func PacketSocket(kind int, filter []bpf.Instruction) (fd int, err error) {
	program, err := bpf.Assemble(filter)
	if err != nil {
		return -1, err
	}
	code := make([]unix.SockFilter, len(program))
	for i, p := range program {
		code[i] = unix.SockFilter{Code: p.Op, Jt: p.Jt, Jf: p.Jf, K: p.K}
	}
	if fd, err = unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
		return -1, fmt.Errorf("opening a packet socket: %w", err)
	}
	if err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}); err != nil {
		return -1, errors.Join(fmt.Errorf("filtering a packet socket: %w", err), unix.Close(fd))
	}
	return fd, nil
}

// PacketAddress is that of a device's packets of an Ethernet protocol.
func PacketAddress(device int, protocol uint16) *unix.SockaddrLinklayer {
	return &unix.SockaddrLinklayer{Ifindex: device, Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))}
}

package routing

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// A whole table goes out in one burst.
const socketBuffer = 4 << 20

type kernelSocket struct {
	conn   *net.UDPConn
	raw    syscall.RawConn
	device int
}

func openSocket(device string, group netip.AddrPort) (*kernelSocket, error) {
	s := new(kernelSocket)
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(handle uintptr) {
			fd := int(handle)
			if s.device, err = kernel.DeviceIndex(fd, device); err != nil {
				return
			}
			err = errors.Join(
				unix.BindToDevice(fd, device),
				// The provider's own RIP daemon may hold the port outside any VRF.
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer),
				unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0),
				unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.Addr().As4(), Ifindex: int32(s.device)}),
			)
		})
		return errors.Join(failed, err)
	}}
	conn, err := lc.ListenPacket(context.Background(), "udp4", fmt.Sprintf(":%d", group.Port()))
	if err != nil {
		return nil, err
	}
	s.conn = conn.(*net.UDPConn)
	if s.raw, err = s.conn.SyscallConn(); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

func (s *kernelSocket) IsOn(device string) (same bool) {
	_ = s.raw.Control(func(fd uintptr) {
		index, err := kernel.DeviceIndex(int(fd), device)
		same = err == nil && index == s.device
	})
	return same
}

func (s *kernelSocket) Send(to netip.AddrPort, data []byte) {
	_ = s.raw.Control(func(fd uintptr) {
		_ = unix.Sendto(int(fd), data, unix.MSG_DONTWAIT, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	})
}

// receive calls f with each datagram until s is closed.
func (s *kernelSocket) receive(f func(from netip.AddrPort, data []byte)) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			f(from, buffer[:n])
		}
	}
}

func (s *kernelSocket) Close() {
	_ = s.conn.Close()
}

package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/conn"
)

// socketBuffer holds a burst while wireguard-go waits for a processor.
const socketBuffer = 2 << 20

// A vrfBind is a [conn.Bind] inside a VRF.
type vrfBind struct {
	vrf    int
	socket atomic.Pointer[net.UDPConn]
}

func (b *vrfBind) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		_ = setOption(raw, unix.SO_RCVBUFFORCE, socketBuffer) // it works without
		_ = setOption(raw, unix.SO_SNDBUFFORCE, socketBuffer)
		return setOption(raw, unix.SO_BINDTOIFINDEX, b.vrf)
	}}
	listener, err := config.ListenPacket(context.Background(), "udp4", fmt.Sprint(":", port))
	if err != nil {
		return nil, 0, err
	}
	socket := listener.(*net.UDPConn)
	b.socket.Store(socket)
	receive := func(packets [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
		size, sender, err := socket.ReadFromUDPAddrPort(packets[0])
		if err != nil {
			return 0, err
		}
		sizes[0], from[0] = size, &conn.StdNetEndpoint{AddrPort: sender}
		return 1, nil
	}
	return []conn.ReceiveFunc{receive}, uint16(socket.LocalAddr().(*net.UDPAddr).Port), nil
}

func (b *vrfBind) Close() error {
	if socket := b.socket.Swap(nil); socket != nil {
		return socket.Close()
	}
	return nil
}

func (b *vrfBind) SetMark(mark uint32) error {
	socket := b.socket.Load()
	if socket == nil {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return setOption(raw, unix.SO_MARK, int(mark))
}

func (b *vrfBind) Send(packets [][]byte, to conn.Endpoint) error {
	socket := b.socket.Load()
	if socket == nil {
		return net.ErrClosed
	}
	for _, p := range packets {
		if _, err := socket.WriteToUDPAddrPort(p, to.(*conn.StdNetEndpoint).AddrPort); err != nil {
			return err
		}
	}
	return nil
}

func (*vrfBind) ParseEndpoint(text string) (conn.Endpoint, error) {
	a, err := netip.ParseAddrPort(text)
	return &conn.StdNetEndpoint{AddrPort: a}, err
}

func (*vrfBind) BatchSize() int { return 1 }

func setOption(raw syscall.RawConn, option, value int) error {
	var refusal error
	err := raw.Control(func(fd uintptr) { refusal = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) })
	return errors.Join(err, refusal)
}

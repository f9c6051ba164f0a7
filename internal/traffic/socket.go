package traffic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/rpc"
)

// A Place is where one end of a flow is. It hears nothing but the other end's address.
type Place struct {
	Local, Remote netip.Addr

	// VRF is a node's. The guard lets only a few ports in there.
	VRF string
	// Enter, unless it is nil, calls a function in the network namespace of a host.
	Enter func(func() error) error
}

// open has bind make a socket, which lasts as long as ctx. In a VRF it finds a free port.
func open[S io.Closer](ctx context.Context, e *end, port uint16, bind func(netip.AddrPort) (S, error)) (s S, err error) {
	ports := []uint16{port}
	if e.VRF != "" && port == 0 {
		ports = nil
		for _, i := range rand.Perm(rpc.TrafficPorts) {
			ports = append(ports, rpc.FirstTrafficPort+uint16(i))
		}
	}
	try := func() (err error) {
		for _, p := range ports {
			if s, err = bind(netip.AddrPortFrom(e.Local, p)); !errors.Is(err, unix.EADDRINUSE) {
				return err
			}
		}
		return fmt.Errorf("%w; end what else runs at site %s, or use fewer flows", err, e.Site)
	}
	if e.Enter != nil {
		err = e.Enter(try)
	} else {
		err = try()
	}
	if err == nil {
		context.AfterFunc(ctx, func() { _ = s.Close() })
	}
	return s, err
}

// An option is one of a socket's.
type option struct{ level, name, value int }

func set(raw syscall.RawConn, options ...option) (err error) {
	failed := raw.Control(func(fd uintptr) {
		for _, o := range options {
			err = errors.Join(err, unix.SetsockoptInt(int(fd), o.level, o.name, o.value))
		}
	})
	return errors.Join(failed, err)
}

// control puts a new socket into the VRF, and gives it the flow's DSCP and some options.
func (e *end) control(options ...option) func(_, _ string, raw syscall.RawConn) error {
	tos := option{unix.IPPROTO_IP, unix.IP_TOS, int(e.Dscp) << 2}
	if e.Local.Is6() {
		tos.level, tos.name = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	}
	return func(_, _ string, raw syscall.RawConn) (err error) {
		if e.VRF != "" {
			failed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), e.VRF) })
			err = errors.Join(failed, err)
		}
		return errors.Join(err, set(raw, append(options, tos)...))
	}
}

// reserve asks for a buffer beyond the system's limit, or as much as an ordinary user may have.
func reserve(conn syscall.Conn, forced, plain, bytes int) {
	if raw, err := conn.SyscallConn(); err == nil && set(raw, option{unix.SOL_SOCKET, forced, bytes}) != nil {
		_ = set(raw, option{unix.SOL_SOCKET, plain, bytes})
	}
}

func (e *end) listenPacket(ctx context.Context, network, address string, options ...option) (net.PacketConn, error) {
	conn, err := (&net.ListenConfig{Control: e.control(options...)}).ListenPacket(ctx, network, address)
	if err == nil {
		// What is lost while we are not running is no loss of the network's.
		reserve(conn.(syscall.Conn), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, 4<<20)
	}
	return conn, err
}

func (e *end) receiver() netip.AddrPort { return netip.AddrPortFrom(e.Remote, uint16(e.Port)) }

package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The TCP ports that VNS listens on.
const (
	ControllerPort = 7400
	RouterPort     = 7401
	KeyPort        = 7402
	MetricsPort    = 7403 // only if asked to
)

// The TCP and UDP ports that a node has in its VRF, for the ends of an experiment's flows.
const (
	FirstTrafficPort = 7424
	TrafficPorts     = 64
)

// ControlTOS is the type of service, or traffic class, of control traffic: DSCP CS6, network
// control (RFC 4594 §3.2). It picks the protected share of every link.
const ControlTOS = 0xc0

// A DialFunc opens a TCP connection to address.
type DialFunc func(ctx context.Context, address string) (net.Conn, error)

// Dial opens a connection for control traffic.
func Dial(ctx context.Context, address string) (net.Conn, error) {
	d := net.Dialer{Timeout: 10 * time.Second, Control: markControl}
	return d.DialContext(ctx, "tcp", address)
}

// ControllerName stands for the controller in URLs, whichever address answers.
const ControllerName = "controller.vns"

// AnyOf returns a function that calls all the addresses at once, whatever it is
// asked for, and keeps the first to answer.
func AnyOf(addresses []string, dial DialFunc) DialFunc {
	return func(ctx context.Context, _ string) (net.Conn, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		answered, failed := make(chan net.Conn), make(chan error, len(addresses))
		for _, address := range addresses {
			go func() {
				conn, err := dial(ctx, address)
				if err != nil {
					failed <- err
					return
				}
				select {
				case answered <- conn:
				case <-ctx.Done():
					_ = conn.Close()
					failed <- ctx.Err()
				}
			}()
		}
		err := errors.New("no address is known for the controller")
		for range addresses {
			select {
			case conn := <-answered:
				return conn, nil
			case err = <-failed:
			}
		}
		return nil, err
	}
}

// Listen accepts connections for control traffic.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	lc := net.ListenConfig{Control: markControl}
	lc.SetMultipathTCP(false)
	return lc.Listen(ctx, "tcp", address)
}

type connKey struct{}

// Demote makes ordinary traffic of all that is sent from now on by the connection
// of a call, given its context.
func Demote(ctx context.Context) {
	if conn, ok := ctx.Value(connKey{}).(*tls.Conn); ok {
		demote(conn.NetConn())
	}
}

// Ordinary is the caller's half of [Demote]: acknowledgements alone can fill the control share.
func Ordinary(dial DialFunc) DialFunc {
	return func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := dial(ctx, address)
		demote(conn)
		return conn, err
	}
}

func demote(conn net.Conn) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = mark(raw, 0, true) // an IPv4 socket refuses the second half
		}
	}
}

func markControl(network, _ string, c syscall.RawConn) error {
	return mark(c, ControlTOS, network == "tcp6")
}

func mark(c syscall.RawConn, tos int, ipv6 bool) error {
	var err error
	if failed := c.Control(func(fd uintptr) {
		// An IPv6 socket that listens takes IPv4 too.
		if err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, tos); err == nil && ipv6 {
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_TCLASS, tos)
		}
	}); failed != nil {
		return failed
	}
	return err
}

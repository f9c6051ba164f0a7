package bfd

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/rpc"
)

// From RFC 5881 §4 and §5.
const (
	controlPort     = 3784
	echoPort        = 3785
	firstSourcePort = 49152
	singleHopTTL    = 255
)

// A wire is where a link is: all that its sockets depend on.
type wire struct {
	port      string
	here, far netip.Addr
}

// sockets carry one link's packets. Nothing waits on them: they are read when a
// timer is due, and the kernel tells when each packet came. To wake for every one
// would cost many times more.
type sockets struct {
	wire
	device     int
	sourcePort uint16
	readAt     time.Time

	// An echo is addressed to us, so only a raw socket can hand it to the neighbour.
	raw, control, echoes int
}

func open(w wire, device int) (*sockets, error) {
	s := &sockets{wire: w, device: device, readAt: time.Now(), sourcePort: firstSourcePort + rand.N[uint16](1<<16-firstSourcePort)} //nolint:gosec // It is no secret.
	var errs [3]error
	s.raw, errs[0] = w.socket(unix.SOCK_RAW, unix.IPPROTO_RAW)
	s.control, errs[1] = w.listen(controlPort)
	s.echoes, errs[2] = w.listen(echoPort)
	if err := cmp.Or(errs[:]...); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (w wire) socket(kind, protocol int) (int, error) {
	family := unix.AF_INET
	if w.here.Is6() {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return -1, err
	}
	return fd, unix.BindToDevice(fd, w.port)
}

func (w wire) listen(port int) (int, error) {
	fd, err := w.socket(unix.SOCK_DGRAM, 0)
	level, tellTTL := unix.IPPROTO_IP, unix.IP_RECVTTL
	if w.here.Is6() {
		level, tellTTL = unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT
	}
	return fd, cmp.Or(err,
		// The provider's own BFD daemon may hold the port for its other links.
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.SetsockoptInt(fd, level, tellTTL, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1),
		unix.Bind(fd, socketAddress(w.here, port)),
	)
}

func socketAddress(a netip.Addr, port int) unix.Sockaddr {
	if a.Is6() {
		return &unix.SockaddrInet6{Addr: a.As16(), Port: port}
	}
	return &unix.SockaddrInet4{Addr: a.As4(), Port: port}
}

func addressOf(a unix.Sockaddr) netip.Addr {
	switch a := a.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(a.Addr)
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(a.Addr)
	}
	return netip.Addr{}
}

// send gives an echo the router's own address as its source, because one from the
// link's subnet would make the neighbour send redirects (RFC 5881 §4).
func (s *sockets) send(p Packet, router netip.Addr) {
	from, to := netip.AddrPortFrom(s.here, s.sourcePort), netip.AddrPortFrom(s.far, controlPort)
	if p.Echo {
		if router.Is4() && s.here.Is6() {
			router = layout.Loopback6(router) // nothing is sent to it, so any outside the subnet will do
		}
		from, to = netip.AddrPortFrom(router, s.sourcePort), netip.AddrPortFrom(s.here, echoPort)
	}
	// What can't be sent is lost, and losses are what BFD is there to notice.
	_ = unix.Sendto(s.raw, datagram(from, to, p.Data), 0, socketAddress(s.far, 0))
}

// datagram leaves IPv4's length, ID and checksum to the kernel. data has an even length.
func datagram(from, to netip.AddrPort, data []byte) []byte {
	p, length := make([]byte, 0, 80), uint16(8+len(data))
	if to.Addr().Is6() {
		p = append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(p, 6<<28|rpc.ControlTOS<<20), length), unix.IPPROTO_UDP, singleHopTTL)
	} else {
		p = append(p, 0x45, rpc.ControlTOS, 0, 0, 0, 0, 0, 0, singleHopTTL, unix.IPPROTO_UDP, 0, 0)
	}
	addresses := len(p)
	p = append(append(p, from.Addr().AsSlice()...), to.Addr().AsSlice()...)
	udp := len(p)
	for _, field := range [...]uint16{from.Port(), to.Port(), length, 0} {
		p = binary.BigEndian.AppendUint16(p, field)
	}
	p = append(p, data...)

	sum := uint32(unix.IPPROTO_UDP + length) // RFC 768, and RFC 8200 §8.1
	for i := addresses; i < len(p); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(p[i:]))
	}
	binary.BigEndian.PutUint16(p[udp+6:], uint16(0xffff-sum%0xffff))
	return p
}

// drain calls f with each packet that has come and can have crossed only this
// link, and with when it came.
func (s *sockets) drain(now time.Time, f func(time.Time, Packet)) {
	const mostAtOnce = 256
	var data [256]byte
	var extra [64]byte
	for _, fd := range [...]int{s.control, s.echoes} {
		for range mostAtOnce {
			n, extraLength, _, from, err := unix.Recvmsg(fd, data[:], extra[:], 0)
			if err != nil {
				break
			}
			came, ttl := parseExtra(extra[:extraLength])
			if echo := fd == s.echoes; echo && ttl == singleHopTTL-1 || !echo && ttl == singleHopTTL && addressOf(from) == s.far {
				// The stamp is by the wall clock, which may have been set meanwhile.
				f(now.Add(-min(max(now.Sub(came), 0), now.Sub(s.readAt))), Packet{echo, data[:n]})
			}
		}
	}
	s.readAt = now
}

func parseExtra(extra []byte) (came time.Time, ttl uint32) {
	messages, _ := unix.ParseSocketControlMessage(extra) // without a TTL, the packet is dropped
	for _, m := range messages {
		switch order := binary.NativeEndian; {
		case (m.Header.Level == unix.IPPROTO_IP || m.Header.Level == unix.IPPROTO_IPV6) && len(m.Data) == 4:
			ttl = order.Uint32(m.Data)
		case m.Header.Level == unix.SOL_SOCKET && len(m.Data) == 16:
			came = time.Unix(int64(order.Uint64(m.Data)), int64(order.Uint64(m.Data[8:])))
		}
	}
	return came, ttl
}

func (s *sockets) close() {
	for _, fd := range [...]int{s.raw, s.control, s.echoes} {
		_ = unix.Close(fd)
	}
}

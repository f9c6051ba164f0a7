package signal

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/signal/internal/rsvp"
)

const (
	// A socket is read no faster than this. The kernel drops and counts the rest, so a
	// flood costs the daemon nothing more. A full link needs about 100 a second.
	messagesPerSecond = 300
	messagesAtOnce    = 1000
	messageTime       = time.Millisecond // one that takes longer counts as several
	rsvpBuffer        = 256 << 10

	networkControl = 0xc0
)

var routerAlert = []byte{0x94, 4, 0, 0}

type socketKind uint8

const (
	trunks socketKind = iota
	hosts4            // takes the packets with Router Alert out of forwarding too
	hosts6
	alerts6 // Linux gives those of IPv6 only to a socket of no protocol
)

// An rsvpSocket speaks on one device, and hears nothing else.
type rsvpSocket struct {
	conn   *net.IPConn
	raw    syscall.RawConn
	device int
	kind   socketKind
}

func openRSVPSocket(device string, kind socketKind) (*rsvpSocket, error) {
	s, setUp, network := &rsvpSocket{kind: kind}, setUp4, fmt.Sprint("ip4:", rsvp.Protocol)
	switch kind {
	case hosts6:
		setUp, network = setUp6, fmt.Sprint("ip6:", rsvp.Protocol)
	case alerts6:
		setUp, network = setUp6, fmt.Sprint("ip6:", unix.IPPROTO_RAW)
	}
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(handle uintptr) {
			fd := int(handle)
			s.device, err = kernel.DeviceIndex(fd, device)
			err = errors.Join(err, unix.BindToDevice(fd, device),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, rsvpBuffer),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, rsvpBuffer),
				setUp(fd, kind))
		})
		return errors.Join(failed, err)
	}}
	conn, err := lc.ListenPacket(context.Background(), network, "")
	if err != nil {
		return nil, err
	}
	s.conn = conn.(*net.IPConn)
	if s.raw, err = s.conn.SyscallConn(); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

func setUp4(fd int, kind socketKind) error {
	set := func(option, value int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, option, value) }
	err := errors.Join(set(unix.IP_PKTINFO, 1), set(unix.IP_TOS, networkControl), set(unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT))
	if kind == hosts4 {
		err = errors.Join(err, set(unix.IP_ROUTER_ALERT, 1), set(unix.IP_TRANSPARENT, 1)) // a Path has its sender's address
	}
	return err
}

// isOn reports whether the named device is still the one that s was opened on.
func (s *rsvpSocket) isOn(device string) (same bool) {
	_ = s.raw.Control(func(fd uintptr) {
		index, err := kernel.DeviceIndex(int(fd), device)
		same = err == nil && index == s.device
	})
	return same
}

// send never waits. Refreshes make up for what is lost.
func (s *rsvpSocket) send(p rsvp.Packet) {
	envelope := envelope4
	if s.kind == hosts6 {
		envelope = envelope6
	}
	control, to := envelope(p)
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendmsg(int(fd), p.Data, control, to, unix.MSG_DONTWAIT) })
}

func envelope4(p rsvp.Packet) (control []byte, to unix.Sockaddr) {
	control = append(unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: p.From.As4()}),
		controlMessage(unix.IPPROTO_IP, unix.IP_TTL, binary.NativeEndian.AppendUint32(nil, uint32(p.TTL)))...)
	if p.Alert {
		control = append(control, controlMessage(unix.IPPROTO_IP, unix.IP_RETOPTS, routerAlert)...)
	}
	return control, &unix.SockaddrInet4{Addr: p.To.As4()}
}

func controlMessage(level, kind int32, data []byte) []byte {
	b := make([]byte, unix.CmsgSpace(len(data)))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = level, kind
	h.SetLen(unix.CmsgLen(len(data)))
	copy(b[unix.CmsgLen(0):], data)
	return b
}

// receive calls f with each packet and the device that it came by, until s is closed.
func (s *rsvpSocket) receive(f func(p rsvp.Packet, device string)) {
	const longestHeader = 60
	pace := rate.NewLimiter(messagesPerSecond, messagesAtOnce)
	buffer, control := make([]byte, longestHeader+rsvp.Largest), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
	open := open4
	if s.kind >= hosts6 {
		open = open6
	}
	for pace.Wait(context.Background()) == nil {
		n, controlled, _, from, err := s.conn.ReadMsgIP(buffer, control)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		start := time.Now()
		if p, device, ok := open(s.kind, buffer[:n], control[:controlled], from); ok {
			f(p, s.nameOf(device))
		}
		pace.ReserveN(time.Now(), int(min(time.Since(start)/messageTime, messagesAtOnce/10)))
	}
}

// open4 returns what has been read, and the device that it came by. The kernel has checked the header.
func open4(_ socketKind, data, control []byte, _ *net.IPAddr) (p rsvp.Packet, device int, ok bool) {
	var info ipv4.ControlMessage
	ok = info.Parse(control) == nil
	return rsvp.Packet{From: netip.AddrFrom4([4]byte(data[12:])), To: netip.AddrFrom4([4]byte(data[16:])), TTL: data[8], Data: data[data[0]&0xf*4:]}, info.IfIndex, ok
}

func (s *rsvpSocket) nameOf(device int) (name string) {
	_ = s.raw.Control(func(fd uintptr) {
		request := new(unix.Ifreq)
		if request.SetUint32(uint32(device)); unix.IoctlIfreq(int(fd), unix.SIOCGIFNAME, request) == nil {
			name = request.Name()
		}
	})
	return name
}

// dropped returns how many packets have found the buffer full.
func (s *rsvpSocket) dropped() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_ = s.raw.Control(func(fd uintptr) {
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

func (s *rsvpSocket) close() {
	_ = s.conn.Close()
}

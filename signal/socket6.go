package signal

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/signal/internal/rsvp"
)

const alertsRSVP = 1 // RFC 2711 §2.1

// routerAlert6 is a hop-by-hop header with that option, and padding.
var routerAlert6 = []byte{0, 0, 5, 2, 0, alertsRSVP, 1, 0}

func setUp6(fd int, kind socketKind) error {
	set := func(option, value int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, option, value) }
	if kind == alerts6 {
		// Unless it is isolated, it takes other namespaces' packets too.
		return errors.Join(set(unix.IPV6_RECVPKTINFO, 1), set(unix.IPV6_ROUTER_ALERT_ISOLATE, 1), set(unix.IPV6_ROUTER_ALERT, alertsRSVP))
	}
	return errors.Join(set(unix.IPV6_RECVPKTINFO, 1), set(unix.IPV6_TCLASS, networkControl), set(unix.IPV6_FREEBIND, 1)) // a Path has its sender's address
}

func envelope6(p rsvp.Packet) (control []byte, to unix.Sockaddr) {
	control = append(unix.PktInfo6(&unix.Inet6Pktinfo{Addr: p.From.As16()}),
		controlMessage(unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT, binary.NativeEndian.AppendUint32(nil, uint32(p.TTL)))...)
	if p.Alert {
		control = append(control, controlMessage(unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, routerAlert6)...)
	}
	return control, &unix.SockaddrInet6{Addr: p.To.As16()}
}

// open6 returns what has been read, and the device that it came by. A packet that was
// taken out of forwarding still has its headers.
func open6(kind socketKind, data, control []byte, from *net.IPAddr) (p rsvp.Packet, device int, ok bool) {
	var info ipv6.ControlMessage
	if info.Parse(control) != nil {
		return p, 0, false
	}
	if kind == alerts6 {
		options := data[min(len(data), ipv6.HeaderLen):]
		if len(options) < 8 || options[0] != rsvp.Protocol {
			return p, 0, false
		}
		data = options[min(len(options), 8+8*int(options[1])):]
	}
	source, _ := netip.AddrFromSlice(from.IP)
	return rsvp.Packet{From: source, To: kernel.Addr(info.Dst), Data: data}, info.IfIndex, true
}

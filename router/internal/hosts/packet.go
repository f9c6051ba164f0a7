package hosts

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/checksum"
)

const (
	udpHeaderLen = 8
	fragmentBits = 0x3fff
	onLinkHops   = 255 // shows that no router has forwarded a packet
)

var (
	broadcast    = netip.AddrFrom4([4]byte{255, 255, 255, 255})
	broadcastMAC = net.HardwareAddr{255, 255, 255, 255, 255, 255}
	allNodes     = netip.IPv6LinkLocalAllNodes()
	allNodesMAC  = net.HardwareAddr{0x33, 0x33, 0, 0, 0, 1}
)

var dhcpFilter = []bpf.Instruction{
	bpf.LoadAbsolute{Off: 9, Size: 1},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_UDP, SkipTrue: 6},
	bpf.LoadAbsolute{Off: 6, Size: 2},
	bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: fragmentBits, SkipTrue: 4},
	bpf.LoadMemShift{},
	bpf.LoadIndirect{Off: 2, Size: 2},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: dhcpv4.ServerPort, SkipTrue: 1},
	bpf.RetConstant{Val: 1 << 16},
	bpf.RetConstant{},
}

var solicitationFilter = []bpf.Instruction{
	bpf.LoadAbsolute{Off: 6, Size: 1},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_ICMPV6, SkipTrue: 3},
	bpf.LoadAbsolute{Off: ipv6.HeaderLen, Size: 1},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(ipv6.ICMPTypeRouterSolicitation), SkipTrue: 1},
	bpf.RetConstant{Val: 1 << 16},
	bpf.RetConstant{},
}

// unwrapDHCP takes a packet that has passed dhcpFilter. It leaves UDP's checksum
// alone, which a sender on a virtual device leaves to hardware that isn't there.
func unwrapDHCP(packet []byte) (m *dhcpv4.DHCPv4, to netip.Addr, ok bool) {
	if len(packet) < ipv4.HeaderLen || packet[0]>>4 != ipv4.Version {
		return nil, to, false
	}
	header, total := int(packet[0]&15)*4, int(binary.BigEndian.Uint16(packet[2:]))
	if header < ipv4.HeaderLen || total < header+udpHeaderLen || total > len(packet) || checksum.Of(packet[:header]) != 0 {
		return nil, to, false
	}
	m, err := dhcpv4.FromBytes(packet[header+udpHeaderLen : total])
	return m, netip.AddrFrom4([4]byte(packet[16:])), err == nil
}

func wrapDHCP(from, to netip.Addr, m *dhcpv4.DHCPv4) []byte {
	const ttl = 64
	packet := append(make([]byte, ipv4.HeaderLen+udpHeaderLen), m.ToBytes()...)
	ip, udp := packet[:ipv4.HeaderLen], packet[ipv4.HeaderLen:]
	ip[0], ip[8], ip[9] = ipv4.Version<<4|ipv4.HeaderLen/4, ttl, unix.IPPROTO_UDP
	binary.BigEndian.PutUint16(ip[2:], uint16(len(packet)))
	copy(ip[12:], from.AsSlice())
	copy(ip[16:], to.AsSlice())
	binary.BigEndian.PutUint16(ip[10:], checksum.Of(ip))

	binary.BigEndian.PutUint16(udp, dhcpv4.ServerPort)
	binary.BigEndian.PutUint16(udp[2:], dhcpv4.ClientPort)
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	binary.BigEndian.PutUint16(udp[6:], checksum.Of(ip[12:], []byte{0, unix.IPPROTO_UDP}, udp[4:6], udp))
	return packet
}

// isSolicitation checks a packet that has passed solicitationFilter (RFC 4861 §6.1.1).
func isSolicitation(packet []byte) bool {
	const fixed, sourceMAC = 8, 1
	if len(packet) < ipv6.HeaderLen || packet[7] != onLinkHops {
		return false
	}
	length := int(binary.BigEndian.Uint16(packet[4:]))
	if length < fixed || length%8 != 0 || length > len(packet)-ipv6.HeaderLen {
		return false
	}
	message := packet[ipv6.HeaderLen:][:length]
	if message[1] != 0 || checksum.Of(packet[8:ipv6.HeaderLen], packet[4:6], []byte{0, unix.IPPROTO_ICMPV6}, message) != 0 {
		return false
	}
	anonymous := netip.AddrFrom16([16]byte(packet[8:])).IsUnspecified()
	for options := message[fixed:]; len(options) > 0; {
		size := int(options[1]) * 8
		if size == 0 || size > len(options) || anonymous && options[0] == sourceMAC {
			return false
		}
		options = options[size:]
	}
	return true
}

func wrapICMPv6(from, to netip.Addr, message []byte) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{ipv6.Version << 4, 0, 0, 0}, uint16(len(message)))
	packet = append(packet, unix.IPPROTO_ICMPV6, onLinkHops)
	return append(append(append(packet, from.AsSlice()...), to.AsSlice()...), message...)
}

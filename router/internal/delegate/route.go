package delegate

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// Copied routes yield to those of the plan, and of our own protocols.
const copiedMetric = 30

var order = binary.NativeEndian

// A dumped route is one as the kernel tells it. Unless a sandbox has turned
// nexthop_compat_mode off, that spells out any nexthop object.
type dumped struct {
	table          uint32
	prefix         netip.Prefix
	protocol, kind uint8
	hops           []dumpedHop
	exotic         bool // it has a TOS, a source or an encapsulation
}

type dumpedHop struct {
	device  int
	gateway netip.Addr
	weight  uint8 // less one
	down    bool
}

const isDown = unix.RTNH_F_DEAD | unix.RTNH_F_LINKDOWN

// parse reuses r's memory, since there may be a million.
func (r *dumped) parse(message []byte) (ok bool) {
	if len(message) < unix.SizeofRtMsg {
		return false
	}
	to := netip.IPv4Unspecified()
	if message[0] == unix.AF_INET6 {
		to = netip.IPv6Unspecified()
	}
	if message[0] != kernel.Family(to) || int(message[1]) > to.BitLen() {
		return false
	}
	*r = dumped{protocol: message[5], kind: message[7], exotic: message[2]|message[3] != 0, hops: r.hops[:0]}
	only := dumpedHop{down: order.Uint32(message[8:])&isDown != 0}
	for kind, value := range kernel.Attributes(message[unix.SizeofRtMsg:]) {
		switch {
		case kind == unix.RTA_TABLE && len(value) == 4:
			r.table = order.Uint32(value)
		case kind == unix.RTA_DST && 8*len(value) == to.BitLen():
			to, _ = netip.AddrFromSlice(value)
		case kind == unix.RTA_OIF && len(value) == 4:
			only.device = int(order.Uint32(value))
		case kind == unix.RTA_MULTIPATH:
			r.parseHops(value)
		default:
			r.parseHop(&only, kind, value)
		}
	}
	if r.prefix = netip.PrefixFrom(to, int(message[1])).Masked(); only.device != 0 && r.kind == unix.RTN_UNICAST { // IPv6 shows the others on lo
		r.hops = append(r.hops, only)
	}
	return true
}

func (r *dumped) parseHops(list []byte) {
	for p := range kernel.Paths(list) {
		h := dumpedHop{down: p.Flags&isDown != 0, weight: p.Weight, device: p.Device}
		for kind, value := range kernel.Attributes(p.Attributes) {
			r.parseHop(&h, kind, value)
		}
		r.hops = append(r.hops, h)
	}
}

func (r *dumped) parseHop(h *dumpedHop, kind uint16, value []byte) {
	switch kind {
	case unix.RTA_GATEWAY:
		h.gateway, _ = netip.AddrFromSlice(value)
	case unix.RTA_VIA:
		h.gateway, _ = netip.AddrFromSlice(value[min(2, len(value)):]) // after its family
	case unix.RTA_ENCAP:
		r.exotic = true
	}
}

// A route is one in a node's table. Its hops are each an end's index and a weight,
// in a string so that routes can be compared.
type route struct {
	kind uint8
	hops string
}

const hopSize = 5

func appendHop(hops []byte, end int, weight uint8) []byte {
	return append(order.AppendUint32(hops, uint32(end)), weight)
}

func (r route) each(yield func(end int, weight uint8) bool) {
	for hops := r.hops; hops != "" && yield(int(order.Uint32([]byte(hops[:4]))), hops[4]); {
		hops = hops[hopSize:]
	}
}

// uses reports whether one of r's hops is that end.
func (r route) uses(end int) bool {
	for other := range r.each {
		if other == end {
			return true
		}
	}
	return false
}

// fitFor returns r as p can have it: IPv6 refuses a hop that is there already.
func (r route) fitFor(p netip.Prefix) route {
	if p.Addr().Is4() || len(r.hops) <= hopSize {
		return r
	}
	single := route{kind: r.kind}
	for end, weight := range r.each {
		if !single.uses(end) {
			single.hops += string(appendHop(nil, end, weight))
		}
	}
	if len(single.hops) == hopSize {
		single.hops = single.hops[:hopSize-1] + "\x00"
	}
	return single
}

// asCopied returns r as it would have been asked for.
func (r *dumped) asCopied() route {
	var hops []byte
	for _, h := range r.hops {
		hops = appendHop(hops, h.device, h.weight)
	}
	return route{r.kind, string(hops)}
}

// routeHeader starts a request about the copied routes of a table. Like those
// below, it appends to an empty body, whose memory can so be reused.
func routeHeader(body []byte, family uint8, table uint32, bits int) []byte {
	body = append(body, family, byte(bits), 0, 0, 0, layout.CopiedProtocol, 0, 0, 0, 0, 0, 0) // struct rtmsg
	return kernel.Uint32(body, unix.RTA_TABLE, table)
}

func removal(body []byte, table uint32, p netip.Prefix) []byte {
	body = withAddress(routeHeader(body, kernel.Family(p.Addr()), table, p.Bits()), unix.RTA_DST, p.Addr())
	body[6] = unix.RT_SCOPE_NOWHERE // any
	return kernel.Uint32(body, unix.RTA_PRIORITY, copiedMetric)
}

// request takes nothing from the delegate but the prefix, the kind and the choice of ends.
func (r route) request(body []byte, n *layout.Node, ends map[int]layout.End, p netip.Prefix) []byte {
	body = removal(body, n.Transit.Table, p)
	if body[6], body[7] = unix.RT_SCOPE_UNIVERSE, r.kind; r.hops == "" {
		return body
	}
	source := n.Loopback
	if p.Addr().Is6() {
		source = layout.Loopback6(source)
	}
	size := unix.SizeofRtNexthop + unix.SizeofRtAttr + source.BitLen()/8 // with its gateway
	body = withAddress(body, unix.RTA_PREFSRC, source)
	body = order.AppendUint16(order.AppendUint16(body, uint16(unix.SizeofRtAttr+size*len(r.hops)/hopSize)), unix.RTA_MULTIPATH)
	for end, weight := range r.each {
		body = order.AppendUint32(append(order.AppendUint16(body, uint16(size)), 0, weight), uint32(end))
		gateway := ends[end].PeerAddress
		if p.Addr().Is6() {
			gateway = ends[end].PeerAddress6()
		}
		body = withAddress(body, unix.RTA_GATEWAY, gateway)
	}
	return body
}

func withAddress(body []byte, kind uint16, a netip.Addr) []byte {
	bytes := a.As16()
	return kernel.Attribute(body, kind, bytes[16-a.BitLen()/8:]...)
}

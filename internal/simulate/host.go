package simulate

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/routing"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// A host is what a router's engine has in place of the kernel.
type host struct {
	router *router
	nodes  []*node
	tables map[uint32]*node // by transit table
	ends   map[string]*end  // by device
	outbox []datagram
}

type datagram struct {
	from *socket
	to   netip.AddrPort
	data []byte
}

// lay makes the devices. Those that stay keep their routes, carriers and sockets.
func (h *host) lay(l *layout.Layout) {
	oldTables, oldEnds := h.tables, h.ends
	h.nodes, h.tables, h.ends = nil, make(map[uint32]*node), make(map[string]*end)
	for _, planned := range l.Nodes {
		v := h.router.network.vpns[planned.VPN.Name]
		n := cmp.Or(oldTables[planned.Transit.Table], &node{router: h.router, id: planned.Transit.Table})
		n.Node, n.vpn, n.ends = planned.Node, v, nil
		h.nodes, h.tables[n.id], v.nodes[n.Name] = append(h.nodes, n), n, n
		for _, laid := range planned.Ends {
			e := oldEnds[laid.Device]
			if e == nil {
				e = newEnd(v, laid.Device)
			}
			// Routing picks among several paths, and leaves alone an end that is cut.
			if e.End, e.node = laid, n; e.paths == nil || len(e.Paths()) == 1 {
				e.use(e.Paths()[0])
			}
			n.ends, h.ends[e.Device] = append(n.ends, e), e
		}
	}
	for device, e := range oldEnds {
		e.carrier = e.carrier && h.ends[device] == e
	}
}

func (h *host) Now() time.Time           { return h.router.network.time() }
func (h *host) Seed(table uint32) uint64 { return seed(h.tables[table].vpn.Name, h.tables[table].Name) }

func (h *host) Set(table uint32, _ netip.Addr, destinations []vrf.Destination) {
	if n := h.tables[table]; n != nil && !n.vpn.Routing.Delegated() {
		n.set(destinations)
	}
}

func (h *host) Steer(table uint32, key uint16, to []vrf.Hop) bool {
	return h.tables[table].steer(key, to)
}

func (h *host) SetCarrier(device string, carrier bool) {
	if e := h.ends[device]; e != nil && e.carrier != carrier {
		e.carrier = carrier
		e.node.changed(false)
	}
}

func (h *host) AnnounceCarrier(device string, carrier bool) { h.SetCarrier(device, carrier) }

func (h *host) SetPath(device, segment string) {
	if e := h.ends[device]; segment == e.Backup {
		e.use(e.Paths()[1])
	} else {
		e.use(e.Paths()[0])
	}
}

func (h *host) Spread(device string, strands []*layout.Segment) {
	paths := make([]vpn.VirtualLink, len(strands))
	for i, s := range strands {
		paths[i] = *s.VirtualLink
	}
	h.ends[device].use(paths...)
}

// Nothing is sent between the routers' own addresses, and nobody else touches this kernel.

func (*host) RouteProvider(*vpn.Plan, map[string]bool) {}
func (*host) Watch(func(string))                       {}
func (*host) Read() error                              { return nil }
func (*host) Reread(mu sync.Locker) error              { mu.Lock(); return nil }
func (*host) IsEmpty() bool                            { return true }
func (*host) Find(string)                              {}
func (*host) Flush() error                             { return nil }
func (*host) Close()                                   {}

// A socket carries any protocol's datagrams over a virtual link.
type socket struct {
	host  *host
	end   *end
	port  uint16
	heard func(from netip.AddrPort, data []byte)
}

func (h *host) Listen(device string, group netip.AddrPort, heard func(netip.AddrPort, []byte)) (routing.Socket, error) {
	s := &socket{h, h.ends[device], group.Port(), heard}
	s.end.sockets[s.port] = s
	return s, nil
}

func (s *socket) IsOn(device string) bool { return s.host.ends[device] == s.end }

func (s *socket) Send(to netip.AddrPort, data []byte) {
	s.host.outbox = append(s.host.outbox, datagram{s, to, data})
}

func (s *socket) Close() {
	if s.end.sockets[s.port] == s {
		delete(s.end.sockets, s.port)
	}
}

// send empties the outbox in an order of its own, since the engine takes its nodes in any.
func (h *host) send() {
	slices.SortStableFunc(h.outbox, func(a, b datagram) int { return cmp.Compare(a.from.end.Device, b.from.end.Device) })
	for _, d := range h.outbox {
		from := netip.AddrPortFrom(d.from.end.Address.Addr(), d.from.port)
		d.from.end.send(func(far *end) {
			if s := far.sockets[d.to.Port()]; s != nil {
				s.heard(from, d.data)
				s.host.router.routing.soon()
			}
		})
	}
	h.outbox = nil
}

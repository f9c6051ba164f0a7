package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	mdlayher "github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// Read refreshes the FIB's copy of the kernel's state.
func (f *FIB) Read() error {
	f.kernelCopy = kernelCopy{devices: make(map[string]*knownDevice), tables: make(map[uint32]*table), nexthops: make(map[uint32]nexthop)}
	devices, err := kernel.Devices(f.nl)
	if err == nil {
		err = f.readNexthops()
	}
	if err == nil {
		err = f.eachRoute(byte(protocolLearned), 0, func(key routeKey, r dumpedRoute) {
			if key == learnedKey(key.table, key.prefix) && r.kind == unix.RTN_UNICAST {
				f.table(key.table).routes[key.prefix] = r.learned
			}
		})
	}
	if err != nil {
		// Half a copy would make things look unused. With none, it will change nothing.
		clear(f.tables)
		clear(f.nexthops)
		return err
	}
	for name, d := range devices {
		f.devices[name] = &knownDevice{index: d.Attrs().Index, carrier: d.Attrs().RawFlags&unix.IFF_LOWER_UP != 0}
	}
	return nil
}

// Reread is Read for a FIB that mu guards, and that must be free for a failure
// meanwhile. It returns with mu locked.
func (f *FIB) Reread(mu sync.Locker, reader *Forwarder) error {
	mu.Lock()
	before := f.requests
	mu.Unlock()
	fresh := FIB{Forwarder: reader}
	err := fresh.Read()
	if mu.Lock(); f.requests != before {
		return f.Read()
	}
	f.kernelCopy = fresh.kernelCopy
	return err
}

// IsEmpty reports whether the kernel has no learned routes, as after a reboot.
func (f *FIB) IsEmpty() bool {
	empty := true
	err := f.eachRoute(byte(protocolLearned), 0, func(routeKey, dumpedRoute) { empty = false })
	return empty && err == nil
}

// A Route is one hop of a route. Without a device, the prefix is unreachable.
type Route struct {
	Table  uint32
	Prefix netip.Prefix
	Hop
	Blackhole bool // and nobody is told
}

// Routes reads the routes of some tables, whoever put them there.
func (f *FIB) Routes(tables ...uint32) (routes []Route, err error) {
	if err := f.Read(); err != nil {
		return nil, err
	}
	names := make(map[int]string, len(f.devices))
	for name, d := range f.devices {
		names[d.index] = name
	}
	for _, table := range tables {
		err = errors.Join(err, f.eachRoute(0, table, func(key routeKey, r dumpedRoute) {
			hops := r.paths
			if hops == nil {
				hops = []nextHop{r.nextHop}
			}
			if n, ok := f.nexthops[r.group]; ok {
				hops = hops[:0]
				for _, member := range append([]uint32{r.group}, n.members...) {
					if hop := f.nexthops[member].nextHop; hop.device != 0 && !slices.Contains(hops, hop) {
						hops = append(hops, hop)
					}
				}
			}
			for _, hop := range hops {
				routes = append(routes, Route{key.table, key.prefix, Hop{names[hop.device], hop.gateway}, r.kind == unix.RTN_BLACKHOLE})
			}
		}))
	}
	return routes, err
}

type dumpedRoute struct {
	learned
	kind  byte
	paths []nextHop // if it has several
}

func parsePaths(list []byte) (paths []nextHop) {
	for p := range kernel.Paths(list) {
		hop := nextHop{device: p.Device}
		for kind, value := range kernel.Attributes(p.Attributes) {
			if kind == unix.RTA_GATEWAY {
				hop.gateway = kernel.Addr(value)
			}
		}
		paths = append(paths, hop)
	}
	return paths
}

// eachRoute has the kernel pick by protocol or table, since the provider's own may
// be the whole Internet's.
func (f *FIB) eachRoute(protocol byte, table uint32, visit func(routeKey, dumpedRoute)) error {
	return errors.Join(f.eachRouteOf(netip.IPv4Unspecified(), protocol, table, visit), f.eachRouteOf(netip.IPv6Unspecified(), protocol, table, visit))
}

func (f *FIB) eachRouteOf(all netip.Addr, protocol byte, table uint32, visit func(routeKey, dumpedRoute)) error {
	header := []byte{0: kernel.Family(all), 5: protocol, 11: 0} // struct rtmsg
	if table != 0 {
		header = kernel.Uint32(header, unix.RTA_TABLE, table)
	}
	return f.dump("routes", unix.RTM_GETROUTE, header, unix.SizeofRtMsg, func(header []byte, d *mdlayher.AttributeDecoder) {
		var key routeKey
		r := dumpedRoute{kind: header[7]}
		to := all
		for d.Next() {
			switch d.Type() {
			case unix.RTA_TABLE:
				key.table = d.Uint32()
			case unix.RTA_PRIORITY:
				key.metric = int(d.Uint32())
			case unix.RTA_DST:
				to = kernel.Addr(d.Bytes())
			case unix.RTA_OIF:
				r.device = int(d.Uint32())
			case unix.RTA_GATEWAY:
				r.gateway = kernel.Addr(d.Bytes())
			case unix.RTA_VIA:
				r.gateway = kernel.Addr(d.Bytes()[2:]) // after its family
			case unix.RTA_PREFSRC:
				r.source = kernel.Addr(d.Bytes())
			case unix.RTA_MULTIPATH:
				r.paths = parsePaths(d.Bytes())
			case rtaNexthopID:
				r.group = d.Uint32()
			}
		}
		if key.prefix = netip.PrefixFrom(to, int(header[1])); r.group != 0 {
			r.nextHop = nextHop{source: r.source}
		}
		if r.kind != unix.RTN_UNICAST {
			r.device = 0 // IPv6 shows these on lo
		}
		isOwn := r.kind >= unix.RTN_LOCAL && r.kind <= unix.RTN_MULTICAST || to.Is6() && to.IsLinkLocalUnicast()
		if !isOwn && header[0] == kernel.Family(all) { // a kernel without IPv6 answers with the other families
			visit(key, r)
		}
	})
}

func (f *FIB) readNexthops() error {
	return f.dump("nexthops", unix.RTM_GETNEXTHOP, make([]byte, unix.SizeofNhmsg), unix.SizeofNhmsg, func(header []byte, d *mdlayher.AttributeDecoder) {
		id, n := uint32(0), nexthop{ours: header[2] == byte(protocolLearned)}
		for d.Next() {
			switch d.Type() {
			case unix.NHA_ID:
				id = d.Uint32()
			case unix.NHA_OIF:
				n.device = int(d.Uint32())
			case unix.NHA_GATEWAY:
				n.gateway = kernel.Addr(d.Bytes())
			case unix.NHA_GROUP:
				for member := range slices.Chunk(d.Bytes(), unix.SizeofNexthopGrp) {
					n.members = append(n.members, binary.NativeEndian.Uint32(member))
				}
			}
		}
		f.nexthops[id] = n
	})
}

func (f *FIB) dump(what string, kind mdlayher.HeaderType, request []byte, headerSize int, visit func([]byte, *mdlayher.AttributeDecoder)) error {
	messages, err := f.request(kind, mdlayher.Dump, request, nil)
	for _, m := range messages {
		var d *mdlayher.AttributeDecoder
		if d, err = mdlayher.NewAttributeDecoder(m.Data[headerSize:]); err != nil {
			break
		}
		visit(m.Data, d)
	}
	if err != nil {
		return fmt.Errorf("listing %s: %w", what, err)
	}
	return nil
}

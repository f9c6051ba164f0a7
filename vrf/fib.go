package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// A Hop is a way out of a node or router.
type Hop struct {
	Device  string
	Gateway netip.Addr // zero for a tunnel
}

// A Destination is prefixes that go the same way.
type Destination struct {
	// Key, unless it is 0, has the prefixes share a nexthop group, so that Steer
	// can turn them all at once. It is unique in a table.
	Key      uint16
	Hops     []Hop // of equal cost; only one without a key
	Prefixes []netip.Prefix
}

// A FIB programs what changes when a link fails: learned routes, and the carrier
// and path of each end of a virtual link. For speed it compares with its own copy
// of the kernel's state, and queues what differs until Flush.
//
// It is not safe for concurrent use.
type FIB struct {
	*Forwarder // for reading, and its Changed
	batch      *kernel.Batch
	compatMode *os.File

	kernelCopy
	requests int // ever queued

	replacing bool  // a nexthop, in the queue
	littered  bool  // with nexthops that no route may use any more
	unspread  error // since the last Flush
}

type kernelCopy struct {
	devices  map[string]*knownDevice
	tables   map[uint32]*table
	nexthops map[uint32]nexthop
	swept    bool // of unused nexthops, since it was read
}

type table struct {
	routes map[netip.Prefix]learned
	groups map[uint16]uint32 // by key
}

// A learned route has a hop or a group.
type learned struct {
	nextHop
	group uint32
}

// OpenFIB connects to the kernel, and changes nothing. Read must come next.
func OpenFIB() (f *FIB, err error) {
	f = new(FIB)
	if f.Forwarder, err = Open(); err != nil {
		return nil, err
	}
	if f.batch, err = kernel.OpenBatch(); err != nil {
		f.Forwarder.Close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	if f.compatMode, err = os.OpenFile("/proc/sys/net/ipv4/nexthop_compat_mode", os.O_RDWR, 0); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Close leaves the kernel forwarding as it is.
func (f *FIB) Close() {
	f.Forwarder.Close()
	f.batch.Close()
	_ = f.compatMode.Close()
}

// Set makes these the learned routes of a table, with source as the address of the
// router's own packets. They displace only a route that has their own metric.
func (f *FIB) Set(id uint32, source netip.Addr, destinations []Destination) {
	if !f.swept {
		f.collect() // which frees the IDs that lost routes had
	}
	t := f.table(id)
	wanted, groups := make(map[netip.Prefix]learned, len(t.routes)), make(map[uint16]uint32)
	claimed := make(map[uint32]bool)
	for _, d := range destinations {
		hops := f.resolve(d.Hops)
		if len(hops) == 0 || len(d.Prefixes) == 0 {
			continue
		}
		route := learned{nextHop: hops[0]}
		if d.Key != 0 {
			route = learned{group: f.setGroup(groupName{id, d.Key}, func(group uint32) bool {
				return !claimed[group] && slices.ContainsFunc(d.Prefixes, func(p netip.Prefix) bool { return t.routes[p].group == group })
			}, hops)}
			groups[d.Key], claimed[route.group] = route.group, true
		}
		for _, p := range d.Prefixes {
			if route.source = source; source.Is6() != p.Addr().Is6() {
				route.source = netip.Addr{}
			}
			wanted[p] = route
		}
	}

	for p, route := range wanted {
		if have, ok := t.routes[p]; !ok || have != route {
			f.littered = f.littered || have.group != 0
			f.queueRoute(unix.RTM_NEWROUTE, id, p, route)
		}
	}
	for p, have := range t.routes {
		if _, ok := wanted[p]; !ok {
			f.littered = f.littered || have.group != 0
			f.queueRoute(unix.RTM_DELROUTE, id, p, learned{})
		}
	}
	t.routes, t.groups = wanted, groups
}

func (f *FIB) table(id uint32) *table {
	if f.tables[id] == nil {
		f.tables[id] = &table{routes: make(map[netip.Prefix]learned)}
	}
	return f.tables[id]
}

// Find looks a device up again, for one that may have been made since Read.
func (f *FIB) Find(name string) {
	link, err := f.nl.LinkByName(name)
	if err != nil || link.Attrs().Flags&net.FlagUp == 0 {
		delete(f.devices, name)
	} else if d := f.devices[name]; d == nil || d.index != link.Attrs().Index {
		f.devices[name] = &knownDevice{index: link.Attrs().Index}
	}
}

// resolve passes over hops whose device is missing.
func (f *FIB) resolve(hops []Hop) []nextHop {
	resolved := make([]nextHop, 0, len(hops))
	for _, h := range hops {
		if d := f.devices[h.Device]; d != nil {
			resolved = append(resolved, nextHop{device: d.index, gateway: h.Gateway})
		}
	}
	return resolved
}

func learnedKey(table uint32, p netip.Prefix) routeKey {
	if table == unix.RT_TABLE_MAIN {
		return routeKey{table, p, ProviderMetric}
	}
	return routeKey{table, p, metricLearned}
}

func (f *FIB) queueRoute(kind uint16, table uint32, p netip.Prefix, r learned) {
	key, flags := learnedKey(table, p), uint16(0)
	body := []byte{0: kernel.Family(p.Addr()), 1: byte(p.Bits()), 5: byte(protocolLearned), 6: unix.RT_SCOPE_NOWHERE, 11: 0} // struct rtmsg
	if kind == unix.RTM_NEWROUTE {
		body[6], body[7], flags = unix.RT_SCOPE_UNIVERSE, unix.RTN_UNICAST, unix.NLM_F_CREATE|unix.NLM_F_REPLACE
	}
	body = kernel.Attribute(body, unix.RTA_DST, p.Addr().AsSlice()...)
	body = kernel.Uint32(kernel.Uint32(body, unix.RTA_TABLE, table), unix.RTA_PRIORITY, uint32(key.metric))
	if r.group != 0 {
		body = kernel.Uint32(body, rtaNexthopID, r.group)
	} else if r.device != 0 {
		body = kernel.Uint32(body, unix.RTA_OIF, uint32(r.device))
	}
	if r.gateway.Is6() && p.Addr().Is4() {
		body = kernel.Attribute(body, unix.RTA_VIA, append(binary.NativeEndian.AppendUint16(nil, unix.AF_INET6), r.gateway.AsSlice()...)...)
	} else if r.gateway.IsValid() {
		body = kernel.Attribute(body, unix.RTA_GATEWAY, r.gateway.AsSlice()...)
	}
	if r.source.IsValid() {
		body = kernel.Attribute(body, unix.RTA_PREFSRC, r.source.AsSlice()...)
	}
	f.queue(key, kind, flags, body)
}

func (f *FIB) queue(what fmt.Stringer, kind, flags uint16, body []byte) {
	f.requests++
	if f.Changed != nil {
		f.Changed(what.String())
	}
	f.batch.Add(what, kind, flags, body)
}

// Flush tells the kernel. After an error, Read must come next.
func (f *FIB) Flush() (err error) {
	if f.littered {
		f.collect()
	}
	// In this mode, each replaced nexthop has the kernel walk every route of every
	// table to announce those that use it. It is put back since others may rely on it.
	if mode := []byte{0}; f.replacing {
		if _, _ = f.compatMode.ReadAt(mode, 0); mode[0] == '1' {
			_, _ = f.compatMode.WriteAt([]byte("0"), 0) // it would only be slower
			defer func() {
				_, failed := f.compatMode.WriteAt(mode, 0)
				err = errors.Join(err, failed)
			}()
		}
	}
	err, f.replacing, f.unspread = f.unspread, false, nil
	return errors.Join(err, f.batch.Flush())
}

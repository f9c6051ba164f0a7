// Package qos gives each link an HFSC tree, which guarantees every virtual link
// its bandwidth, holds it to its limit, divides it among the VPN's classes, lends
// out what is idle, and protects control traffic. It also adds a virtual link's own
// delay, jitter and loss.
package qos

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Shaper programs the network namespace that it is opened in. It is not safe
// for concurrent use, but several may be open at once.
type Shaper struct {
	// Changed, if set, is told of each thing that was not as it should be.
	Changed func(what string)

	// Added, if set, returns the classes that a VPN has got at run time.
	Added func(*vpn.VPN) class.Set

	draining map[place]time.Time // since when each class has been unwanted

	tc *tc.Tc
	nl *netlink.Handle // lists qdiscs: go-tc gives up at one that it doesn't know, which may be anybody's
}

// Open connects to the kernel, and changes nothing.
func Open() (*Shaper, error) {
	conn, err := kernel.OpenTC()
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	nl, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening netlink: %w", err), conn.Close())
	}
	return &Shaper{tc: conn, nl: nl, draining: make(map[place]time.Time)}, nil
}

// Close leaves the kernel shaping as it is.
func (s *Shaper) Close() {
	s.nl.Close()
	_ = s.tc.Close()
}

// Apply makes the kernel shape as p says, changing only what differs. It passes
// over devices that are missing.
func (s *Shaper) Apply(p *vpn.Plan) error {
	devices, qdiscs, err := s.read()
	if err != nil {
		return err
	}
	var errs []error
	note := func(device string, err error) {
		if err != nil {
			errs = append(errs, fmt.Errorf("shaping %s: %w", device, err))
		}
	}

	l := layout.Of(p)
	shaped := make(map[string]bool)
	all := trees(p, l, s.added)
	stale := make([]map[uint32]tc.Object, len(all))
	for i, t := range all {
		if d, ok := devices[t.device]; ok {
			shaped[t.device] = true
			stale[i], err = s.setTree(d.Attrs().Index, t, qdiscs)
			note(t.device, err)
		}
	}
	for i, t := range all {
		for _, division := range t.divisions {
			if d, ok := devices[division.Device]; ok {
				note(division.Device, s.classifySegment(d.Attrs().Index, division, s.changed))
			}
		}
		if len(stale[i]) > 0 {
			note(t.device, s.prune(devices[t.device].Attrs().Index, stale[i], func(id uint32) { s.changed("class %x of %s", uint16(id), t.device) }))
		}
	}
	for _, n := range l.Nodes {
		for _, t := range n.Tunnels {
			if d, ok := devices[t.Device]; ok {
				_, hooked := qdiscs[place{d.Attrs().Index, tc.HandleIngress}]
				note(t.Device, s.classifyTunnel(d.Attrs().Index, n, t, hooked, s.changed))
			}
		}
	}
	for name, netem := range netems(l) {
		if d, ok := devices[name]; ok {
			shaped[name] = true
			note(name, s.setNetem(d, netem, qdiscs))
		}
	}
	maps.DeleteFunc(s.draining, func(_ place, since time.Time) bool { return time.Since(since) > 2*longestDrain }) // gone with their trees
	for name, d := range devices {
		if index := d.Attrs().Index; !shaped[name] && qdiscs.hasTree(index) {
			note(name, s.tc.Qdisc().Delete(rootQdisc(index, 0)))
		}
	}
	return errors.Join(errs...)
}

// Adjust is Apply for a change to one VPN's added classes alone, and looks at nothing
// else. The layout must be of p, and p must have been applied.
func (s *Shaper) Adjust(p *vpn.Plan, l *layout.Layout, id uint16) error {
	var errs []error
	on := func(name string, f func(device int) error) {
		d, err := s.nl.LinkByName(name)
		if err == nil {
			err = f(d.Attrs().Index)
		}
		if err != nil && !errors.As(err, new(netlink.LinkNotFoundError)) {
			errs = append(errs, fmt.Errorf("shaping %s: %w", name, err))
		}
	}
	for _, segment := range l.Segments {
		if segment.VPN.ID == id {
			on(segment.Device, func(device int) error {
				on(shaper(segment), func(port int) error { return s.adjust(port, device, divide(p, segment, s.added(segment.VPN))) })
				return nil
			})
		}
	}
	for _, n := range l.Nodes {
		for _, t := range n.Tunnels {
			if n.VPN.ID == id {
				on(t.Device, func(device int) error { return s.classifyTunnel(device, n, t, true, unsaid) })
			}
		}
	}
	return errors.Join(errs...)
}

func unsaid(string, ...any) {}

func (s *Shaper) adjust(port, segment int, d *division) error {
	have, err := s.classes(port)
	if err != nil {
		return err
	}
	crowded, stale := number([]*division{d}, have), below(segmentClass(d.Segment), have)
	hasQueue := func(leaf hfscClass) (exists, isRight bool) {
		exists = have[leaf.id].Info == leaf.id<<16
		return exists, exists
	}
	if err := s.setClasses(port, d.classes(), stale, func(string) {}, hasQueue); err != nil {
		return err
	}
	if err := s.classifySegment(segment, d, unsaid); err != nil || len(stale) == 0 {
		return errors.Join(crowded, err)
	}
	return errors.Join(crowded, s.prune(port, stale, func(uint32) {}))
}

func (s *Shaper) added(v *vpn.VPN) class.Set {
	if s.Added == nil {
		return nil
	}
	return s.Added(v)
}

func (s *Shaper) changed(format string, args ...any) {
	if s.Changed != nil {
		s.Changed(fmt.Sprintf(format, args...))
	}
}

// A place is where a qdisc hangs.
type place struct {
	device int
	parent uint32
}

type qdiscs map[place]netlink.Qdisc

func (q qdiscs) hasTree(device int) bool {
	have, ok := q[place{device, tc.HandleRoot}]
	return ok && have.Type() == "hfsc" && have.Attrs().Handle == root
}

func (s *Shaper) read() (map[string]netlink.Link, qdiscs, error) {
	devices, err := kernel.Devices(s.nl)
	if err != nil {
		return nil, nil, err
	}
	all, err := s.qdiscs()
	return devices, all, err
}

func (s *Shaper) qdiscs() (qdiscs, error) {
	list, err := kernel.Dump(func() ([]netlink.Qdisc, error) { return s.nl.QdiscList(nil) })
	if err != nil {
		return nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	all := make(qdiscs, len(list))
	for _, q := range list {
		all[place{q.Attrs().LinkIndex, q.Attrs().Parent}] = q
	}
	return all, nil
}

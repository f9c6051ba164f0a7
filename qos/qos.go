// Package qos gives each link an HFSC tree, which guarantees every virtual link
// its bandwidth, holds it to its limit, lends out what is idle, and protects
// control traffic.
package qos

import (
	"errors"
	"fmt"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Shaper programs the network namespace that it is opened in. It is not safe
// for concurrent use, but several may be open at once.
type Shaper struct {
	// Changed, if set, is told of each thing that was not as it should be.
	Changed func(what string)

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
	return &Shaper{tc: conn, nl: nl}, nil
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
	for _, t := range trees(p, l) {
		if d, ok := devices[t.device]; ok {
			shaped[t.device] = true
			note(t.device, s.setTree(d.Attrs().Index, t, qdiscs))
		}
	}
	for _, segment := range l.Segments {
		if d, ok := devices[segment.Device]; ok {
			changed, err := hook.Set(s.tc, d.Attrs().Index, hook.Egress, hook.Classify(segmentLeaf(segment)))
			if note(segment.Device, err); changed {
				s.changed("the classifier of %s", segment.Device)
			}
		}
	}
	for name, d := range devices {
		if index := d.Attrs().Index; !shaped[name] && qdiscs.hasTree(index) {
			note(name, s.tc.Qdisc().Delete(rootQdisc(index, 0)))
		}
	}
	return errors.Join(errs...)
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
	list, err := kernel.Dump(func() ([]netlink.Qdisc, error) { return s.nl.QdiscList(nil) })
	if err != nil {
		return nil, nil, fmt.Errorf("listing qdiscs: %w", err)
	}
	all := make(qdiscs, len(list))
	for _, q := range list {
		all[place{q.Attrs().LinkIndex, q.Attrs().Parent}] = q
	}
	return devices, all, nil
}

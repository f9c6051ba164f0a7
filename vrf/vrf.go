// Package vrf programs a router's forwarding: a VRF for each node, the devices
// of virtual links, segments and tunnels, ports, doors, routes, NAT, and the guard that
// keeps customers off the router.
//
// A Forwarder keeps no memory of what it has done. Each call reads the kernel, and
// changes only what differs. A FIB does the part that must be quick.
package vrf

import (
	"errors"
	"fmt"

	"github.com/florianl/go-tc"
	mdlayher "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Forwarder programs the network namespace that it is opened and used in. It
// is not safe for concurrent use, but several may be open at once.
type Forwarder struct {
	// Changed, if set, is told of each thing that was not as it should be.
	Changed func(what string)

	// MetricsPort, if set, is a TCP port that customers are kept from, as from VNS's own.
	MetricsPort uint16

	// Experiments are the VRFs in which the ports for experiments' flows are open.
	Experiments []string

	nl     *netlink.Handle
	strict *netlink.Handle // whose dumps the kernel filters
	raw    *mdlayher.Conn  // for the attributes that nl lacks
	tc     *tc.Tc
}

// Open connects to the kernel, and changes nothing.
func Open() (*Forwarder, error) {
	f := new(Forwarder)
	var errs [4]error
	f.nl, errs[0] = netlink.NewHandle(unix.NETLINK_ROUTE)
	f.raw, errs[1] = mdlayher.Dial(unix.NETLINK_ROUTE, &mdlayher.Config{Strict: true})
	f.tc, errs[2] = kernel.OpenTC()
	if f.strict, errs[3] = netlink.NewHandle(unix.NETLINK_ROUTE); errs[3] == nil {
		errs[3] = f.strict.SetStrictCheck(true)
	}
	if err := errors.Join(errs[:]...); err != nil {
		f.Close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return f, nil
}

// Close leaves the kernel forwarding as it is.
func (f *Forwarder) Close() {
	for _, h := range []*netlink.Handle{f.nl, f.strict} {
		if h != nil {
			h.Close()
		}
	}
	if f.raw != nil {
		_ = f.raw.Close()
	}
	if f.tc != nil {
		_ = f.tc.Close()
	}
}

// A pass is one comparison of the kernel with a plan.
type pass struct {
	*Forwarder
	*layout.Layout
	devices   map[string]netlink.Link // kept current as the pass goes
	addresses map[int][]address       // by device, as they were at the start
	made      map[string]bool
	ready     map[string]bool // devices that are up and in their VRFs
	errs      []error

	addressRoutes []netlink.Route // that the devices adjusted so far should have
}

// Apply makes the kernel forward as p says. It passes over whatever needs a port
// that is missing, and a failure in one VPN doesn't hold up the others.
func (f *Forwarder) Apply(p *vpn.Plan) error {
	s, err := f.read(p)
	if err != nil {
		return err
	}
	// Nothing else is safe until customers are shut out of the router.
	if err := errors.Join(f.tune(s.Layout), f.setRules(), f.guardOf(p, s.Layout).Apply(f.tell)); err != nil {
		return err
	}

	s.releasePorts()
	s.setLinkPorts()
	shared := s.setSharedPorts()
	wanted := s.wantedDevices(shared)
	s.deleteDevices(s.unfit(wanted))
	s.createDevices(wanted)
	s.sealTables()
	s.adjustDevices(wanted)
	s.setSitePorts()
	s.steerMembers(shared)
	s.note("NAT", s.setNAT())
	s.setPlannedRoutes()
	s.deleteDevices(s.unwanted(wanted))
	return errors.Join(s.errs...)
}

func (f *Forwarder) read(p *vpn.Plan) (s *pass, err error) {
	s = &pass{Forwarder: f, Layout: layout.Of(p), made: make(map[string]bool), ready: make(map[string]bool)}
	if s.devices, err = kernel.Devices(f.nl); err != nil {
		return nil, err
	}
	if s.addresses, err = f.listAddresses(); err != nil {
		return nil, err
	}
	return s, nil
}

func (f *Forwarder) changed(format string, args ...any) {
	if f.Changed != nil {
		f.Changed(fmt.Sprintf(format, args...))
	}
}

func (f *Forwarder) tell(what string) { f.changed("%s", what) }

// note records err, if there is one, as having happened to what.
func (s *pass) note(what string, err error) {
	if err != nil {
		s.errs = append(s.errs, fmt.Errorf("%s: %w", what, err))
	}
}

// index returns a device's index, or 0 if there is no such device.
func (s *pass) index(name string) int {
	if d, ok := s.devices[name]; ok {
		return d.Attrs().Index
	}
	return 0
}

// request sends one hand-made message, and returns the answers.
func (f *Forwarder) request(kind mdlayher.HeaderType, flags mdlayher.HeaderFlags, header []byte, attributes func(*mdlayher.AttributeEncoder)) ([]mdlayher.Message, error) {
	e := mdlayher.NewAttributeEncoder()
	if attributes != nil {
		attributes(e)
	}
	body, err := e.Encode()
	if err != nil {
		return nil, err
	}
	return f.raw.Execute(mdlayher.Message{
		Header: mdlayher.Header{Type: kind, Flags: mdlayher.Request | flags},
		Data:   append(header, body...),
	})
}

package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/machine/namespace"
	"github.com/vns-router/vns/internal/sandbox"
)

// A router is a router's namespace. The lab sets up no more in it than an
// operator would before starting the daemon, and all of that is in this file.
type router struct {
	ns     *namespace.Namespace
	uplink uplink
}

// addLoopback gives the controller an address to listen on, or a router one to call from.
func addLoopback(ns *namespace.Namespace, address netip.Addr) error {
	lo, err := ns.LinkByName("lo")
	if err != nil {
		return err
	}
	return addAddress(ns, lo, netip.PrefixFrom(address, address.BitLen()))
}

// wipe takes each port's name and MTU.
func (r *router) wipe(ports map[string]int) error {
	fresh, err := namespace.New("router")
	if err != nil {
		return err
	}
	// A macvlan would keep its MAC on the port until the old namespace has gone.
	devices, err := r.ns.LinkList()
	errs := []error{err}
	for _, d := range devices {
		if d.Type() == "macvlan" || d.Type() == "vlan" {
			errs = append(errs, unlessGone(r.ns.LinkDel(d)))
		}
	}
	for name, mtu := range ports {
		// Moving it resets the rest.
		port, err := r.ns.LinkByName(name)
		if err == nil {
			err = errors.Join(r.ns.LinkSetMTU(port, mtu), r.ns.LinkSetAlias(port, ""), r.ns.LinkSetGroup(port, 0), r.ns.LinkSetNsFd(port, int(fresh.Fd())))
		}
		errs = append(errs, unlessGone(err))
	}
	old := *r
	*r = router{ns: fresh}
	return errors.Join(append(errs, old.remove(), r.setUplink(old.uplink))...)
}

// remove ends its daemons first, or they would start its delegates again.
func (r *router) remove() error {
	var yard sandbox.Yard
	if err := r.ns.Do(func() (err error) { yard, err = sandbox.YardHere(); return err }); err != nil {
		return err
	}
	return errors.Join(r.ns.Remove(), yard.Clear())
}

// setUplink gives the router a way to the controller, if that has changed.
func (r *router) setUplink(u uplink) error {
	old := r.uplink
	if u == old || u.port == "" {
		r.uplink = u
		return nil
	}
	port, err := r.ns.LinkByName(u.port)
	if err != nil {
		return fmt.Errorf("port %s: %w", u.port, err)
	}
	// Any other port is the daemon's to renumber.
	if old.port == u.port && old.address != u.address {
		if err := unlessGone(r.ns.AddrDel(port, &netlink.Addr{IPNet: kernel.IPNet(old.address)})); err != nil {
			return fmt.Errorf("remove %s from port %s: %w", old.address, u.port, err)
		}
	}
	if err := addAddress(r.ns, port, u.address); err != nil {
		return err
	}
	if err := r.ns.LinkSetUp(port); err != nil {
		return fmt.Errorf("bring port %s up: %w", u.port, err)
	}
	if err := setGateway(r.ns, port, u.gateway); err != nil {
		return err
	}
	if u.own.IsValid() {
		via := &netlink.Via{AddrFamily: netlink.FAMILY_V6, Addr: u.gateway.AsSlice()}
		route := &netlink.Route{LinkIndex: port.Attrs().Index, Dst: kernel.IPNet(netip.PrefixFrom(netip.IPv4Unspecified(), 0)), Via: via, Src: u.own.AsSlice()}
		if err := errors.Join(addLoopback(r.ns, u.own), r.ns.RouteReplace(route)); err != nil {
			return fmt.Errorf("route IPv4 via %s: %w", u.gateway, err)
		}
		// Its neighbour has a route to that address only while BFD's echoes come back.
		if err := r.ns.Do(func() error {
			_, err := kernel.Sysctl("ipv6/conf/all/forwarding", func(int) int { return 1 })
			return err
		}); err != nil {
			return err
		}
	}
	r.uplink = u
	return nil
}

func setGateway(ns *namespace.Namespace, device netlink.Link, gateway netip.Addr) error {
	if err := ns.RouteReplace(&netlink.Route{LinkIndex: device.Attrs().Index, Gw: gateway.AsSlice()}); err != nil {
		return fmt.Errorf("add a default route via %s: %w", gateway, err)
	}
	return nil
}

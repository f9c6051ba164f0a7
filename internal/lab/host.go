package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/machine/namespace"
)

const hostMTU = 1500

// A host is a machine at a site, or behind an uplink. It keeps its namespace, and so its
// processes, when the site is moved or renumbered.
type host struct {
	ns    *namespace.Namespace
	plugs []plug // of eth0, eth1 and so on; zero while one is out
}

func hostDevice(i int) string { return fmt.Sprint("eth", i) }

// unplug removes the devices that are to be plugged in otherwise, and with them any
// router's port that they had to themselves.
func (h *host) unplug(wanted []plug) error {
	var errs []error
	for i, p := range h.plugs {
		if p.socket != (socket{}) && (i >= len(wanted) || wanted[i].socket != p.socket) {
			errs, h.plugs[i] = append(errs, h.removeDevice(i)), plug{}
		}
	}
	return errors.Join(errs...)
}

func (h *host) removeDevice(i int) error {
	device, err := h.ns.LinkByName(hostDevice(i))
	if err != nil {
		return unlessGone(err)
	}
	return h.ns.LinkDel(device)
}

// plugIn makes a device if it is missing, and gives it its addresses.
func (r *rack) plugIn(h *host, i int, p plug) error {
	if i == len(h.plugs) {
		h.plugs = append(h.plugs, plug{})
	}
	if h.plugs[i].socket == p.socket {
		return h.renumber(i, p)
	}
	if p.shared {
		if err := r.tap(h, i, p.socket); err != nil {
			return err
		}
		h.plugs[i].socket = p.socket
		return h.renumber(i, p)
	}
	// The port waits among the wires until the host is ready, so that a site
	// which the router calls up does answer.
	port, err := r.wires.addVeth(p.name, hostDevice(i), h.ns, hostMTU)
	if err != nil {
		return err
	}
	if err = h.renumber(i, p); err == nil {
		err = r.wires.LinkSetNsFd(port, int(r.routers[p.router].ns.Fd()))
	}
	if err != nil {
		h.plugs[i] = plug{}
		return errors.Join(fmt.Errorf("add port %s to router %s: %w", p.name, p.router, err), h.removeDevice(i))
	}
	return nil
}

// tap gives a host a device on the LAN of a shared port, which adds any VLAN's tag as a
// switch would. It makes that LAN if need be.
func (r *rack) tap(h *host, i int, s socket) error {
	if r.lans[s.port] == nil {
		lan, err := r.wires.addVeth(r.wires.nextName(), s.name, r.routers[s.router].ns, hostMTU)
		if err != nil {
			return err
		}
		r.lans[s.port] = lan
	}
	if err := r.wires.LinkSetUp(r.lans[s.port]); err != nil {
		return err
	}
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.ParentIndex, attrs.Namespace = hostDevice(i), r.lans[s.port].Attrs().Index, h.ns.Fd()
	if s.vlan != 0 {
		return r.wires.LinkAdd(&netlink.Vlan{LinkAttrs: attrs, VlanId: int(s.vlan)})
	}
	return r.wires.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_BRIDGE})
}

func (h *host) renumber(i int, p plug) error {
	old := h.plugs[i]
	if slices.Equal(p.addresses, old.addresses) && slices.Equal(p.gateways, old.gateways) {
		h.plugs[i] = p
		return nil
	}
	device, err := h.ns.LinkByName(hostDevice(i))
	if err == nil {
		err = h.ns.LinkSetUp(device)
	}
	if err != nil {
		return fmt.Errorf("bring %s up: %w", hostDevice(i), err)
	}
	for _, a := range old.addresses {
		if slices.Contains(p.addresses, a) {
			continue
		}
		if err := unlessGone(h.ns.AddrDel(device, &netlink.Addr{IPNet: kernel.IPNet(a)})); err != nil {
			return fmt.Errorf("remove %s: %w", a, err)
		}
	}
	for _, a := range p.addresses {
		if err := addAddress(h.ns, device, a); err != nil {
			return err
		}
	}
	// Each replaces the one before, which leaves the first of each family.
	for _, g := range slices.Backward(p.gateways) {
		if err := setGateway(h.ns, device, g); err != nil {
			return err
		}
	}
	h.plugs[i] = p
	return nil
}

func addAddress(ns *namespace.Namespace, device netlink.Link, a netip.Prefix) error {
	address := &netlink.Addr{IPNet: kernel.IPNet(a)}
	if a.Addr().Is6() {
		address.Flags = unix.IFA_F_NODAD
	}
	if err := ns.AddrReplace(device, address); err != nil {
		return fmt.Errorf("add %s to %s: %w", a, device.Attrs().Name, err)
	}
	return nil
}

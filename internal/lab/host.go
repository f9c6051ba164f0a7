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

const (
	hostDevice = "eth0"
	hostMTU    = 1500
)

// A host is a customer's machine at a site. It keeps its namespace, and so its
// processes, when the site is moved or renumbered.
type host struct {
	ns       *namespace.Namespace
	hostSpec // zero while it is unplugged
}

// match plugs the host into r if it is unplugged, and gives it its addresses.
func (h *host) match(spec hostSpec, w *wires, r *router) error {
	if h.port == spec.port {
		return h.renumber(spec.gateways)
	}
	// The port waits among the wires until the host is ready, so that a site
	// which the router calls up does answer.
	port, err := w.addVeth(spec.port.name, hostDevice, h.ns, hostMTU)
	if err != nil {
		return err
	}
	if err := h.renumber(spec.gateways); err != nil {
		return errors.Join(err, h.unplug())
	}
	if err := w.LinkSetNsFd(port, int(r.ns.Fd())); err != nil {
		return errors.Join(fmt.Errorf("add port %s to router %s: %w", spec.port.name, spec.port.router, err), h.unplug())
	}
	h.port = spec.port
	return nil
}

// unplug removes the host's device, and with it the router's port.
func (h *host) unplug() error {
	h.hostSpec = hostSpec{}
	device, err := h.ns.LinkByName(hostDevice)
	if err != nil {
		return unlessGone(err)
	}
	return h.ns.LinkDel(device)
}

func (h *host) renumber(gateways []netip.Prefix) error {
	if slices.Equal(gateways, h.gateways) {
		return nil
	}
	device, err := h.ns.LinkByName(hostDevice)
	if err == nil {
		err = h.ns.LinkSetUp(device)
	}
	if err != nil {
		return fmt.Errorf("bring %s up: %w", hostDevice, err)
	}
	addresses := HostAddresses(gateways)
	for _, a := range HostAddresses(h.gateways) {
		if slices.Contains(addresses, a) {
			continue
		}
		if err := unlessGone(h.ns.AddrDel(device, &netlink.Addr{IPNet: kernel.IPNet(a)})); err != nil {
			return fmt.Errorf("remove %s: %w", a, err)
		}
	}
	for _, a := range addresses {
		if err := h.ns.AddrReplace(device, &netlink.Addr{IPNet: kernel.IPNet(a), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("add %s: %w", a, err)
		}
	}
	// Each replaces the one before, which leaves the first of each family.
	for _, g := range slices.Backward(gateways) {
		if !slices.ContainsFunc(addresses, g.Overlaps) {
			continue
		}
		if err := setGateway(h.ns, device, g.Addr()); err != nil {
			return err
		}
	}
	h.gateways = gateways
	return nil
}

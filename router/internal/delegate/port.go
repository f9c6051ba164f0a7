package delegate

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// portName is the one device of a delegate that doesn't route.
const portName = "eth0"

// matchPort plugs the sandbox into its node's transit VRF, as a host. Until the outer
// half is in there, the guard knows it by its group, and drops what it sends.
func (w *wiring) matchPort(j *job, inner netlink.Link) error {
	n, address := j.node, j.address(j.node.Node)
	name := fmt.Sprintf("vd%d-%d-%d", n.VPN.ID, n.Number, j.Slot)
	vrf, err := w.outside.LinkByName(n.Transit.Device)
	if err != nil {
		return fmt.Errorf("its node: %w", err)
	}
	outer, err := w.outside.LinkByName(name)
	if err == nil && inner != nil && outer.Attrs().MasterIndex == vrf.Attrs().Index && outer.Attrs().MTU == n.VPN.MTU && outer.Attrs().RawFlags&unix.IFF_UP != 0 {
		return w.matchPort6(j, outer, inner)
	} else if err == nil && outer.Attrs().Group == layout.DelegateGroup {
		_ = w.outside.LinkDel(outer) // or else making it fails
	}

	// Without ARP a device sends to its own MAC, so both have the same.
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Group, attrs.MTU, attrs.HardwareAddr = name, layout.DelegateGroup, n.VPN.MTU, twinMAC(address)
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerHardwareAddr, pair.PeerNamespace = portName, attrs.HardwareAddr, netlink.NsFd(w.process.Network())
	if err := w.outside.LinkAdd(pair); err != nil {
		return fmt.Errorf("making %s: %w", name, err)
	}
	if inner, err = w.inside.LinkByName(portName); err != nil {
		return err
	}
	const noAddresses = 1                                  // IN6_ADDR_GEN_MODE_NONE
	_ = w.outside.LinkSetIP6AddrGenMode(pair, noAddresses) // it may have no IPv6
	return errors.Join(
		w.outside.LinkSetAlias(pair, "delegate "+j.Name[:min(len(j.Name), 240)]), w.outside.LinkSetMaster(pair, vrf),
		plugIn(w.outside, pair, n.Loopback, address), plugIn(w.inside, inner, address, n.Loopback),
		w.inside.RouteAdd(&netlink.Route{LinkIndex: inner.Attrs().Index, Gw: n.Loopback.AsSlice()}), w.matchPort6(j, pair, inner),
	)
}

// matchPort6 gives the outer half no address, since IPv6 would report that as somebody
// else's change. Any gateway will do for the inner, which asks for no neighbour.
func (w *wiring) matchPort6(j *job, outer, inner netlink.Link) error {
	n := j.node
	in := &netlink.Route{LinkIndex: outer.Attrs().Index, Table: int(n.Transit.Table), Dst: kernel.IPNet(host(layout.Loopback6(j.address(n.Node))))}
	out := &netlink.Route{LinkIndex: inner.Attrs().Index, Gw: layout.LinkLocal(layout.MAC(n.Loopback)).AsSlice()}
	if !routes6(n.VPN) {
		_, _ = w.outside.RouteDel(in), w.inside.RouteDel(out) // they have seldom been there
		return w.address6(inner, j)
	}
	return errors.Join(w.address6(inner, j), unlessThere(w.outside.RouteAdd(in)), unlessThere(w.inside.RouteAdd(out)))
}

func plugIn(h *netlink.Handle, l netlink.Link, own, peer netip.Addr) error {
	return errors.Join(h.LinkSetARPOff(l), h.AddrAdd(l, &netlink.Addr{IPNet: kernel.IPNet(host(own)), Peer: kernel.IPNet(host(peer))}), h.LinkSetUp(l))
}

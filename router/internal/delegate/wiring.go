package delegate

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/sandbox"
)

// wiring joins a sandbox to its node. No device of it speaks ARP, since all
// sandboxes and sites share one table of neighbours.
type wiring struct {
	process *sandbox.Process
	outside *netlink.Handle
	inside  *netlink.Handle
	sandbox *kernel.Batch

	names map[string]string // of each end's twin
	twins map[int]twin
	ends  map[int]layout.End
}

func openWiring(p *sandbox.Process, outside *netlink.Handle) (*wiring, error) {
	w := &wiring{process: p, outside: outside}
	err := p.InNetwork(func() (err error) {
		// So that delegates can reach each other's loopbacks. No customer's packet comes here.
		if err := os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0); err != nil {
			return err
		}
		_ = os.WriteFile("/proc/sys/net/ipv6/conf/all/forwarding", []byte("1"), 0) // it may have no IPv6
		if w.inside, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		_ = w.inside.SetSocketTimeout(time.Minute) // the sandbox can crowd answers out
		if w.sandbox, err = kernel.OpenBatch(); err != nil {
			w.inside.Close()
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("entering its network: %w", err)
	}
	return w, nil
}

func (w *wiring) close() {
	w.inside.Close()
	w.sandbox.Close()
}

// twinMAC differs from the end's own, so only what is meant for the delegate reaches it.
func twinMAC(a netip.Addr) net.HardwareAddr {
	mac := layout.MAC(a)
	mac[1] = 1
	return mac
}

func isTwin(l netlink.Link) bool {
	return l.Type() == "macvtap" && bytes.HasPrefix(l.Attrs().HardwareAddr, twinMAC(netip.IPv4Unspecified())[:2])
}

// match gives the sandbox the devices that the job has. A twin keeps its name for as
// long as the sandbox lives.
func (w *wiring) match(j *job) error {
	devices, err := kernel.Devices(w.inside)
	if err != nil {
		return err
	}
	w.names, w.twins, w.ends = make(map[string]string), make(map[int]twin), make(map[int]layout.End)
	if !j.Routes {
		return errors.Join(w.inside.LinkSetUp(loopback), w.matchPort(j, devices[portName]))
	}
	errs := []error{w.inside.LinkSetUp(loopback), w.address(loopback, host(j.node.Loopback)), w.address6(loopback, j)}

	stale := make(map[string]netlink.Link) // by MAC
	for _, d := range devices {
		if isTwin(d) {
			stale[string(d.Attrs().HardwareAddr)] = d
		}
	}
	var missing []layout.End
	parents := make(map[string]int)
	for _, e := range slices.SortedFunc(slices.Values(j.node.Ends), func(a, b layout.End) int { return int(a.Number) - int(b.Number) }) {
		parent, err := w.outside.LinkByName(e.Device)
		if err != nil {
			errs = append(errs, fmt.Errorf("its link to %s: %w", e.Peer, err))
			continue
		}
		mac := string(twinMAC(e.Address.Addr()))
		if parents[e.Device] = parent.Attrs().Index; stale[mac] != nil && stale[mac].Attrs().ParentIndex == parents[e.Device] {
			errs = append(errs, w.setUpTwin(stale[mac], e, j.node.VPN.MTU))
			delete(stale, mac)
		} else {
			missing = append(missing, e)
		}
	}
	for _, d := range stale {
		errs = append(errs, w.inside.LinkDel(d))
		delete(devices, d.Attrs().Name)
	}
	for n := 0; len(missing) > 0; n++ {
		if name := fmt.Sprint("link", n); devices[name] == nil {
			errs, missing = append(errs, w.addTwin(name, parents[missing[0].Device], missing[0], j.node.VPN.MTU)), missing[1:]
		}
	}
	return errors.Join(errs...)
}

var loopback = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1, Name: "lo"}}

// addTwin makes a macvtap, which is a macvlan for as long as nobody opens it. FRR 8.4
// crashes when a macvlan comes up whose parent it can't see.
func (w *wiring) addTwin(name string, parent int, e layout.End, mtu int) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.ParentIndex, attrs.HardwareAddr, attrs.Namespace = name, parent, twinMAC(e.Address.Addr()), netlink.NsFd(w.process.Network())
	if err := w.outside.LinkAdd(&netlink.Macvtap{Macvlan: netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_PRIVATE}}); err != nil {
		return fmt.Errorf("making %s: %w", name, err)
	}
	made, err := w.inside.LinkByName(name)
	if err != nil {
		return err
	}
	return w.setUpTwin(made, e, mtu)
}

// setUpTwin leaves one that has been set up before to the delegate, which may shut it.
func (w *wiring) setUpTwin(t netlink.Link, e layout.End, mtu int) error {
	a, peer := t.Attrs(), twinMAC(e.PeerAddress)
	w.names[e.Device], w.twins[a.Index], w.ends[a.ParentIndex] = a.Name, twin{a.ParentIndex, e.PeerAddress}, e
	var errs []error
	if a.MTU != mtu {
		errs = append(errs, w.inside.LinkSetMTU(t, mtu))
	}
	if a.RawFlags&unix.IFF_NOARP == 0 {
		errs = append(errs, w.inside.LinkSetARPOff(t), w.address(t, e.Address), w.inside.LinkSetUp(t))
	}
	neighbour := netlink.Neigh{LinkIndex: a.Index, State: netlink.NUD_PERMANENT, IP: e.PeerAddress.AsSlice(), HardwareAddr: peer}
	errs, neighbour.IP = append(errs, w.inside.NeighSet(&neighbour)), layout.LinkLocal(peer).AsSlice()
	_ = w.inside.NeighSet(&neighbour) // it may have no IPv6
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("setting up %s: %w", a.Name, err)
	}
	return nil
}

func (w *wiring) address(l netlink.Link, p netip.Prefix) error {
	return unlessThere(w.inside.AddrAdd(l, &netlink.Addr{IPNet: kernel.IPNet(p), Broadcast: net.IPv4zero}))
}

// address6 gives l the delegate's IPv6 address for as long as its VPN routes that.
func (w *wiring) address6(l netlink.Link, j *job) error {
	a := &netlink.Addr{IPNet: kernel.IPNet(host(layout.Loopback6(j.address(j.node.Node)))), Flags: unix.IFA_F_NODAD}
	if !routes6(j.node.VPN) {
		_ = w.inside.AddrDel(l, a) // it has seldom had it
		return nil
	}
	return unlessThere(w.inside.AddrAdd(l, a))
}

func unlessThere(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// unplug frees the twins' MACs and the port's name for the next sandbox. The kernel
// would do so only some time after the last has ended.
func (w *wiring) unplug() {
	devices, _ := kernel.Devices(w.inside) // if any stay, the next start says so
	for _, d := range devices {
		if isTwin(d) || d.Attrs().Name == portName {
			_ = w.inside.LinkDel(d)
		}
	}
}

package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/machine/namespace"
)

// A LinkState is what has been done to a link's cable.
type LinkState string

// The states of a link.
const (
	LinkUp     LinkState = "up"
	LinkDown   LinkState = "down"   // no carrier
	LinkSilent LinkState = "silent" // a carrier, but no packet gets through
)

// inFlight is how many packets a cable holds. It must never be what drops them.
const inFlight = 1 << 20

// wires is the namespace that cables run through. Delay can't be added at a
// router's port, whose root qdisc is the router's own.
type wires struct {
	*namespace.Namespace
	lastIndex int
	trim      time.Duration // comes off each cable's delay
}

func newWires() (*wires, error) {
	ns, err := namespace.New("wires")
	if err != nil {
		return nil, err
	}
	// With IPv6 its devices would solicit routers and join groups.
	err = ns.Do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0) })
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// The kernel takes up to a second to announce the carrier of a veth whose
	// peer has the same index, so stay clear of those that it hands out.
	return &wires{Namespace: ns, lastIndex: 1 << 24}, nil
}

// nextName is one that no port has, so none collides with it on its way through.
func (w *wires) nextName() string { return fmt.Sprintf("~%x", w.lastIndex) }

// addVeth makes a device here whose peer lies in another namespace. Both are down.
func (w *wires) addVeth(name, peerName string, peer *namespace.Namespace, mtu int) (netlink.Link, error) {
	w.lastIndex++
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.Index, veth.MTU = name, w.lastIndex, mtu
	veth.PeerName, veth.PeerNamespace = peerName, peer.Fd()
	if err := w.LinkAdd(veth); err != nil {
		return nil, fmt.Errorf("add port %s: %w", peerName, err)
	}
	return veth, nil
}

// A cable is a veth pair from each of two routers to the wires, where what
// arrives at one is sent out of the other, through netem.
type cable struct {
	cableSpec
	state LinkState
	wires *wires
	ends  []cableEnd
}

type cableEnd struct {
	router *router
	port   string
	wire   netlink.Link
}

func (w *wires) newCable(ports [2]port, routers [2]*router, spec cableSpec) (*cable, error) {
	c := &cable{cableSpec: spec, wires: w}
	for side, p := range ports {
		wire, err := w.addVeth(w.nextName(), p.name, routers[side].ns, spec.mtu)
		if err != nil {
			return nil, errors.Join(err, c.remove())
		}
		c.ends = append(c.ends, cableEnd{routers[side], p.name, wire})
	}
	a, b := c.ends[0].wire.Attrs().Index, c.ends[1].wire.Attrs().Index
	if err := errors.Join(w.redirect(a, b), w.redirect(b, a), c.setState(LinkUp)); err != nil {
		return nil, errors.Join(err, c.remove())
	}
	return c, nil
}

// redirect sends all that one device receives out of another.
func (w *wires) redirect(from, to int) error {
	ingress := netlink.MakeHandle(0xffff, 0)
	err := w.QdiscAdd(&netlink.Ingress{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: from, Parent: netlink.HANDLE_INGRESS, Handle: ingress},
	})
	if err != nil {
		return fmt.Errorf("add an ingress qdisc: %w", err)
	}
	err = w.FilterAdd(&netlink.MatchAll{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: from, Parent: ingress, Protocol: unix.ETH_P_ALL},
		Actions:     []netlink.Action{netlink.NewMirredAction(to)},
	})
	if err != nil {
		return fmt.Errorf("add a redirect: %w", err)
	}
	return nil
}

func (c *cable) setState(state LinkState) error {
	// A cut loses no packet before it takes the carrier.
	set := c.wires.LinkSetDown
	if state != LinkDown {
		if err := c.emulate(c.delay, state); err != nil {
			return err
		}
		set = c.wires.LinkSetUp
	}
	for _, end := range c.ends {
		if err := set(end.wire); err != nil {
			return fmt.Errorf("set the carrier of port %s: %w", end.port, err)
		}
	}
	c.state = state
	return nil
}

// emulate sets the delay and the loss. Packets in flight stay so.
func (c *cable) emulate(delay time.Duration, state LinkState) error {
	netem := netlink.NetemQdiscAttrs{Latency: uint32(max(0, delay-c.wires.trim).Microseconds()), Limit: inFlight}
	if state == LinkSilent {
		netem.Loss = 100
	}
	for _, end := range c.ends {
		root := netlink.QdiscAttrs{LinkIndex: end.wire.Attrs().Index, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(1, 0)}
		if err := c.wires.QdiscReplace(netlink.NewNetem(root, netem)); err != nil {
			return fmt.Errorf("set netem: %w", err)
		}
	}
	return nil
}

// change alters the cable in place, and keeps its state.
func (c *cable) change(spec cableSpec) error {
	if spec.delay != c.delay {
		if err := c.emulate(spec.delay, c.state); err != nil {
			return err
		}
	}
	if spec.mtu != c.mtu {
		for _, end := range c.ends {
			port, err := end.router.ns.LinkByName(end.port)
			if err == nil {
				err = errors.Join(c.wires.LinkSetMTU(end.wire, spec.mtu), end.router.ns.LinkSetMTU(port, spec.mtu))
			}
			if err != nil {
				return fmt.Errorf("set the MTU of port %s: %w", end.port, err)
			}
		}
	}
	c.cableSpec = spec
	return nil
}

// remove takes the ports from both routers.
func (c *cable) remove() error {
	var errs []error
	for _, end := range c.ends {
		errs = append(errs, unlessGone(c.wires.LinkDel(end.wire)))
	}
	return errors.Join(errs...)
}

// unlessGone forgives a failure to remove what a user or a daemon has removed already.
func unlessGone(err error) error {
	_, noLink := errors.AsType[netlink.LinkNotFoundError](err)
	if noLink || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil
	}
	return err
}

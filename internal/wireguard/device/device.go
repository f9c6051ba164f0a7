// Package device keeps WireGuard devices, on the kernel's module or, where that is
// missing, on wireguard-go. The kernel's outlive the process; wireguard-go's end with it.
package device

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/wgctrl"
	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/kernel"
)

// A Key is private, public or preshared. Its String method gives it away.
type Key = wgtypes.Key

// A Config is a device as it should be.
type Config struct {
	Name, Alias string
	Master      string // the VRF of its cleartext
	MTU         int
	IPv6        bool // it carries that too, but has no such address and says nothing of its own

	PrivateKey Key // zero keeps the one that it has, or makes one
	Port       uint16
	Mark       uint32 // of its encrypted packets
	// SocketVRF is where wireguard-go sends and receives them, over IPv4; empty for the
	// provider's network. The kernel's module can't be bound, and must be routed by Mark.
	SocketVRF string

	Peers []Peer
}

// A Peer is another end of a device.
type Peer struct {
	PublicKey, PresharedKey Key
	Endpoint                netip.AddrPort // zero leaves it to the peer to call
	AllowedIPs              []netip.Prefix
	Keepalive               time.Duration // turning it on starts a handshake

	// Read fills these in, and Set ignores them.
	Handshake      time.Time // the last; zero before the first
	Received, Sent int64     // bytes
}

// A State is a device as it is.
type State struct {
	Index     int
	InKernel  bool
	PublicKey Key
	Port      uint16
	Mark      uint32
	Peers     []Peer
}

// A Host has devices in the network namespace that it is opened in. It is safe for
// concurrent use, and several may be open if each keeps to its own names.
type Host struct {
	// Changed, if set, is told of each thing that Set finds wrong with a device that was there.
	Changed func(what string)

	namespace *namespace

	mu     sync.Mutex
	nl     *netlink.Handle
	module *wgctrl.Client // nil until the kernel has a device
	own    map[string]*userspace
}

// Open connects to the kernel, and changes nothing.
func Open() (*Host, error) {
	ns, err := currentNamespace()
	if err != nil {
		return nil, err
	}
	nl, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		ns.close()
		return nil, fmt.Errorf("opening netlink for WireGuard: %w", err)
	}
	return &Host{namespace: ns, nl: nl, own: make(map[string]*userspace)}, nil
}

// Close ends wireguard-go's devices, and leaves the kernel's as they are.
func (h *Host) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name := range h.own {
		h.stop(name)
	}
	h.forgetModule()
	h.nl.Close()
	h.namespace.close()
}

// Do calls f in the host's network namespace.
func (h *Host) Do(f func() error) error { return h.namespace.do(f) }

// Set makes or adopts a device, and changes what differs. The sessions of peers that
// stay go on. If the port is taken, the error is [unix.EADDRINUSE].
func (h *Host) Set(c Config) (s State, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err = h.Do(func() error { s, err = h.set(c); return err }); err != nil {
		return s, fmt.Errorf("WireGuard device %s: %w", c.Name, err)
	}
	return s, nil
}

func (h *Host) set(c Config) (State, error) {
	link, isNew, err := h.obtain(c)
	if err != nil {
		return State{}, err
	}
	changed := func(what string) {
		if !isNew && h.Changed != nil {
			h.Changed(fmt.Sprintf("the %s of %s", what, c.Name))
		}
	}
	e, err := h.engine(link)
	if err != nil {
		return State{}, err
	}
	have, err := e.read()
	if err != nil {
		h.forgetModule()
		return State{}, err
	}
	change, err := difference(have, c)
	if err != nil {
		return State{}, err
	}
	if change != nil {
		changed("settings")
		if err := e.configure(*change); err != nil {
			return State{}, err
		}
	}
	if err := h.adjust(link, c, changed); err != nil {
		return State{}, err
	}
	if u := h.own[c.Name]; u != nil {
		if err := u.start(c.MTU); err != nil {
			return State{}, err
		}
	}
	if change != nil {
		have, err = e.read()
	}
	have.Index = link.Attrs().Index
	return have, err
}

// Read returns how a device stands.
func (h *Host) Read(name string) (State, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s, err := h.read(name)
	if err != nil {
		return s, fmt.Errorf("WireGuard device %s: %w", name, err)
	}
	return s, nil
}

func (h *Host) read(name string) (State, error) {
	link, err := h.nl.LinkByName(name)
	if err != nil {
		return State{}, err
	}
	e, err := h.engine(link)
	if err != nil {
		return State{}, err
	}
	s, err := e.read()
	s.Index = link.Attrs().Index
	return s, err
}

// A Listed device is one that some Host made.
type Listed struct {
	Index int
	Alias string
}

// List returns the devices of all hosts in the namespace, by name.
func (h *Host) List() (map[string]Listed, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	all, err := kernel.Devices(h.nl)
	listed := make(map[string]Listed)
	for name, link := range all {
		if isOurs(link) {
			listed[name] = Listed{link.Attrs().Index, link.Attrs().Alias}
		}
	}
	return listed, err
}

// Remove deletes those of the devices that are there.
func (h *Host) Remove(names ...string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	doomed := false
	for _, name := range names {
		h.stop(name)
		link, err := h.nl.LinkByName(name)
		if err == nil && isOurs(link) {
			err, doomed = h.nl.LinkSetGroup(link, doomedGroup), true
		}
		if err != nil && !isMissing(err) {
			errs = append(errs, fmt.Errorf("removing %s: %w", name, err))
		}
	}
	if doomed {
		errs = append(errs, h.Do(deleteDoomed))
	}
	return errors.Join(errs...)
}

// An engine is one implementation's side of a device.
type engine interface {
	read() (State, error)
	configure(wgtypes.Config) error
}

func (h *Host) engine(link netlink.Link) (engine, error) {
	name := link.Attrs().Name
	if u := h.own[name]; u != nil && u.index == link.Attrs().Index {
		return u, nil
	}
	if h.module == nil {
		if err := h.Do(func() (err error) { h.module, err = wgctrl.New(); return err }); err != nil {
			return nil, err
		}
	}
	return module{h.module, name}, nil
}

// forgetModule lets the next call find it afresh: one that is loaded again has another netlink family.
func (h *Host) forgetModule() {
	if h.module != nil {
		_ = h.module.Close()
		h.module = nil
	}
}

func (h *Host) stop(name string) {
	if u := h.own[name]; u != nil {
		u.device.Close()
		delete(h.own, name)
	}
}

// Package wireguard encrypts a VPN's traffic from edge to edge, with WireGuard.
//
// A tunnel has a lane for each tag: a device at each end, with a key, a port and one peer.
// The two edge routers trade those over a TLS 1.3 session, which also gives the preshared
// key. A device can't change its key without dropping packets, so a rekey makes new lanes
// beside the old. No key goes to disk, and a tunnel without lanes sends nothing.
package wireguard

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/florianl/go-tc"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/wireguard/device"
	"github.com/vns-router/vns/vpn"
)

// Protocol tells these sessions from IPsec's, which name none (RFC 7301).
const Protocol = "vns-wireguard"

// A DialFunc opens a new TLS 1.3 session, with a full handshake, and proves that
// the far end is the given router. That router hands it to [Keeper.Answer].
type DialFunc func(ctx context.Context, to vpn.Router) (*tls.Conn, error)

// A Keeper keeps a router's tunnels in keys, in the network namespace that it is
// opened in. It is safe for concurrent use.
type Keeper struct {
	// Changed, if set, is told by Apply of each thing that was not as it should be.
	Changed func(what string)

	// Added, if set, returns the classes that a VPN has got at run time.
	Added func(*vpn.VPN) class.Set

	dial DialFunc
	wake chan struct{}
	host *device.Host

	mu      sync.Mutex // guards all below, and every tunnel; never held over network I/O
	nl      *netlink.Handle
	tc      *tc.Tc
	tunnels map[tunnelName]*tunnel   // nil before the first Apply
	retags  map[uint16]*rate.Limiter // by VPN
	calling map[call]bool            // offers that are under way
	isAhead bool                     // of the filter: an agreement has made lanes, and not yet opened their ports
	isClear bool                     // there are no tunnels, and the kernel has nothing left of any
}

// Open connects to the kernel, and changes nothing.
func Open(dial DialFunc) (k *Keeper, err error) {
	k = &Keeper{dial: dial, wake: make(chan struct{}, 1), retags: make(map[uint16]*rate.Limiter), calling: make(map[call]bool)}
	if k.host, err = device.Open(); err != nil {
		return nil, err
	}
	if k.nl, err = netlink.NewHandle(unix.NETLINK_ROUTE); err == nil {
		if k.tc, err = kernel.OpenTC(); err == nil {
			return k, nil
		}
		k.nl.Close()
	}
	k.host.Close()
	return nil, fmt.Errorf("opening netlink for WireGuard: %w", err)
}

// Close leaves the kernel's module encrypting with the keys that it has, and ends
// wireguard-go. Run and Answer must have returned.
func (k *Keeper) Close() {
	k.host.Close()
	k.nl.Close()
	_ = k.tc.Close()
}

// Evict removes the lanes of tunnels that p doesn't have. It comes before forwarding
// changes, so that no lane outlives its VRF, and no tunnel changes hands with its keys.
func (k *Keeper) Evict(p *vpn.Plan) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	planned := k.tunnelsOf(p, time.Now())
	if !k.forget(planned) && k.tunnels != nil {
		return nil
	}
	_, err := k.sweep(planned)
	return err
}

// Apply makes p's tunnels the ones to keep, once their VRFs and tunnel devices are there.
// It adopts the lanes that the kernel has for them. Those that are lost are agreed afresh.
func (k *Keeper) Apply(p *vpn.Plan) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Now()
	planned := k.tunnelsOf(p, now)
	if k.isClear && len(planned) == 0 {
		return nil
	}
	defer k.poke()
	k.forget(planned)
	found, err := k.sweep(planned)
	if found == nil {
		return err
	}
	changed := func(what string) {
		if k.Changed != nil {
			k.Changed(what)
		}
	}

	errs := []error{err}
	for name, t := range planned {
		if old := k.tunnels[name]; old != nil {
			old.plan, planned[name] = t.plan, old
			errs = append(errs, k.repair(old, found[name], now, changed))
		} else {
			errs = append(errs, k.adopt(t, found[name]))
		}
	}
	k.tunnels = planned
	errs = append(errs, k.route(changed), k.filter(changed))
	for _, t := range k.tunnels {
		errs = append(errs, k.steer(t, t.using, changed))
	}
	err = errors.Join(errs...)
	k.isClear = err == nil && len(planned) == 0
	return err
}

// Adjust is Apply for a change to one node's added classes alone.
func (k *Keeper) Adjust(n *layout.Node) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	var errs []error
	for _, planned := range n.Tunnels {
		if t := k.tunnels[tunnelName{n.VPN.Name, n.VPN.ID, n.Name, planned.Peer.Name}]; t != nil {
			t.rules, t.wanted = k.classesOf(n, planned)
			errs = append(errs, k.steer(t, t.using, unsaid))
			k.poke()
		}
	}
	return errors.Join(errs...)
}

// Keyed reports whether the tunnel from node to peer can carry traffic. The
// error, if any, is why the last try for new keys failed.
func (k *Keeper) Keyed(v *vpn.VPN, node, peer string) (bool, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	t := k.tunnels[tunnelName{v.Name, v.ID, node, peer}]
	if t == nil {
		return false, errors.New("no such tunnel")
	}
	return t.using[0] != nil, t.failure
}

// Unkeyed returns the tags, a bit for each, whose packets from node to peer still go in
// the default class, for want of keys.
func (k *Keeper) Unkeyed(v *vpn.VPN, node, peer string) uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	if t := k.tunnels[tunnelName{v.Name, v.ID, node, peer}]; t != nil {
		return uint64(t.wanted &^ t.using.tags() &^ defaultTag)
	}
	return 0
}

func (k *Keeper) poke() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func unsaid(string) {}

// Package ipsec encrypts a VPN's traffic from edge to edge, with ESP.
//
// The two edge routers of a tunnel take its keys from a TLS 1.3 session between
// them, and again from a new one at each rekey. A key goes from that session
// into the kernel and nowhere else. A tunnel without keys sends nothing.
package ipsec

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A DialFunc opens a new TLS 1.3 session, with a full handshake, and proves that
// the far end is the given router. That router hands it to [Keeper.Answer].
type DialFunc func(ctx context.Context, to vpn.Router) (*tls.Conn, error)

// A Keeper keeps a router's tunnels in keys, in the network namespace that it is
// opened in. It is safe for concurrent use.
type Keeper struct {
	// Changed, if set, is told by Apply of what tunnels have lost from the kernel.
	Changed func(what string)

	// Added, if set, returns the classes that a VPN has got at run time.
	Added func(*vpn.VPN) class.Set

	dial DialFunc
	wake chan struct{}

	mu      sync.Mutex // guards all below, and every tunnel; never held over network I/O
	nl      *netlink.Handle
	adder   *nl.SocketHandle // for SAs
	only4   bool             // the kernel is known to have no IPv6 policy of ours
	tunnels map[tunnelName]*tunnel
	retags  map[uint16]*rate.Limiter // by VPN
	calling map[string]bool          // routers to which an offer is under way
}

// Open connects to the kernel, and changes nothing.
func Open(dial DialFunc) (*Keeper, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_XFRM)
	if err != nil {
		return nil, fmt.Errorf("opening netlink for IPsec: %w", err)
	}
	adder, err := nl.Subscribe(unix.NETLINK_XFRM) // to no group
	if err != nil {
		handle.Close()
		return nil, fmt.Errorf("opening netlink for IPsec: %w", err)
	}
	return &Keeper{dial: dial, wake: make(chan struct{}, 1), nl: handle, adder: &nl.SocketHandle{Socket: adder}, calling: make(map[string]bool)}, nil
}

// Close leaves the kernel encrypting with the keys that it has. Run and Answer
// must have returned.
func (k *Keeper) Close() {
	k.nl.Close()
	k.adder.Close()
}

// Apply makes p's tunnels the ones to keep. It adopts the SAs that the kernel
// has for them, and removes those of any others. Tunnels that have lost an SA or
// a policy since the last call get new keys.
func (k *Keeper) Apply(p *vpn.Plan) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	defer k.poke()

	now := time.Now()
	planned := k.tunnelsOf(p, now)
	for name, t := range planned {
		if old := k.tunnels[name]; old != nil && old.selector == t.selector {
			old.far, old.rekey, old.wanted, old.wants6 = t.far, t.rekey, t.wanted, t.wants6
			planned[name] = old
		}
	}
	k.tunnels = planned
	return k.reconcile(now)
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
	return !t.keyed.IsZero() && !t.lacks6(), t.failure
}

// Adjust is Apply for a change to one node's added classes alone.
func (k *Keeper) Adjust(n *layout.Node) {
	k.mu.Lock()
	defer k.mu.Unlock()
	defer k.poke()
	for _, planned := range n.Tunnels {
		if t := k.tunnels[tunnelName{n.VPN.Name, n.VPN.ID, n.Name, planned.Peer.Name}]; t != nil {
			t.wanted = k.tagsOf(n, planned)
		}
	}
}

// Unkeyed returns the tags, a bit for each, whose packets from node to peer still go in
// the default class, for want of keys.
func (k *Keeper) Unkeyed(v *vpn.VPN, node, peer string) uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	if t := k.tunnels[tunnelName{v.Name, v.ID, node, peer}]; t != nil {
		return uint64(t.wanted &^ t.agreed)
	}
	return 0
}

func (k *Keeper) poke() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

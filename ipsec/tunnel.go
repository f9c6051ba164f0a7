package ipsec

import (
	"fmt"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	// Either end may ask for keys, and both may at once. But to save work, the
	// end that doesn't lead waits this much longer.
	followerPatience = 3 * time.Second

	firstRetry = 200 * time.Millisecond
	lastRetry  = 3 * time.Second

	// How long a replaced SA stays, for the packets that are still on their way.
	linger = 5 * time.Second

	// Each change of tags takes a handshake, and a customer may change them without pause.
	// They use the control share, so all of a VPN's tunnels have a budget too.
	retagPause    = 500 * time.Millisecond
	retagInterval = time.Second
	retagBurst    = 200
)

// A tunnelName is how the two ends refer to a tunnel, each from its own side.
type tunnelName struct {
	VPN  string `json:"vpn"`
	ID   uint16 `json:"id"`
	From string `json:"from"` // nodes
	To   string `json:"to"`
}

func (n tunnelName) reverse() tunnelName { return tunnelName{n.VPN, n.ID, n.To, n.From} }

// A selector ties SAs and policies in the kernel to a tunnel.
type selector struct {
	device int // the tunnel device's if_id
	// A checksum of whom the keys were agreed with, and for what. If the plan
	// changes any of that, the old SAs no longer match.
	reqid         int
	local, remote netip.Addr
}

type tunnel struct {
	name tunnelName
	selector
	far   vpn.Router
	rekey time.Duration

	wanted tags // that its classes have
	agreed tags // as the keys in use were asked for
	sent   tags // that have a policy

	// IPv6 gets its policies with new keys, since older releases' SAs can't carry it.
	wants6, sends6 bool

	sas      []*sa
	keyed    time.Time // when the keys in use were agreed; zero without any
	wanting  time.Time // since when it has had none
	failure  error     // of the last offer
	backOff  time.Duration
	notUntil time.Time
}

type sa struct {
	inbound bool
	tag     uint8 // for an inbound one, 0 once it has been adopted
	spi     uint32
	settled time.Time // when its agreement could no longer put it to use; zero before
	expires time.Time // zero until it is replaced
}

// tags has a bit for each but the default's. Each class has its own SA, so that its
// overtaking another can't trip replay protection.
type tags uint64

func (t tags) list() (all []uint8) {
	for tag := uint8(1); tag <= vpn.MaxTag; tag++ {
		if t>>tag&1 == 1 {
			all = append(all, tag)
		}
	}
	return all
}

func (k *Keeper) tagsOf(n *layout.Node, t layout.Tunnel) tags {
	var added []class.Added
	if k.Added != nil {
		added = k.Added(n.VPN)[n.Name]
	}
	return tags(class.Tags(n.VPN, added, t.Peer.Loopback))
}

func (k *Keeper) tunnelsOf(p *vpn.Plan, now time.Time) map[tunnelName]*tunnel {
	routers := make(map[string]vpn.Router)
	for _, r := range p.Routers {
		routers[r.Name] = r
	}
	tunnels := make(map[tunnelName]*tunnel)
	for _, n := range layout.Of(p).Nodes {
		if n.VPN.Encryption == vpn.WireGuard {
			continue
		}
		for _, t := range n.Tunnels {
			name := tunnelName{n.VPN.Name, n.VPN.ID, n.Name, t.Peer.Name}
			reqid := crc32.ChecksumIEEE(fmt.Append(nil, name, n.Router, " ", t.Peer.Router)) | 1
			tunnels[name] = &tunnel{
				name: name, selector: selector{int(t.ID), int(reqid), n.Loopback, t.Peer.Loopback},
				far: routers[t.Peer.Router], rekey: n.VPN.Rekey, wanting: now, wanted: k.tagsOf(n, t), wants6: n.VPN.IPv6,
			}
		}
	}
	return tunnels
}

func (t *tunnel) lacks6() bool { return t.wants6 && !t.sends6 }

// due is when this end should next offer keys.
func (t *tunnel) due() time.Time {
	due := t.wanting
	if !t.keyed.IsZero() {
		due = t.keyed.Add(t.rekey)
	}
	if t.name.From > t.name.To {
		due = due.Add(followerPatience)
	}
	if !t.keyed.IsZero() && (t.agreed != t.wanted || t.lacks6()) {
		due = t.keyed.Add(retagPause)
	}
	if due.Before(t.notUntil) {
		return t.notUntil
	}
	return due
}

// failed records an offer that began at start. It no longer matters if the far
// end's own offer has succeeded since.
func (t *tunnel) failed(start, now time.Time, err error) {
	if t.keyed.After(start) {
		return
	}
	t.failure, t.backOff = err, min(max(2*t.backOff, firstRetry), lastRetry)
	t.notUntil = now.Add(t.backOff)
}

// succeeded records an agreement that began at start, and whose keys both ends
// now send with. That replaces the SAs which had settled by then. It spares those
// of an agreement that ran beside it, since the far end may have switched to
// them last.
func (t *tunnel) succeeded(start, now time.Time) {
	t.keyed, t.failure, t.backOff, t.notUntil = now, nil, 0, time.Time{}
	for _, s := range t.sas {
		if s.expires.IsZero() && !s.settled.IsZero() && s.settled.Before(start) {
			s.expires = now.Add(linger)
		}
	}
}

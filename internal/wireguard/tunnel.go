package wireguard

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	// Either end may ask for keys, but if both do at once, both are refused. So the
	// end that doesn't lead waits this much longer.
	followerPatience = time.Second

	firstRetry = 200 * time.Millisecond
	lastRetry  = 3 * time.Second

	// How long a replaced lane stays, for the packets that are still on their way.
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
func (n tunnelName) leads() bool         { return n.From < n.To }

// tags has a bit for each.
type tags uint64

const defaultTag tags = 1 << 0

func (t tags) list() (all []uint8) {
	for tag := range uint8(vpn.MaxTag + 1) {
		if t>>tag&1 == 1 {
			all = append(all, tag)
		}
	}
	return all
}

// A plan is what a tunnel should be.
type plan struct {
	layout.Tunnel
	node   *layout.Node
	far    vpn.Router
	rules  []class.Rule
	wanted tags // that its classes have
}

type tunnel struct {
	name tunnelName
	// A checksum of whom the keys are agreed with, and for what. If a plan changes any
	// of that, it is another tunnel.
	identity string
	plan

	lanes []*lane
	using lanesByTag // those that this end sends on

	isBusy   bool      // with an agreement
	agreed   tags      // as were wanted at the last one
	settled  time.Time // when that ended
	renewed  time.Time // when all lanes were last new; zero for adopted ones
	wanting  time.Time // since when it has lacked a lane, or the far end's word; zero if it doesn't
	failure  error     // of the last offer
	backOff  time.Duration
	notUntil time.Time
}

func (k *Keeper) classesOf(n *layout.Node, t layout.Tunnel) ([]class.Rule, tags) {
	var added []class.Added
	if k.Added != nil {
		added = k.Added(n.VPN)[n.Name]
	}
	return class.TunnelRules(n.VPN, added, t.Peer.Loopback), tags(class.Tags(n.VPN, added, t.Peer.Loopback)) | defaultTag
}

func (k *Keeper) tunnelsOf(p *vpn.Plan, now time.Time) map[tunnelName]*tunnel {
	tunnels := make(map[tunnelName]*tunnel)
	if !slices.ContainsFunc(p.VPNs, func(v vpn.VPN) bool { return v.Encryption == vpn.WireGuard }) {
		return tunnels
	}
	routers := make(map[string]vpn.Router)
	for _, r := range p.Routers {
		routers[r.Name] = r
	}
	for _, n := range layout.Of(p).Nodes {
		if n.VPN.Encryption != vpn.WireGuard {
			continue
		}
		for _, planned := range n.Tunnels {
			t := &tunnel{
				name: tunnelName{n.VPN.Name, n.VPN.ID, n.Name, planned.Peer.Name},
				plan: plan{Tunnel: planned, node: n, far: routers[planned.Peer.Router]}, wanting: now,
			}
			parties := fmt.Appendln(nil, t.name, t.Device, n.Number, n.Router, n.Loopback, t.Peer.Router, t.Peer.Loopback)
			t.identity = fmt.Sprintf("%08x", crc32.ChecksumIEEE(parties))
			t.rules, t.wanted = k.classesOf(n, planned)
			tunnels[t.name] = t
		}
	}
	return tunnels
}

// A reason is why a tunnel needs an agreement.
type reason int

const (
	toMend reason = iota
	toRetag
	toRenew
)

// due says when this end should next offer keys, and why.
func (t *tunnel) due() (at time.Time, why reason) {
	at, why = t.renewed.Add(t.node.VPN.Rekey), toRenew
	if !t.wanting.IsZero() {
		at, why = t.wanting, toMend
	}
	if !t.name.leads() {
		at = at.Add(followerPatience)
	}
	if retag := t.settled.Add(retagPause); why == toRenew && t.agreed != t.wanted && retag.Before(at) {
		at, why = retag, toRetag
	}
	if at.Before(t.notUntil) {
		at = t.notUntil
	}
	return at, why
}

// failed records an offer that began at start. It no longer matters if the far
// end's own offer has succeeded since.
func (t *tunnel) failed(start, now time.Time, err error) {
	if t.settled.After(start) {
		return
	}
	if !errors.Is(err, errBusy) {
		t.failure = err
	}
	t.backOff = min(max(2*t.backOff, firstRetry), lastRetry)
	if t.notUntil = now.Add(t.backOff); !t.name.leads() {
		t.notUntil = t.notUntil.Add(followerPatience)
	}
}

// succeeded records an agreement after which both ends send on the same lanes.
func (t *tunnel) succeeded(now time.Time, agreed tags, isAllNew bool) {
	t.agreed, t.settled, t.failure, t.backOff, t.notUntil = agreed, now, nil, 0, time.Time{}
	if isAllNew {
		t.renewed = now
	}
	t.retire(now, nil)
}

// retire sets an end to the lanes that neither this end sends on nor the far one.
func (t *tunnel) retire(now time.Time, far []heldLane) {
	for _, l := range t.lanes {
		if l.expires.IsZero() && t.using[l.tag] != l && !slices.Contains(far, l.held().reverse()) {
			l.expires = now.Add(linger)
		}
	}
}

package vpn

import (
	"cmp"
	"math/bits"
	"net/netip"

	"github.com/vns-router/vns/vpn/internal/pool"
)

const (
	maxID           = 65535
	maxNodes        = 32767 // in one VPN
	maxVirtualLinks = 65535 // in one VPN

	annexSize, annexBits = 2 * Slots, 29
	maxAnnexes           = 9999 // so that a delegate's device has a name
)

// assignIDs gives each VPN the ID that the file says, or the one that it had,
// or else a new one.
func (c *compiler) assignIDs() {
	ids := pool.Pool{Max: maxID}
	for _, v := range c.previous.VPNs {
		ids.Retire(int(v.ID))
	}
	named := make(map[uint16]*vpnDecl)
	for _, v := range c.vpns {
		if first := named[v.ID]; first != nil {
			v.at.id.Errorf("vpn %q has the id %d of vpn %q (line %d); give each its own, or leave it out", v.Name, v.ID, first.Name, first.at.name.Line())
		} else if ids.Claim(int(v.ID)) != 0 {
			named[v.ID] = v
		}
	}
	for _, v := range c.vpnsByName {
		if v.at.id.Given() {
			continue
		}
		if taker := named[v.previous.ID]; taker != nil {
			taker.at.id.Errorf(`id %d was assigned to vpn %q, which still runs with it; choose another, or give %[2]q a new "id" as well`, taker.ID, v.Name)
		}
		v.ID = uint16(ids.Claim(int(v.previous.ID)))
	}
	for _, v := range c.vpnsByName {
		if v.ID == 0 {
			v.ID = uint16(ids.Take()) // there are no more VPNs than IDs
		}
	}
}

// assignNumbers numbers the VPN's nodes and virtual links, which gives them their
// addresses: loopbacks fill the lower half of transit, and /31s the upper.
// Annexes take the second quarter.
func (v *vpnDecl) assignNumbers() {
	if !v.checkTransit() {
		return
	}
	half := size(v.transit) / 2

	numbers := pool.Pool{Max: min(half-1, maxNodes)}
	if v.needsAnnexes() {
		numbers.Max = min(half/2/annexSize-1, maxAnnexes)
	}
	if v.Encryption == WireGuard {
		numbers.Max = min(numbers.Max, maxWireGuardNodes)
	}
	for _, n := range v.previous.Nodes {
		numbers.Retire(int(n.Number))
	}
	nodes := v.nodesByName()
	for _, n := range nodes {
		n.Number = uint16(numbers.Claim(int(v.previousNodes[n.Name].Number)))
	}
	for _, n := range nodes {
		if n.Number == 0 {
			n.Number = uint16(numbers.Take())
		}
		if n.Loopback = nth(v.transit, int(n.Number)); v.needsAnnexes() {
			n.Annex = netip.PrefixFrom(nth(v.transit, half/2+annexSize*int(n.Number)), annexBits)
		}
	}

	numbers = pool.Pool{Max: min(half/2, maxVirtualLinks)}
	for _, l := range v.previous.Links {
		numbers.Retire(int(l.Number))
	}
	for _, l := range v.links {
		if l.previous != nil {
			l.Number = uint16(numbers.Claim(int(l.previous.Number)))
		}
	}
	for _, l := range v.links {
		if l.Number == 0 {
			l.Number = uint16(numbers.Take())
		}
		l.Addresses = addressPair(nth(v.transit, half+2*(int(l.Number)-1)), l.Between[0], l.Between[1])
	}
}

// checkTransit reports whether there are numbers and addresses for everything.
func (v *vpnDecl) checkTransit() bool {
	nodes := 0
	for _, n := range v.nodes {
		if !n.unknown {
			nodes++
		}
	}
	needed, most := max(2*(nodes+1), 4*len(v.links)), maxNodes
	if v.needsAnnexes() {
		needed, most = max(needed, 4*annexSize*(nodes+1)), maxAnnexes
	}
	if v.Encryption == WireGuard {
		most = maxWireGuardNodes
	}
	switch {
	case nodes > most:
		v.at.name.Errorf("vpn %q has %d nodes, but the most is %d; split it", v.Name, nodes, most)
	case len(v.links) > maxVirtualLinks:
		v.at.name.Errorf("vpn %q has %d virtual links, but the most is %d; split it", v.Name, len(v.links), maxVirtualLinks)
	case v.transit.IsValid() && size(v.transit) < needed:
		cmp.Or(v.at.transit, v.at.name).Errorf(`transit %v is too small for the nodes and virtual links of vpn %q; make "transit" a /%d or a shorter prefix`,
			v.transit, v.Name, 32-bits.Len(uint(needed-1)))
	default:
		return v.transit.IsValid()
	}
	return false
}

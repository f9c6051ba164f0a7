package device

import (
	"net"
	"net/netip"
	"slices"

	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/kernel"
)

// difference returns what turns have into want, or nil if nothing is needed.
func difference(have State, want Config) (*wgtypes.Config, error) {
	var c wgtypes.Config
	if want.PrivateKey != (Key{}) && want.PrivateKey.PublicKey() != have.PublicKey {
		c.PrivateKey = &want.PrivateKey
	} else if have.PublicKey == (Key{}) {
		key, err := wgtypes.GeneratePrivateKey()
		if err != nil {
			return nil, err
		}
		c.PrivateKey = &key
	}
	if want.Port != 0 && want.Port != have.Port {
		c.ListenPort = new(int(want.Port))
	}
	if want.Mark != have.Mark {
		c.FirewallMark = new(int(want.Mark))
	}

	stale := make(map[Key]Peer, len(have.Peers))
	for _, p := range have.Peers {
		stale[p.PublicKey] = p
	}
	for _, p := range want.Peers {
		old, isKnown := stale[p.PublicKey]
		delete(stale, p.PublicKey)
		if change, differs := peerDifference(old, p); differs || !isKnown {
			c.Peers = append(c.Peers, change)
		}
	}
	for key := range stale {
		c.Peers = append(c.Peers, wgtypes.PeerConfig{PublicKey: key, Remove: true})
	}
	if c.PrivateKey == nil && c.ListenPort == nil && c.FirewallMark == nil && c.Peers == nil {
		return nil, nil
	}
	return &c, nil
}

func peerDifference(have, want Peer) (c wgtypes.PeerConfig, differs bool) {
	c.PublicKey = want.PublicKey
	if have.PresharedKey != want.PresharedKey {
		c.PresharedKey, differs = &want.PresharedKey, true
	}
	if want.Endpoint.IsValid() && have.Endpoint != want.Endpoint {
		c.Endpoint, differs = net.UDPAddrFromAddrPort(want.Endpoint), true
	}
	if have.Keepalive != want.Keepalive {
		c.PersistentKeepaliveInterval, differs = &want.Keepalive, true
	}
	if allowed := inOrder(want.AllowedIPs); !slices.Equal(inOrder(have.AllowedIPs), allowed) {
		c.ReplaceAllowedIPs, differs = true, true
		for _, p := range allowed {
			c.AllowedIPs = append(c.AllowedIPs, *kernel.IPNet(p))
		}
	}
	return c, differs
}

func inOrder(prefixes []netip.Prefix) (sorted []netip.Prefix) {
	for _, p := range prefixes {
		sorted = append(sorted, p.Masked())
	}
	slices.SortFunc(sorted, netip.Prefix.Compare)
	return slices.Compact(sorted)
}

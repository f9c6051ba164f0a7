package qos

import (
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/classify"
	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// classifySegment has a segment's packets find their leaves. It writes the tags of
// those too whose class is only on other virtual links.
func (s *Shaper) classifySegment(device int, d *division, changed func(string, ...any)) error {
	action := hook.Classify(d.leaf(""))
	if rules := class.Rules(d.VPN, d.VirtualLink, d.tree); rules != nil || d.VPN.Encryption != vpn.Unencrypted && len(s.added(d.VPN)[d.From]) > 0 {
		action = classify.Segment(rules, d.leaf)
	}
	differed, err := hook.Set(s.tc, device, hook.Egress, action)
	if differed {
		changed("the classifier of %s", d.Device)
	}
	return err
}

// classifyTunnel has a tunnel's packets find their SAs. WireGuard's tunnels have a classifier of their own.
func (s *Shaper) classifyTunnel(device int, n *layout.Node, t layout.Tunnel, hooked bool, changed func(string, ...any)) (err error) {
	if n.VPN.Encryption == vpn.WireGuard {
		return nil
	}
	differed := hooked
	if rules := class.TunnelRules(n.VPN, s.added(n.VPN)[n.Name], t.Peer.Loopback); rules != nil {
		differed, err = hook.Set(s.tc, device, hook.Egress, classify.Tunnel(rules))
	} else if hooked {
		err = hook.Clear(s.tc, device)
	}
	if differed {
		changed("the classifier of %s", t.Device)
	}
	return err
}

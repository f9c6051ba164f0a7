package vrf

import (
	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
)

// lineDevices returns the lines of l's impaired ends, and for each of those ends the
// redirect by which its segments reach it. Package qos gives them their netem.
func lineDevices(l *layout.Layout) (devices []device, detours map[string]*redirect) {
	detours = make(map[string]*redirect)
	for _, n := range l.Nodes {
		for _, e := range n.Ends {
			line, ok := e.Line()
			if !ok {
				continue
			}
			detours[e.Device] = &redirect{from: hook.Ingress, device: line.Gate, to: hook.Egress}
			devices = append(devices, device{
				name: line.Gate, alias: alias("%s/%s line from %s", n.VPN.Name, n.Name, e.Peer), group: groupMember,
				mtu: n.VPN.MTU, mac: layout.MAC(e.Address.Addr()), // as a segment has
				redirect: &redirect{from: hook.Ingress, device: e.Device, to: hook.Ingress},
				kind:     gateKind{vethKind{line.Queue}},
			}, device{
				name: line.Queue, alias: alias("%s/%s delay from %s", n.VPN.Name, n.Name, e.Peer), group: groupMember,
				mtu: n.VPN.MTU, mac: layout.MAC(e.PeerAddress),
				redirect: &redirect{from: hook.Ingress, device: line.Queue, to: hook.Egress},
				kind:     vethKind{line.Gate},
			})
		}
	}
	return devices, detours
}

// A gateKind splits the batches that it sends.
type gateKind struct{ vethKind }

func (k gateKind) build(attrs netlink.LinkAttrs, _ int) netlink.Link {
	attrs.GSOMaxSegs = 1
	return k.vethKind.build(attrs, 0)
}

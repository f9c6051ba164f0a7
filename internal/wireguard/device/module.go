package device

import (
	"net/netip"

	"golang.zx2c4.com/wireguard/wgctrl"
	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/kernel"
)

// A module is a device of the kernel's.
type module struct {
	client *wgctrl.Client
	name   string
}

func (m module) configure(c wgtypes.Config) error { return m.client.ConfigureDevice(m.name, c) }

func (m module) read() (State, error) {
	d, err := m.client.Device(m.name)
	if err != nil {
		return State{}, err
	}
	s := State{InKernel: true, PublicKey: d.PublicKey, Port: uint16(d.ListenPort), Mark: uint32(d.FirewallMark)}
	for _, p := range d.Peers {
		peer := Peer{
			PublicKey: p.PublicKey, PresharedKey: p.PresharedKey, Keepalive: p.PersistentKeepaliveInterval,
			Handshake: p.LastHandshakeTime, Received: p.ReceiveBytes, Sent: p.TransmitBytes,
		}
		if p.Endpoint != nil {
			peer.Endpoint = netip.AddrPortFrom(kernel.Addr(p.Endpoint.IP), uint16(p.Endpoint.Port))
		}
		for _, a := range p.AllowedIPs {
			bits, _ := a.Mask.Size()
			peer.AllowedIPs = append(peer.AllowedIPs, netip.PrefixFrom(kernel.Addr(a.IP), bits))
		}
		s.Peers = append(s.Peers, peer)
	}
	return s, nil
}

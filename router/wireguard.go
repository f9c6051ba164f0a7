package router

import (
	"context"
	"crypto/tls"
	"fmt"

	"github.com/vns-router/vns/internal/wireguard"
	"github.com/vns-router/vns/vpn"
)

// A keeper has the tunnels of one kind of encryption.
type keeper interface {
	Keyed(v *vpn.VPN, node, peer string) (bool, error)
	Unkeyed(v *vpn.VPN, node, peer string) uint64
}

func (d *daemon) keeperOf(e vpn.Encryption) keeper {
	if e == vpn.WireGuard {
		return d.wireguard
	}
	return d.keys
}

func (d *daemon) dialForWireGuard(ctx context.Context, to vpn.Router) (*tls.Conn, error) {
	conn, err := d.dialKeyPort(ctx, to, wireguard.Protocol)
	if err == nil && conn.ConnectionState().NegotiatedProtocol != wireguard.Protocol {
		_ = conn.Close()
		return nil, fmt.Errorf("router %s runs a release without WireGuard; upgrade it", to.Name)
	}
	return conn, err
}

package device

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"
)

// wireguard-go is configured in text: https://www.wireguard.com/xplatform/. wgctrl speaks
// that only over a socket in /var/run, which all network namespaces would share.

func formatUAPI(c wgtypes.Config) string {
	var b strings.Builder
	line := func(format string, value any) { _, _ = fmt.Fprintf(&b, format+"\n", value) }
	if c.PrivateKey != nil {
		line("private_key=%x", c.PrivateKey[:])
	}
	if c.FirewallMark != nil {
		line("fwmark=%d", uint32(*c.FirewallMark))
	}
	if c.ListenPort != nil {
		line("listen_port=%d", *c.ListenPort)
	}
	for _, p := range c.Peers {
		line("public_key=%x", p.PublicKey[:])
		if p.Remove {
			line("remove=%t", true)
		}
		if p.PresharedKey != nil {
			line("preshared_key=%x", p.PresharedKey[:])
		}
		if p.Endpoint != nil {
			line("endpoint=%s", p.Endpoint)
		}
		if p.PersistentKeepaliveInterval != nil {
			line("persistent_keepalive_interval=%d", int(p.PersistentKeepaliveInterval.Seconds()))
		}
		if p.ReplaceAllowedIPs {
			line("replace_allowed_ips=%t", true)
		}
		for _, a := range p.AllowedIPs {
			line("allowed_ip=%s", &a)
		}
	}
	return b.String()
}

// parseUAPI never quotes the text, which has keys.
func parseUAPI(text string) (s State, err error) {
	peer := new(Peer)
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		number, _ := strconv.ParseInt(value, 10, 64)
		var key Key
		if raw, err := hex.DecodeString(value); err == nil {
			copy(key[:], raw)
		}
		switch name {
		case "private_key":
			s.PublicKey = key.PublicKey()
		case "listen_port":
			s.Port = uint16(number)
		case "fwmark":
			s.Mark = uint32(number)
		case "public_key":
			s.Peers = append(s.Peers, Peer{PublicKey: key})
			peer = &s.Peers[len(s.Peers)-1]
		case "preshared_key":
			peer.PresharedKey = key
		case "endpoint":
			peer.Endpoint, err = netip.ParseAddrPort(value)
		case "persistent_keepalive_interval":
			peer.Keepalive = time.Duration(number) * time.Second
		case "last_handshake_time_sec":
			if number != 0 {
				peer.Handshake = time.Unix(number, 0)
			}
		case "rx_bytes":
			peer.Received = number
		case "tx_bytes":
			peer.Sent = number
		case "allowed_ip":
			var p netip.Prefix
			p, err = netip.ParsePrefix(value)
			peer.AllowedIPs = append(peer.AllowedIPs, p)
		}
		if err != nil {
			return State{}, fmt.Errorf("wireguard-go gave a bad %s", name)
		}
	}
	return s, nil
}

package api

import (
	"crypto/ecdh"
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
)

// The states that only a [Peer] has.
const (
	PeerReady     = "ready"
	PeerStale     = "stale"
	PeerGone      = "gone"
	PeerMoved     = "moved"
	PeerDisplaced = "displaced"
)

// keepalive, in seconds, holds the way through a NAT open, so that sites can call the user.
const keepalive = 25

var hostName = regexp.MustCompile(`^(?i)([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{0,62}[a-z][a-z0-9_-]{0,62}\.?$`)

// CheckEndpoint refuses what is not a host's name or address.
func CheckEndpoint(host string) error {
	if a, err := netip.ParseAddr(host); err == nil && a.Zone() == "" || len(host) <= 253 && hostName.MatchString(host) {
		return nil
	}
	return fmt.Errorf("the endpoint %.80q is no host; give a name or an address, without a port", host)
}

// ParsePublicKey returns a key as wg writes it. Its errors don't quote what may be a private one.
func ParsePublicKey(text string) (string, error) {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
	key, wrongSize := ecdh.X25519().NewPublicKey(raw)
	if err != nil || wrongSize != nil {
		return "", errors.New("the public key is not 32 bytes in base64; give what `wg pubkey` prints")
	}
	own, err := ecdh.X25519().GenerateKey(nil)
	if err != nil {
		return "", err
	}
	if _, err := own.ECDH(key); err != nil {
		return "", errors.New("no private key has that public key; give what `wg pubkey` prints")
	}
	return base64.StdEncoding.EncodeToString(raw), nil
}

// WGQuick returns the user's file. Without a private key, it shows where that goes.
func (r *AddPeerResponse) WGQuick(privateKey string) string {
	keyLine := "PrivateKey = " + privateKey
	if privateKey == "" {
		keyLine = "# PrivateKey = the one that goes with " + r.Peer.GetPublicKey()
	}
	var addresses []string
	for _, a := range r.Peer.GetAddresses() {
		if strings.Contains(a, ":") {
			addresses = append(addresses, a+"/128")
		} else {
			addresses = append(addresses, a+"/32")
		}
	}
	return fmt.Sprintf(`[Interface]
%s
Address = %s
MTU = %d

[Peer]
PublicKey = %s
Endpoint = %s
AllowedIPs = %s
PersistentKeepalive = %d
`, keyLine, strings.Join(addresses, ", "), r.Mtu, r.NodeKey, r.Endpoint, strings.Join(r.AllowedIps, ", "), keepalive)
}

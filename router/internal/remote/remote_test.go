package remote

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

func TestKeysOfFormat1(t *testing.T) {
	s, err := loadSecret("testdata/secret-1.json")
	key, _ := s.keyOf("acme", "west")
	if got := key.PublicKey().String(); err != nil || got != "w+Sh12jBKJLGnQ1HKg404H3y8VY1zjrnYfCmuqHrsBQ=" {
		t.Errorf("every user's file would be stale: got %s, %v", got, err)
	}
}

func TestSecretIsMadeOnceAndKeptClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "remote.json")
	keys := make(map[string]bool)
	for range 2 {
		s, err := loadSecret(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, names := range [][2]string{{"a", "bc"}, {"ab", "c"}, {"a", "c"}} {
			key, _ := s.keyOf(names[0], names[1])
			keys[key.String()] = true
		}
	}
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 || len(keys) != 3 {
		t.Errorf("got %d keys, and the file %v, %v", len(keys), info, err)
	}
}

func TestUsersThatThePlanHasNoPlaceForArePassedOver(t *testing.T) {
	l := layout.Of(&vpn.Plan{Router: "r", Network: vpn.Network{VPNs: []vpn.VPN{{
		Name: "acme", ID: 1, Encryption: vpn.IPsec, MTU: 1450, RemoteUsers: &vpn.RemoteUsers{Nodes: []string{"a", "b"}},
		Nodes: []vpn.Node{{Name: "a", Router: "r", Number: 1}, {Name: "b", Router: "r", Number: 2}, {Name: "core", Router: "r", Number: 3}},
	}}}})
	user := func(i byte) []signal.RemoteUser {
		return []signal.RemoteUser{{Addresses: []netip.Addr{netip.AddrFrom4([4]byte{10, 0, 0, i}), netip.MustParseAddr("fd00::1")}}}
	}
	entrances, routes := layOut(l, &signal.RemoteUsers{All: []signal.Entrance{
		{VPN: "acme", Node: "a", Port: 51820, Users: user(1)},
		{VPN: "acme", Node: "gone", Port: 51821, Users: user(2)},
		{VPN: "globex", Node: "b", Port: 51822, Users: user(3)},
	}})
	if c := entrances["vp1-1u"].config; len(entrances) != 1 || c.Master != "va1-1" || fmt.Sprint(c.Peers[0].AllowedIPs) != "[10.0.0.1/32]" {
		t.Errorf("got %v", entrances)
	}
	if got, want := fmt.Sprint(routes), "map[65538:[{10.0.0.1/32 a vp1-1u invalid IP}] 65540:[{10.0.0.1/32 a  invalid IP}]]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

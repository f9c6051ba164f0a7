package device

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.zx2c4.com/wireguard/conn/bindtest"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun/tuntest"
	"pgregory.net/rapid"
)

func drawConfig(t *rapid.T) Config {
	c := Config{PrivateKey: Key{8, rapid.ByteRange(1, 2).Draw(t, "key")}, Mark: rapid.Uint32().Draw(t, "mark")}
	for _, n := range rapid.SliceOfDistinct(rapid.ByteRange(1, 4), rapid.ID).Draw(t, "peers") {
		p := Peer{PublicKey: Key{9, n}, PresharedKey: Key{rapid.ByteRange(0, 1).Draw(t, "secret")}, Keepalive: time.Duration(rapid.IntRange(0, 1).Draw(t, "keepalive")) * time.Minute}
		for _, a := range []netip.Addr{netip.AddrFrom4([4]byte{10, n}), netip.AddrFrom16([16]byte{0xfd, n})} {
			if rapid.Bool().Draw(t, "allowed") {
				p.AllowedIPs = append(p.AllowedIPs, netip.PrefixFrom(a, rapid.IntRange(16, 32).Draw(t, "bits")))
			}
		}
		c.Peers = append(c.Peers, p)
	}
	return c
}

func TestDifferenceLeadsFromAnyConfigToAny(t *testing.T) {
	u := &userspace{device: device.NewDevice(tuntest.NewChannelTUN().TUN(), bindtest.NewChannelBinds()[0], device.NewLogger(device.LogLevelSilent, ""))}
	defer u.device.Close()
	rapid.Check(t, func(t *rapid.T) {
		want := drawConfig(t)
		for round := range 2 {
			have, err := u.read()
			if err != nil {
				t.Fatal(err)
			}
			change, err := difference(have, want)
			if err != nil || round == 1 && (change != nil || len(have.Peers) != len(want.Peers)) {
				t.Fatalf("it still differs: %+v, %v", have, err)
			}
			if change != nil {
				if err := u.configure(*change); err != nil {
					t.Fatal(err)
				}
			}
		}
	})
}

func FuzzParseUAPI(f *testing.F) {
	f.Add("listen_port=1\npublic_key=00ff\nendpoint=192.0.2.1:5\nallowed_ip=::/0\n")
	f.Add("allowed_ip=10.0.0.0/8\nendpoint=secret\n")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parseUAPI(text); err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("the error quotes the text: %v", err)
		}
	})
}

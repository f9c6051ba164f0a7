//go:build kernel

package vrf

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"

	"github.com/vns-router/vns/internal/kerneltest"
)

func TestMembersFindTheirVPNsAndTheRestIsTheProviders(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	lan := r.host("eth2", "10.1.1.10/24", "10.1.1.130/24", "10.1.1.200/24", "10.1.1.77/24", "fd00:1::10/64", "fd00:1::1:10/64", "via 10.1.1.1", "via fd00:1::1")
	red := r.host("eth3", "10.2.1.2/24", "10.3.1.2/24", "fd00:2::2/64", "via 10.2.1.1", "via fd00:2::1")
	blue := r.host("eth4", "10.2.1.2/24", "10.4.1.2/24", "fd00:2::2/64", "via 10.2.1.1", "via fd00:2::1")
	provider := r.host("eth5", "10.2.1.2/24", "via 10.2.1.1")
	r.Run(batch("ip", "address add 10.1.1.254/24 dev eth2", "address add 10.2.1.1/24 dev eth5", "link set eth5 up") + "echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter")
	p := plan(t, vpns, `vpns:
  red:
    sites:
      lan: {at: west, port: eth2, addresses: [10.1.1.1/24, "fd00:1::1/64"], members: [10.1.1.0/26, "fd00:1::/112"]}
      far: {at: west, port: eth3, addresses: [10.2.1.1/24, 10.3.1.1/24, "fd00:2::1/64"]}
      both: {at: west, port: eth2, addresses: 10.1.1.253/24, members: 10.1.1.200, destinations: 10.3.0.0/16}
  blue:
    sites:
      lan: {at: west, port: eth2, addresses: [10.1.1.1/24, "fd00:1::1/64"], members: [10.1.1.128/25, "fd00:1::1:0/112"], destinations: [10.2.0.0/16, 10.4.0.0/16, "::/0"]}
      far: {at: west, port: eth4, addresses: [10.2.1.1/24, 10.4.1.1/24, "fd00:2::1/64"]}
`)
	r.apply(p)
	answer(t, red, "red", "10.2.1.2:7", "10.3.1.2:7", "[fd00:2::2]:7")
	answer(t, blue, "blue", "10.2.1.2:7", "10.4.1.2:7", "[fd00:2::2]:7")
	answer(t, provider, "provider", ":7")
	answer(t, r.NS, "router", "192.0.2.1:7", "192.0.2.1:3784")

	call(t, lan, "10.1.1.10:0", "10.2.1.2:7").hears("red saw 10.1.1.10")
	call(t, lan, "10.1.1.130:0", "10.2.1.2:7").hears("blue saw 10.1.1.130")
	call(t, lan, "[fd00:1::10]:0", "[fd00:2::2]:7").hears("red saw fd00:1::10")
	call(t, lan, "[fd00:1::1:10]:0", "[fd00:2::2]:7").hears("blue saw fd00:1::1:10")
	call(t, lan, "10.1.1.200:0", "10.3.1.2:7").hears("red saw 10.1.1.200")
	call(t, lan, "10.1.1.200:0", "10.4.1.2:7").hears("blue saw 10.1.1.200")
	call(t, lan, "10.1.1.77:0", "10.2.1.2:7").hears("provider saw 10.1.1.77")
	call(t, lan, "10.1.1.77:0", "192.0.2.1:7").hears("router saw 10.1.1.77")
	call(t, lan, "10.1.1.77:0", "192.0.2.1:3784").hearsNothing()
	call(t, lan, "10.1.1.10:0", "10.4.1.2:7").hearsNothing()
	call(t, lan, "10.1.1.130:0", "10.3.1.2:7").hearsNothing()
	r.ChangesNothing("the same again", func() { r.apply(p) })

	// A host that has learned its gateway from a VPN that goes is not cut off.
	lan.Run("ip neighbour replace 10.1.1.1 dev eth0 lladdr " + r.Run(fmt.Sprintf("cat /sys/class/net/vp%d-1s/address", p.VPNs[0].ID)))
	p.VPNs = p.VPNs[1:]
	r.apply(p)
	call(t, lan, "10.1.1.10:0", "10.2.1.2:7").hears("red saw 10.1.1.10")

	// "Fragmentation needed" with an MTU of 600, about a ping to the far end of a link, and then to another.
	for _, about := range []byte{2, 3} {
		message, _ := (&icmp.Message{Type: ipv4.ICMPTypeDestinationUnreachable, Code: 4, Body: &icmp.RawBody{
			Data: []byte{0, 0, 2, 88, 0x45, 0, 5, 0, 0, 0, 0x40, 0, 64, 1, 0, 0, 198, 51, 100, 1, 198, 51, 100, about, 0, 0, 0, 0, 0, 0, 0, 0},
		}}).Marshal(nil)
		lan.Do(func() {
			conn, err := (&net.Dialer{LocalAddr: &net.IPAddr{IP: net.IPv4(10, 1, 1, 77)}}).Dial("ip4:icmp", "198.51.100.1")
			if err == nil {
				defer conn.Close()
				_, err = conn.Write(message)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
	}
	kerneltest.Eventually(t, "the second to be believed", func() bool { return strings.Contains(r.Run("ip route get 198.51.100.3"), "mtu 600") })
	if route := r.Run("ip route get 198.51.100.2"); strings.Contains(route, "mtu") {
		t.Errorf("a host has lowered a link's MTU: %s", route)
	}

	r.apply(plan(t, noVPNs...))
	call(t, lan, "10.1.1.10:0", "10.1.1.254:7").hearsNothing()
	wantText(t, r.Run("ip -o address show up dev eth2; ip -o link show eth2"), "10.1.1.254/24", "group default")
}

func TestVLANsKeepTheirOwnAndOnlyOwnedSourcesPass(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	trunk := r.plug("eth2", slices.Concat(
		[]string{"link add link eth0 name red up type vlan id 100"}, configure("red", "10.1.1.2/24", "10.8.0.1/32", "10.66.0.1/32", "10.2.1.9/32", "via 10.1.1.1"),
		configure("eth0", "203.0.113.9/24"), []string{"route add 192.0.2.1 dev eth0"})...)
	red := r.host("eth3", "10.2.1.2/24", "10.77.0.1/32", "10.8.0.2/32", "via 10.2.1.1")
	r.apply(plan(t, vpns, `vpns:
  red:
    sites:
      near: {at: west, port: eth2, vlan: 100, addresses: 10.1.1.1/24, routes: {10.8.0.0/16: 10.1.1.2}}
      far: {at: west, port: eth3, addresses: 10.2.1.1/24, routes: {0.0.0.0/0: 10.2.1.2}}
  blue:
    sites:
      near: {at: west, port: eth2, vlan: 200, addresses: 10.1.1.1/24}
`))
	// One way is enough to do harm, so these count what arrives.
	for _, host := range []interface{ Run(string) string }{red, trunk, r} {
		host.Run(`nft 'add table ip seen; add set ip seen from {type ipv4_addr; flags dynamic;}; add chain ip seen in {type filter hook input priority 10;}
			add rule ip seen in udp dport 7 add @from {ip saddr}'`)
	}
	answer(t, red, "red", "10.2.1.2:7")
	answer(t, trunk, "trunk", "10.1.1.2:7")
	call(t, trunk, "10.1.1.2:0", "10.2.1.2:7").hears("red saw 10.1.1.2")
	call(t, trunk, "10.66.0.1:0", "10.2.1.2:7").hearsNothing()
	call(t, trunk, "10.2.1.9:0", "10.2.1.2:7").hearsNothing()
	call(t, trunk, "10.8.0.1:0", "10.2.1.2:7").hears("red saw 10.8.0.1")
	call(t, red, "10.8.0.2:0", "10.1.1.2:7").hearsNothing()
	call(t, red, "10.77.0.1:0", "10.1.1.2:7").hears("trunk saw 10.77.0.1")
	call(t, trunk, "203.0.113.9:0", "192.0.2.1:7").hearsNothing()

	const seen = "nft list set ip seen from | grep -o '[0-9.]\\{7,\\}' | sort | xargs"
	for _, c := range [][2]string{{red.Run(seen), "10.1.1.2 10.8.0.1\n"}, {trunk.Run(seen), "10.77.0.1\n"}, {r.Run(seen), "\n"}} {
		if c[0] != c[1] {
			t.Errorf("packets came from %q, want %q", c[0], c[1])
		}
	}

	r.Run("ip address add 192.0.2.1/32 dev eth2")
	_, err := r.Check(plan(t, "port: eth2,", "port: eth2, vlan: 5,"))
	wantError(t, err, "port eth2: it has the router's address 192.0.2.1")
	r.Run("ip address del 192.0.2.1/32 dev eth2")

	// A link of the provider's may lie on a VLAN of the same port.
	r.Run("ip link add link eth2 name backbone up type vlan id 9")
	r.apply(plan(t, noVPNs...))
	wantText(t, r.Run("ip -o link show up"), "backbone@eth2", " eth2@")
}

//go:build kernel

package vrf

import (
	"net"
	"strconv"
	"strings"
	"testing"
)

const twoExits = `vpns:
  red:
    id: 1
    sites: {s: {at: west, port: eth2, addresses: [10.1.1.1/24, "fd00:1::1/64", 198.51.101.1/24, 169.254.0.1/30]}, unplugged: {at: west, port: eth9, addresses: 10.7.0.1/24}}
    internet:
      <<: &uplink {at: west, port: eth4, addresses: [203.0.113.2/24, "2001:db8::2/64"], gateway: [203.0.113.1, "2001:db8::1"]}
      forwards: [{protocol: udp, port: 1007, to: "10.1.1.2:7"}, {protocol: udp, port: 1007, to: "[fd00:1::2]:7"}]
      bgp: {as: 1, local_as: 2, block: 198.51.101.0/24}
  blue:
    id: 2
    encryption: none
    sites: {s: {at: west, port: eth3, addresses: [10.1.1.1/24, "fd00:1::1/64", 198.51.101.1/24]}}
    internet: {<<: *uplink, forwards: [{protocol: udp, port: 2007, to: "10.1.1.2:7"}]}
`

func TestEqualFlowsOfTwoVPNsGetTheirOwnAnswers(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	private := []string{"10.1.1.2/24", "198.51.101.2/24", "fd00:1::2/64", "via 10.1.1.1", "via fd00:1::1"}
	red, blue := r.host("eth2", private...), r.host("eth3", private...)
	world := r.host("eth4", "203.0.113.1/24", "2001:db8::1/64", "192.0.2.99/32", "192.0.2.3/32", "10.7.0.2/32", "via 203.0.113.2")
	r.Run("echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter") // as most distributions have it
	p := plan(t, vpns, twoExits)
	r.apply(p)
	answer(t, world, "world", "192.0.2.99:7", "[2001:db8::1]:7", "192.0.2.99:3784", "192.0.2.3:3784")
	answer(t, red, "red", "10.1.1.2:7", "198.51.101.2:7", "[fd00:1::2]:7")
	answer(t, blue, "blue", "10.1.1.2:7", "198.51.101.2:7")

	for from, to := range map[string][2]string{"10.1.1.2:5000": {"192.0.2.99:7", "203.0.113.2"}, "[fd00:1::2]:5000": {"[2001:db8::1]:7", "2001:db8::2"}} {
		a, b := call(t, red, from, to[0]), call(t, blue, from, to[0])
		for _, c := range []caller{a, b, a, b} {
			c.hears("world saw " + to[1])
			c.text += strings.Repeat(".", 4000) // in fragments
		}
	}
	wantText(t, r.Run("conntrack -L"), "zone-orig=1", "zone-orig=2")

	call(t, red, "198.51.101.2:0", "192.0.2.99:7").hears("world saw 198.51.101.2")
	call(t, blue, "198.51.101.2:0", "192.0.2.99:7").hears("world saw 203.0.113.2")
	call(t, world, "192.0.2.99:0", "198.51.101.2:7").hears("red saw 192.0.2.99")
	call(t, world, "192.0.2.99:0", "10.1.1.2:7").hearsNothing()
	call(t, red, "10.1.1.2:0", "192.0.2.99:3784").hears("world saw 203.0.113.2")
	call(t, red, "10.1.1.2:0", "192.0.2.3:3784").hearsNothing() // another router's BFD
	wantText(t, red.Run("ping -c1 -W9 -t2 192.0.2.99; ping -c1 -W9 -t2 2001:db8::1"), "from 192.0.2.99", "from 2001:db8::1")
	wantText(t, red.Run("ping -c1 -w9 10.7.0.2 || :"), "Destination Host Unreachable") // and not sent to the gateway
	wantText(t, world.Run("ping -c1 -W9 203.0.113.2"), "1 received")

	// Neither may pose as the router to its BGP neighbour, or take over the other's forward.
	for _, port := range []string{":179", ":180"} {
		world.Do(func() {
			l, err := net.Listen("tcp4", port)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = l.Close() })
		})
	}
	wantText(t, blue.Run("nc -zw9 203.0.113.1 180; nc -zw1 203.0.113.1 179 || echo dropped"), "dropped")
	call(t, blue, "10.1.1.2:1007", "192.0.2.99:7").hears("world saw 203.0.113.2")
	call(t, blue, "10.1.1.2:2007", "192.0.2.99:7").hears("world saw 203.0.113.2")
	if ports := r.Run("conntrack -L -p udp | grep -o 'sport=7 dport=[12]007' || :"); strings.Contains(ports, "=1007") || !strings.Contains(ports, "=2007") {
		t.Errorf("blue must keep the port of its own forward, and not get red's:\n%s", ports)
	}

	call(t, world, "[2001:db8::1]:0", "[2001:db8::2]:1007").hears("red saw 2001:db8::1")
	call(t, world, "192.0.2.99:0", "203.0.113.2:1007").hears("red saw 192.0.2.99")
	open := call(t, world, "192.0.2.99:0", "203.0.113.2:2007").hears("blue saw 192.0.2.99")
	r.ChangesNothing("the same again", func() { r.apply(p) })
	r.apply(plan(t, vpns, twoExits, "port: 2007", "port: 2008"))
	call(t, world, "192.0.2.99:0", "203.0.113.2:2008").hears("blue saw 192.0.2.99")
	open.hearsNothing()

	r.Run("nft delete table inet vns_nat")
	call(t, red, "198.51.101.2:0", "192.0.2.99:7").hearsNothing()
}

func TestImportsShareOnlyWhatBothDeclare(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	red := r.host("eth2", "10.1.1.2/24", "10.1.1.200/24", "fd00:1::2/64", "via 10.1.1.1", "via fd00:1::1")
	blue := r.host("eth3", "10.9.0.2/24", "10.9.0.200/24", "fd00:9::2/64", "via 10.9.0.1", "via fd00:9::1")
	r.apply(plan(t, vpns, `vpns:
  red:
    sites: {s: {at: west, port: eth2, addresses: [10.1.1.1/24, "fd00:1::1/64"]}}
    imports: {blue: [10.9.0.0/25, "fd00:9::/64"]}
  blue:
    encryption: none
    sites: {s: {at: west, port: eth3, addresses: [10.9.0.1/24, "fd00:9::1/64"]}}
    imports: {red: [10.1.1.0/25, "fd00:1::/64"]}
`))
	answer(t, blue, "blue", "10.9.0.2:7", "10.9.0.200:7", "[fd00:9::2]:7")
	call(t, red, "10.1.1.2:0", "10.9.0.2:7").hears("blue saw 10.1.1.2")
	call(t, red, "[fd00:1::2]:0", "[fd00:9::2]:7").hears("blue saw fd00:1::2")
	const received = "grep ^Udp: /proc/net/snmp | tail -n 1"
	before := blue.Run(received)
	call(t, red, "10.1.1.2:0", "10.9.0.200:7").hearsNothing()
	call(t, red, "10.1.1.200:0", "10.9.0.2:7").hearsNothing()
	if after := blue.Run(received); after != before {
		t.Errorf("packets arrived that are not shared:\n%s%s", before, after)
	}
}

func TestOneVPNCannotFillTheTableOfConnections(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	red, blue := r.host("eth2", "10.1.1.2/24", "via 10.1.1.1"), r.host("eth3", "10.1.1.2/24", "via 10.1.1.1")
	world := r.host("eth4", "203.0.113.1/24")
	r.apply(plan(t, vpns, twoExits))
	r.Run("echo 900 >/proc/sys/net/netfilter/nf_conntrack_udp_timeout")
	answer(t, world, "world", ":7")
	answer(t, red, "red", ":7")
	call(t, red, "10.1.1.2:0", "203.0.113.1:7").hears("world saw 203.0.113.2")

	red.Do(func() {
		conn, err := net.ListenUDP("udp4", nil)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		for port := range 36000 {
			_, _ = conn.WriteToUDP(nil, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 99), Port: 10000 + port})
		}
	})
	call(t, blue, "10.1.1.2:0", "203.0.113.1:7").hears("world saw 203.0.113.2")
	call(t, world, "203.0.113.1:0", "203.0.113.2:1007").hears("red saw 203.0.113.1")
	if count, _ := strconv.Atoi(strings.TrimSpace(r.Run("conntrack -C"))); count < 27000 || count > buckets*perBucket+2 {
		t.Errorf("%d connections are tracked, want from 27,000 to %d", count, buckets*perBucket+2)
	}
}

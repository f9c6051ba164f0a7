//go:build kernel

package ipsec

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestIPv6JoinsARunningTunnel(t *testing.T) {
	t.Parallel()
	const id, class = "id: 10", "id: 10\n    classes: {voice: {match: {port: 5004}, rate: 100kbit}}"
	old := plans(t, id, class)
	dual := plans(t, id, class, "10.1.1.1/24", "10.1.1.1/24, '2001:db8:1::1/64'", "10.2.1.1/24", "10.2.1.1/24, '2001:db8:2::1/64'")
	g := newRig(t, dual)
	apply := func(plans map[string]*vpn.Plan) {
		g.west.check(g.west.Apply(plans["west"]))
		g.east.check(g.east.Apply(plans["east"]))
	}
	policies6 := func() int { return strings.Count(g.west.sh("ip xfrm policy"), "src ::/0") }
	for i, name := range []string{"a", "b"} {
		g.hosts[name].Run(fmt.Sprintf("ip address add 2001:db8:%d::2/64 dev eth0 nodad; ip route add default via 2001:db8:%[1]d::1", i+1))
	}
	apply(old)

	// These are SAs as the release before IPv6 made them.
	for i, r := range []*router{g.west, g.east} {
		var script string
		for _, tunnel := range r.tunnels {
			for _, s := range []*sa{{spi: uint32(1000 + i)}, {inbound: true, spi: uint32(1001 - i)}} {
				x := tunnel.state(s)
				script += fmt.Sprintf("ip xfrm state add src %v dst %v proto esp spi %d reqid %d mode tunnel if_id %d mark %d mask 0xffffffff aead 'rfc4106(gcm(aes))' 0x%040d 128\n",
					x.Src, x.Dst, x.Spi, x.Reqid, x.Ifid, x.Mark.Value, x.Spi)
			}
			r.sh(script)
			r.check(r.sendWith(tunnel, []*sa{{spi: uint32(1000 + i)}}))
		}
		r.open()
	}
	apply(old)
	g.carries()
	if keyed, _ := g.west.Keyed(&old["west"].VPNs[0], "a", "b"); !keyed || policies6() != 0 {
		t.Fatalf("with IPv4 alone: keyed %v, and %d IPv6 policies", keyed, policies6())
	}

	g.ab.LosesNothing(func() {
		apply(dual)
		if keyed, _ := g.west.Keyed(&dual["west"].VPNs[0], "a", "b"); keyed {
			t.Error("it claims to carry IPv6 with the old SAs")
		}
		g.west.check(g.west.agree(fromA))
		g.answering.Wait()
	})
	ping := func() {
		kerneltest.Eventually(t, "IPv6 to cross", func() bool { _, err := g.hosts["a"].Try("ping -c1 -W1 2001:db8:2::2"); return err == nil })
	}
	ping()

	// With a class's mark, IPv6 takes that class's SA.
	g.west.sh(fmt.Sprintf("nft 'add table ip6 t; add chain ip6 t c { type filter hook forward priority 0; }; add rule ip6 t c oifname %s meta mark set %d'",
		layout.Of(dual["west"]).Nodes[0].Tunnels[0].Device, layout.TagMarks|1))
	ping()
	states := must(g.west.nl.XfrmStateList(0))
	if used := slices.DeleteFunc(states, func(x netlink.XfrmState) bool { return tagOf(x.Mark) != 1 || x.Statistics.Packets == 0 }); len(used) != 1 {
		t.Errorf("%d SAs of the class have been used", len(used))
	}

	g.west.ChangesNothing("a new Keeper", func() {
		g.west.open()
		apply(dual)
		if batches, _ := g.west.plan(time.Now().Add(time.Second)); len(batches) != 0 {
			t.Error("it wants new keys")
		}
	})
	g.west.sh("ip -6 xfrm policy deleteall")
	apply(dual)
	g.west.run()
	ping()
	if apply(old); policies6() != 0 {
		t.Errorf("%d IPv6 policies stay", policies6())
	}
	g.carries()
}

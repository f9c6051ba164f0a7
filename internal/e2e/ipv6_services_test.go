//go:build kernel

package e2e

import (
	"strings"
	"testing"
)

const onIPv6 = `version: 1
routers: {west: {address: "2001:db8:f::1"}, core: {address: "2001:db8:f::2"}, east: {address: "2001:db8:f::3"}}
links:
  - {between: [west, core], addresses: ["2001:db8:a::/127", "2001:db8:a::1/127"], bandwidth: 10Mbit}
  - {between: [core, east], addresses: ["2001:db8:b::/127", "2001:db8:b::1/127"], bandwidth: 10Mbit}
vpns:
  bank:
    signaling: rsvp
    links: &line [{between: [west, core], bandwidth: 2Mbit}, {between: [core, east], bandwidth: 2Mbit}]
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24, "2001:db8:1::1/64"]}
      branch: {at: east, addresses: ["2001:db8:2::1/64"]}
  school:
    signaling: rsvp
    encryption: none
    routing: ospf
    delegates: {probe: {command: [sleep, infinity]}}
    links: *line
    sites: *sites
`

func TestIPv6HasClassesAndDelegates(t *testing.T) {
	l := up(t, lab{TB: t}.write(onIPv6))
	l.run("trace and reserve", traceAndReserve6)
	l.run("hosts speak RSVP", hostsSpeakRSVP6)
	l.run("delegates", delegatesRoute6)
	l.run("an address is repaired", func(l lab) {
		l.sh("east", "ip -6 address flush to 2001:db8:2::1")
		l.eventually("the address", func() bool { return strings.Count(l.sh("east", "ip -6 address"), "2001:db8:2::1/64") == 2 })
	})
}

func traceAndReserve6(l lab) {
	l.each([]string{"bank", "school"}, func(v string) {
		l.awaitRoute(v, "hq", "branch", "west core east")
		l.eventually("the branch", func() bool { return l.pings(v+"/hq", branchHost6) })
		id := l.reserve(v, "protocol=udp,port=6000", "300kbit")
		l.sh(v+"/hq", "bash -c 'dd if=/dev/zero bs=2000 count=1 status=none >/dev/udp/%s/6000'", branchHost6)
		l.awaitPackets(v, id, 2) // fragments
		l.vns("release", v, id)
	})
}

func hostsSpeakRSVP6(l lab) {
	const (
		hq, branch = "20010db8 00010000 00000000 00000002", "20010db8 00020000 00000000 00000002"
		session    = "00180102" + branch + "110013c4"
		path       = "10010000 4000007c" + session + "00180302" + hq + "00000000" + times + "00180b02" + hq + "00000fa0 00240c02 00000007 01000006" + bucket
		resv       = "10020000 40000084" + session + "00180302" + branch + "00000000" + times + "00080801 0000000a 00240902 00000007 05000006" + bucket + "00180a02" + hq + "00000fa0"
	)
	rawip := l.build("./rawip") + "/rawip"
	l.each([]string{"bank", "school"}, func(v string) {
		atBranch := l.listen(v+"/branch", "eth0 -Q in", "ip6")
		l.sh(v+"/hq", "%s %s %s", rawip, branchHost6, strings.ReplaceAll(path, " ", ""))
		l.expectNoComplaint(atBranch("rsvp.msg == 1 && ipv6.src == 2001:db8:1::2 && ipv6.opt.router_alert == 1 && rsvp.neighbor_address_ipv6 == 2001:db8:2::1", "-V", "-Y", "rsvp && !icmpv6"))
		l.sh(v+"/branch", "%s 2001:db8:2::1 %s", rawip, strings.ReplaceAll(resv, " ", ""))
		l.awaitHops(v, "west>core core>east")
	})
}

func delegatesRoute6(l lab) {
	l.eventually("one that doesn't route to reach a site", func() bool { return l.inside("school probe west", "ping -c 1 -W 2 "+branchHost6).status == 0 })
	l.mustInside("school ospf core", `ip -6 route add 2001:db8:8::/48 nexthop via fe80::1 dev link1 weight 3 nexthop via fe80::1 dev link0
		ip -6 route add blackhole 2001:db8:9::/48; ip -6 route add 2001:db8:7::/48 from 2001:db8::/32 dev link0`)
	table := func() string { return l.sh("core", "ip -6 route show table all proto 88") }
	l.eventually("its routes to be copied", func() bool { return strings.Contains(table(), "blackhole 2001:db8:9::/48") })
	l.contains(table(), "2001:db8:8::/48", "weight 3")
	l.eventually("one to be refused", func() bool {
		return strings.Contains(l.vns("delegate", "list", "school"), "2001:db8:7::/48 has a TOS, a source")
	})

	before := table()
	l.vns("lab", "restart", "core")
	l.mustInside("school ospf core", "ip -6 route del blackhole 2001:db8:9::/48; ip -6 route add 2001:db8:9::/48 dev link0")
	l.eventually("a blackhole to be replaced", func() bool { return strings.Contains(table(), "2001:db8:9::/48 via") })
	if after := table(); strings.Count(after, "\n") != strings.Count(before, "\n") {
		l.Errorf("the routes were\n%s\nand are\n%s", before, after)
	}
}

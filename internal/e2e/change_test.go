//go:build kernel

package e2e

import (
	"slices"
	"strings"
	"testing"
)

const (
	// The example, with keys that are renewed throughout, and a VPN to remove.
	rekeying = "  clinic:\n    rekey: 10s\n    #"
	leaving  = "vpns:\n  leaving: {links: [{between: [south, core], bandwidth: 1Mbit, via: [east]}], sites: {hq: {at: core, addresses: 10.1.1.1/24}}}\n"
	coming   = "vpns:\n  coming: {links: [{between: [west, east], bandwidth: 1Mbit}], sites: {hq: {at: west, addresses: 10.1.1.1/24}, branch: {at: east, addresses: 10.2.1.1/24}}}\n"
)

func TestChanges(t *testing.T) {
	l := lab{TB: t, file: example.file}
	l = up(t, l.rewritten("  clinic:", rekeying))
	l.run("no packet is lost", noPacketIsLost)
	l.run("damage is repaired and reported", damageIsRepaired)
	l.run("a full disk refuses", fullDiskRefuses)
	l.run("a router that is cut off goes back alone", cutOffRouterGoesBack)
	l.run("reboots need no controller", rebootsNeedNoController)
	l.run("a removed router is shut out", removedRouterIsShutOut)
	l.run("the manual sets up two bare routers", manualSetsUpBareRouters)
}

func noPacketIsLost(l lab) {
	l.vns("apply", l.rewritten("vpns:\n", leaving))
	stop := l.pingThroughAll(example.vpns()...)
	l.background("west", "sh -c 'ip xfrm monitor nokeys policy >/tmp/policies'")
	rekeys := func() (n int) {
		l.scan(l.sh("west", "grep -c 'dir out' /tmp/policies || :"), &n)
		return n
	}

	l.contains(l.vns("apply", l.rewritten("vpns:\n", coming)), "+ add vpn coming", "- remove vpn leaving")
	changed := l.rewritten("bandwidth: 20%", "bandwidth: 1Mbit, limit: 2Mbit", "bandwidth: 30%, via: [core]", "bandwidth: 2Mbit, via: [south]")
	l.contains(l.vns("apply", changed), "bandwidth 1.56Mbit → 1Mbit", "made before it is broken")
	l.awaitRoute("clinic", "hq", "branch", "west (south) east")
	l.vns("rollback", "1")
	l.awaitRoute("clinic", "hq", "branch", "west (core) east")
	for _, daemon := range []string{"west", "core", "south", "east", "controller"} {
		l.vns("lab", "restart", daemon)
	}
	// With the two of the VPN that came.
	for want := rekeys() + 1; want <= 10+2; want++ {
		l.eventually("another rekey", func() bool { return rekeys() >= want })
	}
	stop()

	for router, errors := range l.onRouters("awk '$2' /proc/net/xfrm_stat") {
		if errors != "" {
			l.Errorf("ESP errors on %s: %s", router, errors)
		}
	}
	for _, first := range l.onRouters("sed -n '/^lab: .* ended/,$p' /run/vns/$router.log | grep -m 1 'carried out'") {
		l.contains(first, " changes=0 ")
	}
	if repairs := l.sh("west", "grep repaired /run/vns/*.log || :"); repairs != "" {
		l.Errorf("nobody has touched the kernels, but:\n%s", repairs)
	}
}

// damages are each done to one router, and cut a VPN unless they are repaired.
var damages = []struct{ router, script, reported string }{
	{"core", "ip link del vs2-1", "device vs2-1 (clinic segment"},
	{"west", "tc qdisc del dev eth0 root", "the HFSC qdisc of eth0"},
	{"core", "ip route flush vrf $(ls /sys/class/net | grep vt1-) proto 87", "route 198.18."},
	{"east", "ip xfrm state flush", "an SA or policy of bank's tunnel"},
	{"west", "ip link del $(ls /sys/class/net | grep vl1- | head -n 1)", "device vl1-"},
	{"east", "nft flush ruleset", "nftables table vns"},
}

func damageIsRepaired(l lab) {
	l.sh("core", "ip link add theirs up type dummy; ip route add 203.0.113.0/24 dev theirs; tc qdisc add dev theirs root hfsc")
	defer l.sh("core", "ip link del theirs")
	l.kernelsComeBack(func() {
		for _, d := range damages {
			l.sh(d.router, "%s", d.script)
			l.eventually("a report of "+d.reported, func() bool { return strings.Contains(l.try("status").stdout, d.reported) })
		}
		l.awaitPings()
	})
}

func fullDiskRefuses(l lab) {
	before := l.status().Revision
	size := l.sh("west", "df --output=size /run | tail -n 1")
	l.sh("west", "mount -o remount,size=$(($(df --output=used /run | tail -n 1) + 64))k /run; cat /dev/zero >/run/filler || :")
	r := l.try("apply", l.rewritten("vpns:\n", coming))
	l.sh("west", "rm /run/filler; mount -o remount,size=%sk /run", size)
	l.contains(r.stderr, "no space left on device", "nothing was changed")
	l.vns("lab", "restart", "west")
	if s := l.status(); s.Revision != before || !s.Converged || !s.Healthy {
		l.Errorf("revision %d ran, and now: %v", before, s)
	}
}

func cutOffRouterGoesBack(l lab) {
	has := func() bool { return strings.Contains(l.sh("east", "ip -o link"), "coming") }
	l.vns("apply", "--confirm", "20s", "--wait", "0", l.rewritten("vpns:\n", coming))
	for _, neighbour := range []string{"core", "south"} {
		l.vns("lab", "link", "east", neighbour, "down")
	}
	l.eventually("east to carry it out", has)
	l.contains(l.try("confirm").stderr, `router "east" does not answer`)
	l.eventually("east to go back", func() bool { return !has() })

	for _, neighbour := range []string{"core", "south"} {
		l.vns("lab", "link", "east", neighbour, "up")
	}
	l.awaitHealth()
	l.contains(l.vns("history"), "(never confirmed)", "(timer)")
	l.contains(l.vns("apply", l.file), "No changes.")
}

func rebootsNeedNoController(l lab) {
	keys := func() []string {
		return strings.Fields(l.sh("east", "ip xfrm state | awk '$1 == \"aead\" {print $3}'"))
	}
	l.kill("west", 7400)
	l.contains(l.try("status").stderr, "the lab's controller does not answer")
	used := keys()
	for _, router := range []string{"east", "core", "east"} {
		l.sh(router, "ip link add theirs type dummy")
		l.vns("lab", "reboot", router)
		l.contains(l.trySh(router, "ip link show theirs").stderr, "does not exist")
		l.awaitPings()
		now := keys()
		if router == "east" && (len(now) < 4 || slices.ContainsFunc(now, func(key string) bool { return slices.Contains(used, key) })) {
			l.Errorf("east has %d keys, which must be at least 4 and all new", len(now))
		}
		used = append(used, now...)
	}
	l.vns("lab", "restart", "controller")
	l.awaitHealth()
}

func removedRouterIsShutOut(l lab) {
	l.copyCredential("south")
	ask := func() string {
		return l.sh("core", "curl -sk -m 30 --cert /tmp/credential --json '{}' https://%s:7401/vns.signal.v1.Setup/Check", l.plan.Routers["east"].Address)
	}
	l.contains(ask(), "yours is of role router")
	l.vns("apply", l.rewritten(", south: {}", "", "- {between: [west, south]", "#", "- {between: [south, east]", "#", "- {between: [west, east], bandwidth: 2Mbit", "#"))
	l.contains(ask(), `router \"south\" is revoked`)
}

// copyCredential puts a router's key and certificates into /tmp/credential.
func (l lab) copyCredential(router string) {
	l.sh(router, `printf "$(grep -o '"credential":"[^"]*' /run/vns/home/router-%s/router/enrolment.json | cut -d '"' -f 4)" >/tmp/credential`, router)
}

//go:build kernel

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

var ownRouting = []string{"shop", "bank", "clinic", "school"}

func TestDelegates(t *testing.T) {
	l := upWithBundles(t)
	l.run("each routes round a cut", eachRoutesRoundACut)
	l.run("the daemon's restart restarts none", daemonsRestartRestartsNone)
	l.run("a crash leaves the routes", crashLeavesTheRoutes)
	l.run("routes are checked and copied", routesAreCheckedAndCopied)
	l.run("links come and go", linksComeAndGo)
	l.run("a tenant deploys", tenantDeploys)
	l.run("a rogue harms only itself", rogueHarmsOnlyItself)
	l.run("presets need no bundle, and leave nothing", presetsComeAndGo)
	l.run("BIRD's RIP and ours agree", ripAgreesWithBIRD)
	l.run("a reboot needs no controller", delegatesReboot)
}

// upWithBundles runs a copy of the example that can be edited anywhere.
func upWithBundles(t testing.TB) lab {
	examples, _ := filepath.Abs("../../examples")
	l, edits := lab{TB: t, file: examples + "/own-routing.yaml"}, []string(nil)
	for range 3 {
		edits = append(edits, "bundle: ./", "bundle: "+examples+"/")
	}
	return up(t, l.rewritten(edits...))
}

// inside runs a script in a delegate's sandbox, which is named as "bank bird west".
func (l lab) inside(place, format string, args ...any) result {
	return l.try(slices.Concat([]string{"delegate", "exec"}, strings.Fields(place), []string{"--", "sh", "-ec", fmt.Sprintf(format, args...)})...)
}

func (l lab) mustInside(place, format string, args ...any) string {
	l.Helper()
	r := l.inside(place, format, args...)
	if r.status != 0 {
		l.Fatalf("in %s: %s: %+v", place, fmt.Sprintf(format, args...), r)
	}
	return strings.TrimSpace(r.stdout)
}

func (l lab) delegate(place string) *api.Delegate {
	l.Helper()
	var list *api.DelegatesResponse
	l.json(&list, "delegate", "list", strings.Fields(place)[0])
	for _, d := range list.Delegates {
		if d.Vpn+" "+d.Name+" "+d.Node == place {
			return d
		}
	}
	return new(api.Delegate)
}

// table is that of a VPN's node on west.
func (l lab) table(vpn string) string {
	l.Helper()
	return l.sh("west", `ip route show vrf "$(ip -o link | awk -F ': ' '/alias %s.west transit/ {print $2}')"`, vpn) + "\n"
}

func (l lab) awaitTable(vpn, text string, present bool) {
	l.Helper()
	l.eventually(fmt.Sprintf("%q in %s's table to be %v", text, vpn, present), func() bool { return strings.Contains(l.table(vpn), text) == present })
}

// sandboxed lists every process of every delegate.
func (l lab) sandboxed() string {
	return l.sh("west", "cat /sys/fs/cgroup/vns-delegates-*/*/cgroup.procs | sort")
}

func eachRoutesRoundACut(l lab) {
	l.contains(l.mustInside("bank bird west", "birdc show ospf neighbors"), "Full/PtP")
	l.contains(l.mustInside("clinic frr west", "vtysh -c 'show ip ospf neighbor'"), "Full")
	before := l.sandboxed()
	for state, want := range slices.All([]string{"west east", "west south east", "west east"}) {
		if state > 0 {
			l.vns("lab", "link", "west", "east", []string{1: "down", "up"}[state])
		}
		l.each(ownRouting, func(v string) {
			l.awaitRoute(v, "hq", "branch", want)
			l.awaitPing(v + "/hq")
		})
		if got := l.mustInside("bank bird west", "cat /sys/class/net/link0/carrier"); (got == "0") != (state == 1) {
			l.Errorf("going by %s, the twin's carrier is %s", want, got)
		}
	}
	if l.sandboxed() != before {
		l.Errorf("a delegate has crashed:\n%s", l.vns("delegate", "list"))
	}

	var links struct{ Twin, Real int }
	l.sh("bank/hq", "ping -qc 100 -i 0.01 -s 1000 -W 20 %s", branchHost)
	l.scan(l.mustInside("bank bird west", `cat /sys/class/net/link0/statistics/tx_bytes; nc -U $VNS_COUNTERS </dev/null | grep -m 1 sent_bytes | tr -dc 0-9`), &links.Twin, &links.Real)
	if links.Twin > 50_000 || links.Real < 100_000 {
		l.Errorf("100 kB must pass the link, and not the sandbox; the bytes sent are %+v", links)
	}
}

func daemonsRestartRestartsNone(l lab) {
	before := l.sandboxed()
	stop := l.pingThroughAll("bank", "school")
	l.vns("lab", "restart", "west")
	stop()
	if after := l.sandboxed(); after != before {
		l.Errorf("the processes were\n%s\nand are\n%s", before, after)
	}
	l.contains(l.vns("delegate", "logs", "bank", "bird", "west"), "vns: started bird", "Started")
}

func crashLeavesTheRoutes(l lab) {
	const place = "bank bird west"
	l.mustInside(place, "ip route add 10.66.0.0/16 dev link0")
	l.awaitTable("bank", "10.66.0.0/16", true)
	for crashes := range uint32(2) {
		l.inside(place, "pkill -9 bird")
		l.eventually("another start", func() bool { d := l.delegate(place); return d.Crashes == crashes+1 && d.Since != "" })
		l.contains(l.table("bank"), "10.66.0.0/16", "198.18.0.1 via")
	}
	l.contains(l.vns("delegate", "logs", "bank", "bird", "west"), "it has ended; starting again in 1s", "it was ended by SIGKILL; starting again in 2s")
	l.awaitTable("bank", "10.66.0.0/16", false) // once the new one has had its time
	l.awaitPing("bank/hq")
}

func routesAreCheckedAndCopied(l lab) {
	const place = "bank bird west"
	l.mustInside(place, `ip -batch - <<END
		route add 10.60.0.0/16 nexthop via 198.19.0.0 weight 3 nexthop via 198.19.0.2
		route add blackhole 10.61.0.0/16
		nexthop add id 1 via 198.19.0.0 dev link0
		nexthop add id 2 via 198.19.0.2 dev link1
		nexthop add id 3 group 1/2
		route add 10.62.0.0/16 nhid 3
		route add 10.63.0.0/16 dev link0 metric 9
		route add 10.63.0.0/16 dev link1 metric 5
		link add other up type dummy
		route add 10.70.0.0/16 dev other
		route add 10.71.0.0/16 via 100.64.0.2 dev link0 onlink
		route add throw 10.72.0.0/16
		route add 10.64.0.0/16 nhid 2
END`)
	l.awaitTable("bank", "10.64.0.0/16 via 198.19.0.2", true)
	copied := l.table("bank")
	l.contains(strings.Join(strings.Fields(copied), " "), "nexthop via 198.19.0.0 dev vl1-1b weight 3", "blackhole 10.61.0.0/16", "10.63.0.0/16 via 198.19.0.2",
		"10.62.0.0/16 proto 88 src 198.18.0.3 metric 30 nexthop via 198.19.0.0 dev vl1-1b weight 1 nexthop via 198.19.0.2 dev vl1-2b weight 1")
	if strings.Contains(copied, "10.7") {
		l.Errorf("a refused route is in:\n%s", copied)
	}
	const report = "refused 3 of its routes: 10.70.0.0/16 goes through something other than the node's links"
	l.contains(l.vns("status"), report)
	l.contains(l.vns("delegate", "logs", "bank", "bird"), "west: ", "vns: refused")
	l.contains(strings.Join(strings.Fields(l.vns("routes", "bank", "west")), " "), "10.61.0.0/16 blackhole", "10.60.0.0/16 custom - east", "10.60.0.0/16 custom - south")

	l.sh("west", "ip route del blackhole 10.61.0.0/16 vrf vt1-3")
	l.awaitTable("bank", "blackhole 10.61.0.0/16", true)
	l.contains(l.vns("status"), "the routes of bank's delegate")

	// The kernel drops a nexthop's routes without a word.
	l.mustInside(place, "ip nexthop del id 2; ip link del other")
	l.awaitTable("bank", "10.64.0.0/16", false)
	l.mustInside(place, "ip nexthop flush; ip route flush proto boot")
	l.awaitTable("bank", "10.6", false)
}

func linksComeAndGo(l lab) {
	const place, last = "bank bird west", "      - {between: [south, east], bandwidth: 1Mbit}\n"
	pid := l.mustInside(place, "pgrep bird")
	l.vns("apply", l.rewritten(last, last+"      - {between: [west, east], bandwidth: 100kbit, cost: 7}\n"))
	l.eventually("BIRD to read the new template", func() bool {
		return strings.Contains(l.mustInside(place, `birdc 'show ospf interface "link2"'`), "Cost: 7")
	})
	l.contains(l.mustInside(place, "cat $VNS_NODE"), `"name": "link2"`)
	l.vns("apply", l.file)
	l.eventually("the twin to go", func() bool {
		return l.mustInside(place, "echo $(ls /sys/class/net); grep -c link2 $VNS_NODE || :") == "link0 link1 lo\n0"
	})
	if now := l.mustInside(place, "pgrep bird"); now != pid {
		l.Errorf("BIRD was process %s, and is %s", pid, now)
	}
	l.awaitHealth()
}

func tenantDeploys(l lab) {
	tenant := l
	tenant.token = strings.TrimSpace(l.vns("user", "add", "teller", "--role", "tenant", "--vpn", "bank"))
	l.contains(tenant.inside("clinic frr west", "true").stderr, "sees no other")

	r := tenant.try("delegate", "deploy", "bank", "bird", "--", "bird", "-f", "-c", "missing.conf")
	l.contains(r.stderr, "on node east: it exited with status 1", "missing.conf", "rolled back")
	l.sh("bank/hq", "ping -c 1 -W 20 %s", branchHost)

	bundle := l.build("../../examples/by-delay")
	tenant.vns("delegate", "deploy", "bank", "by-delay", "--routes", "--all-at-once", "--bundle", bundle, "--", "./by-delay")
	l.awaitRoute("bank", "hq", "branch", "west south east") // 2 ms, against 10

	// Those that don't route reach each other by the VPN's routes, and only in that VPN.
	l.contains(tenant.vns("delegate", "deploy", "bank", "probe", "--", "nc", "-lk", "7"), "Deployed on 3 nodes: east, south, west.")
	before := l.sandboxed()
	l.vns("apply", l.edited("# a comment\n"))
	l.vns("lab", "restart", "controller")
	if l.sandboxed() != before {
		l.Error("an apply or the controller's restart has restarted a delegate")
	}
	east := tenant.mustInside("bank probe east", "ip -br -4 address show eth0 | awk '{print $3}'")
	tenant.mustInside("bank probe west", "nc -zw 20 %s 7", east)

	tenant.vns("delegate", "remove", "bank", "probe")
	l.contains(tenant.vns("delegate", "remove", "bank", "by-delay"), "delegate bird runs again")
	l.awaitRoute("bank", "hq", "branch", "west east")
	l.contains(tenant.vns("delegate", "restart", "bank", "bird", "south"), "Restarted on 1 node: south.")
	l.awaitHealth()
}

func presetsComeAndGo(l lab) {
	const links = "[{between: [west, east], bandwidth: 100kbit, cost: 5, via: []}, {between: [west, south], bandwidth: 100kbit}, {between: [south, east], bandwidth: 100kbit, cost: 3}]"
	left := func() string {
		return l.sh("west", "ls /sys/class/net /run/vns-delegates-*; ls -d /sys/fs/cgroup/vns-*/*/; ip route show table all proto 88 | sort")
	}
	before := left()
	l.vns("apply", l.edited("  o: {routing: ospf, links: %s, sites: *sites}\n  b: {routing: babel, encryption: none, links: %[1]s, sites: *sites}\n", links))
	for _, v := range []string{"o", "b"} {
		l.sh(v+"/hq", "ping -c 1 -W 20 %s", branchHost)
		if got := l.route(v, "hq", "branch"); got != "west south east" {
			l.Errorf("%s goes by %s, which is not the cheapest", v, got)
		}
	}
	l.mustInside("o ospf west", "ip route add blackhole 10.61.0.0/16") // which no device takes with it
	l.awaitTable("o", "blackhole", true)
	l.vns("apply", l.file)
	l.eventually("all to be as it was", func() bool { return left() == before })
}

// ripAgreesWithBIRD has BIRD stand in for south's daemon.
func ripAgreesWithBIRD(l lab) {
	l.kill("south", 7401)
	l.sh("south", `echo 'router id 198.18.0.2; protocol device {} protocol static { ipv4; route 10.77.0.0/16 blackhole; }
		protocol rip { vrf "vt4-2"; ipv4 { export all; }; interface "vl4-*" { metric 2; }; }' >/tmp/rip.conf`)
	l.background("south", "bird -f -c /tmp/rip.conf -s /tmp/rip.ctl")
	birdc := func(command string) string { return l.trySh("south", "birdc -s /tmp/rip.ctl %s", command).stdout }
	// A loopback has metric 1, and BIRD adds its link's.
	l.eventually("BIRD to learn ours", func() bool { return strings.Contains(birdc("show route 198.18.0.3/32"), "(120/3)") })
	l.eventually("ours to learn BIRD's", func() bool {
		return strings.Contains(strings.Join(strings.Fields(l.vns("routes", "shop", "west")), " "), "10.77.0.0/16 rip 1 south")
	})
	birdc("disable static1")
	l.awaitTable("shop", "10.77.0.0/16", false)
	birdc("down")
	l.vns("lab", "restart", "south")
}

func delegatesReboot(l lab) {
	l.kill("south", 7400)
	before := strings.Fields(l.sandboxed())
	l.vns("lab", "reboot", "west")
	l.awaitPings()
	if after := strings.Fields(l.sandboxed()); len(after) != len(before) || slices.Equal(after, before) {
		l.Errorf("the processes were %v, and are %v", before, after)
	}
}

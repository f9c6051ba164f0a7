//go:build kernel

package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

const (
	noEnds = ""
	// The ends, on a and b, of the virtual links that cross a–b and have no backup.
	directEnds = "vl1-1a vl2-1a vl1-1b vl2-1b"
)

func TestFailures(t *testing.T) {
	l := up(t, "testdata/failures.yaml")
	l.run("equal paths share the flows", equalPathsShare)
	l.run("a silent cut needs no controller", silentCutNeedsNoController)
	l.run("a one-way failure is a failure", oneWayFailure)
	l.run("a trace needs both sites' carriers", traceNeedsCarriers)
	l.run("a drill fails one virtual link", drillFailsOne)
	l.run("an experiment is measured and judged", experimentInTheLab)
	l.run("a live experiment touches one VPN, and is undone", liveExperimentIsUndone)
	l.run("a dead router is cut off, and heals", deadRouter)
	l.run("BIRD is a good neighbour", birdIsANeighbour)
	l.run("a flapping link is held down", flappingIsDamped)
	l.run("a split virtual link is a bonded cable", splitLinkIsBonded)
	l.run("a designed VPN is one router, with any one link down", designIsOneRouter)
}

// awaitCarriers waits until exactly these ends lack theirs.
func (l lab) awaitCarriers(lacking string) {
	l.Helper()
	l.eventually("just these ends to have no carrier: "+lacking, func() bool {
		const list = "ip -br link show type dummy | awk '!/LOWER_UP/ {print $1}' | sort"
		return strings.Join(strings.Fields(l.sh("a", list)+" "+l.sh("b", list)), " ") == lacking
	})
}

func (l lab) awaitPings() {
	l.each(slices.Collect(maps.Keys(l.plan.Vpns)), func(v string) { l.awaitPing(v + "/hq") })
}

// awaitEvent takes one as "link a–b down [equal]".
func (l lab) awaitEvent(want string) {
	l.Helper()
	l.eventually("the event "+want, func() bool {
		var all *api.EventsResponse
		l.json(&all, "events")
		for _, e := range all.Events {
			if fmt.Sprint(e.Kind, " ", e.Name, " ", e.State, " ", e.Vpns) == want {
				return true
			}
		}
		return false
	})
}

// kill ends the daemon that listens on a router's port.
func (l lab) kill(router string, port int) {
	l.sh(router, "kill -9 $(ss -Hltnp sport = :%d | grep -o 'pid=[0-9]*' | cut -d = -f 2)", port)
}

func equalPathsShare(l lab) {
	l.contains(l.vns("events"), "Nothing has failed.")
	l.contains(l.vns("trace", "equal", "hq", "branch"), " - or c ")
	l.sh("equal/hq", "bash -c 'for port in $(seq 2000 2063); do printf %%1000s >/dev/udp/%s/$port; done'", branchHost)
	var stats *api.StatsResponse
	l.json(&stats, "stats", "equal", "--interval", "100ms")
	for _, u := range stats.Usage {
		if u.From == "a" && beyondProbes(u) < 10*(1028+50+38-probeBytes) {
			l.Errorf("of 64 flows of 1000 bytes, %v bytes took the link to %s", beyondProbes(u), u.To)
		}
	}
}

func silentCutNeedsNoController(l lab) {
	const routes = "ip route show vrf vt3-1"
	before := l.sh("a", routes)
	l.kill("c", 7400)
	stop := l.pingThrough("aside/hq")
	l.vns("lab", "link", "a", "b", "silent")
	l.awaitCarriers(directEnds)
	l.awaitPings()
	if after := l.sh("a", routes); after != before {
		l.Errorf("the protected VPN's routes were\n%s\nand are\n%s", before, after)
	}
	// Keys are agreed round the cut too, and a restart forgets none of this.
	const keys = "ip xfrm policy | grep -o 'spi 0x[0-9a-f]*' | sort"
	old := l.sh("a", keys)
	l.eventually("a rekey", func() bool { return l.sh("a", keys) != old })
	stopGuarded := l.pingThrough("guarded/hq")
	l.vns("lab", "restart", "a")
	l.awaitCarriers(directEnds)

	l.vns("lab", "restart", "controller")
	l.contains(l.vns("status"), "no answer to BFD at a", "runs on its backup path")
	l.awaitRoute("guarded", "hq", "branch", "a (c) b")
	l.awaitEvent("link a–b down [equal guarded vector]")
	stopEqual := l.pingThrough("equal/hq")
	l.vns("lab", "link", "a", "b", "up")
	l.awaitCarriers(noEnds)
	l.awaitRoute("guarded", "hq", "branch", "a b")
	l.awaitEvent("link a–b up [equal guarded vector]")
	stop()
	stopGuarded()
	stopEqual()
}

func oneWayFailure(l lab) {
	l.sh("b", "nft 'add table netdev deaf; add chain netdev deaf in {type filter hook ingress device %s priority 0; policy drop;}'", l.port("b", "a"))
	l.awaitCarriers(directEnds)
	l.awaitPings()
	l.sh("b", "nft delete table netdev deaf")
	l.awaitCarriers(noEnds)
}

func traceNeedsCarriers(l lab) {
	for _, site := range []string{"hq", "branch"} {
		route := l.sh("aside/"+site, "ip route show default; ip link set eth0 down")
		if r := l.try("trace", "aside", "hq", "branch"); r.status != 1 || !strings.Contains(r.stdout, "site "+site+" has no carrier") {
			l.Errorf("got %+v", r)
		}
		l.sh("aside/"+site, "ip link set eth0 up; ip route replace %s", route)
		l.awaitPing("aside/hq")
	}
}

func drillFailsOne(l lab) {
	l.vns("link", "vector", "b", "a", "down", "--index", "2")
	l.awaitCarriers("vl2-2a vl2-2b")
	l.awaitPing("vector/hq")
	l.vns("link", "vector", "b", "a", "up", "--index", "2")

	l.vns("link", "guarded", "a", "b", "down")
	l.awaitCarriers("vl3-1a vl3-1b")
	l.contains(l.trySh("guarded/hq", "ping -c 1 -W 2 %s", branchHost).stdout, " 0 received")
	if r := l.try("status"); r.status != 1 || !strings.Contains(r.stdout, "is down for a drill") {
		l.Errorf("with a site cut off, status gives %+v", r)
	}
	l.vns("link", "guarded", "a", "b", "up")
	l.awaitPing("guarded/hq")
	l.awaitEvent("drill a–b up [guarded]")
}

func deadRouter(l lab) {
	l.kill("c", 7401)
	l.awaitEvent("router c silent []")
	l.awaitCarriers(noEnds)
	l.sh("c", "echo 0 >/proc/sys/net/ipv4/ip_forward")
	l.awaitCarriers("vl1-2a vl2-2a vl4-1a vl1-2b vl2-2b vl4-1b")
	l.awaitPing("vector/hq")
	l.vns("lab", "reboot", "c")
	l.awaitCarriers(noEnds)
	l.awaitPings()
	l.awaitHealth()
}

func birdIsANeighbour(l lab) {
	l.kill("b", 7401)
	port, a := l.port("b", "a"), strings.Split(l.plan.Links[0].Addresses[0], "/")[0]
	l.sh("b", `echo 'router id 10.0.0.2; protocol device {} protocol bfd { interface "*" { interval 300 ms; multiplier 5; }; neighbor %s dev "%s"; }' >/tmp/bird.conf`, a, port)
	l.background("b", "tcpdump -Uni %s -Z root -w /tmp/bfd.pcap udp portrange 3784-3785", port)
	l.eventually("the capture", func() bool { return l.trySh("b", "test -s /tmp/bfd.pcap").status == 0 })
	bird := l.sh("b", "setsid bird -f -c /tmp/bird.conf -s /tmp/bird.ctl </dev/null >/dev/null 2>&1 & echo $!")
	await := func(state string) {
		l.Helper()
		l.eventually("BIRD's session to be "+state, func() bool {
			return strings.Contains(l.trySh("b", "birdc -s /tmp/bird.ctl show bfd sessions").stdout, " "+state+" ")
		})
	}
	await("Up")
	l.vns("lab", "link", "a", "b", "silent")
	await("Down")
	l.eventually("a to notice", func() bool { return strings.Contains(l.try("status").stdout, "no answer to BFD at a") })
	l.vns("lab", "link", "a", "b", "up")
	await("Up")
	l.eventually("a to use the link", func() bool { return !strings.Contains(l.try("status").stdout, "link a–b: ") })
	l.sh("b", "kill -9 %s", bird)

	ours := "bfd && ip.src == " + a
	var capture string
	l.eventually("a to say that BIRD has fallen silent", func() bool {
		capture = l.vns("lab", "exec", "b", "--", "cat", "/tmp/bfd.pcap")
		states := l.tshark(capture, "-Y", ours, "-T", "fields", "-e", "bfd.sta", "-e", "bfd.diag")
		return strings.Contains(states, "0x03\t0x00") && strings.HasSuffix(states, "0x01\t0x01")
	})
	// BIRD's own checksums are left to a card that a veth doesn't have.
	if got := l.tshark(capture, "-o", "udp.check_checksum:TRUE", "-Y", fmt.Sprintf("(%s || bfd_echo) && (_ws.expert || _ws.malformed || ip.dsfield.dscp != 48)", ours)); got != "" {
		l.Errorf("tshark complains of:\n%s", got)
	}
	l.contains(l.tshark(capture, "-Y", "bfd_echo"), "BFD Echo")
	l.vns("lab", "restart", "b")
	l.awaitHealth()
}

func flappingIsDamped(l lab) {
	l.eventually("the link to be held down", func() bool {
		for range 4 {
			l.vns("lab", "link", "a", "b", "down")
			l.vns("lab", "link", "a", "b", "up")
		}
		return strings.Contains(l.try("status").stdout, "held down for flapping")
	})
	l.awaitEvent("link a–b damped [equal guarded vector]")
	l.awaitCarriers(noEnds)
	l.awaitPings()
}

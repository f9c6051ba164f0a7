//go:build kernel

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

const classesFile = "../../examples/classes.yaml"

func TestClasses(t *testing.T) {
	l := up(t, classesFile)
	l.run("classes hold on every hop", classesHoldOnEveryHop)
	l.run("saturated classes trip no replay check", saturatedClassesTripNothing)
	l.run("a saturated link comes back from a cut", saturatedLinkComesBack)
	l.run("changes of classes drop nothing", classChangesDropNothing)
	l.run("reservations come and go", reservationsComeAndGo)
	l.run("a reservation follows its route, through restarts", reservationFollowsItsRoute)
	l.run("hosts speak RSVP", hostsSpeakRSVP)
	l.run("a delegate signals", delegateSignals)
	l.run("nothing was taken for damage", func(l lab) {
		for _, r := range l.status().Routers {
			if len(r.Repairs) > 0 {
				l.Errorf("%s has repaired %v", r.Name, r.Repairs)
			}
		}
	})
}

// classUsage returns a class on each router that sends it away from west.
func (l lab) classUsage(vpn, class string) map[string]*api.ClassUsage {
	var stats *api.StatsResponse
	l.json(&stats, "stats", vpn, "--interval", "100ms")
	all := make(map[string]*api.ClassUsage)
	for _, u := range stats.Usage {
		for _, c := range u.Classes {
			if c.Name == class && u.Between[1] != "west" && u.Between[0] != "east" {
				all[u.From+">"+u.To] = c
			}
		}
	}
	return all
}

// awaitPackets waits until a class has sent just so many on both hops by core.
func (l lab) awaitPackets(vpn, class string, want float64) {
	l.Helper()
	var got [2]float64
	l.eventually(fmt.Sprint(want, " packets of ", class), func() bool {
		u := l.classUsage(vpn, class)
		got = [2]float64{u["west>core"].GetPackets(), u["core>east"].GetPackets()}
		return min(got[0], got[1]) >= want
	})
	if got != [2]float64{want, want} {
		l.Errorf("%s of %s has sent %v packets, want %v", class, vpn, got, want)
	}
}

// datagrams sends three of a size to the branch.
func (l lab) datagrams(vpn string, port, size int) {
	l.sh(vpn+"/hq", "bash -c 'for i in 1 2 3; do dd if=/dev/zero bs=%d count=1 status=none >/dev/udp/%s/%d; done'", size, branchHost, port)
}

// listen captures until the function that it returns has seen what it waits for.
func (l lab) listen(where, device, filter string) (await func(display string, args ...string) string) {
	file := l.sh(where, "mktemp")
	l.background(where, "sh -c 'exec tcpdump -Z root -Uni %s --immediate-mode -w %s %s 2>%[2]s.log'", device, file, filter)
	l.eventually("tcpdump", func() bool { return strings.Contains(l.trySh(where, "cat %s.log", file).stdout, "listening") })
	return func(display string, args ...string) string {
		l.Helper()
		var capture string
		l.eventually(display, func() bool {
			capture = l.vns("lab", "exec", where, "--", "cat", file)
			return l.tshark(capture, "-Y", display) != ""
		})
		return l.tshark(capture, args...)
	}
}

func (l lab) build(pkg string) (dir string) {
	dir = l.TempDir()
	if out, err := exec.Command("go", "build", "-o", dir, pkg).CombinedOutput(); err != nil {
		l.Fatal(err, string(out))
	}
	return dir
}

func classesHoldOnEveryHop(l lab) {
	inCore, atBranch := l.listen("east", l.port("east", "core")+" -Q in", "udp port 4789"), l.listen("bank/branch", "eth0", "icmp")
	l.datagrams("bank", 5004, 3000) // five fragments each, from the host and then the edge
	l.datagrams("clinic", 5202, 100)
	l.sh("school/hq", "nc -zw 20 %s 443 || true", branchHost)
	// Voice has tag 1, and this is DSCP 1.
	l.sh("bank/hq", "ping -c 2 -i 0.2 -W 20 -Q 4 -s 777 %s", branchHost)
	l.awaitPackets("bank", "voice", 15)
	l.awaitPackets("clinic", "imaging/archive", 3)
	l.awaitPackets("clinic", "imaging", 3)
	l.awaitPackets("school", "web", 1)

	tags := inCore("esp && ip.len == 860 && esp.sequence == 2", "-Y", "esp && ip.len > 250", "-T", "fields", "-E", "occurrence=l", "-e", "ip.dsfield.dscp")
	if want := strings.Repeat("1\n", 6) + "0\n0"; tags != want {
		l.Errorf("the core sees the tags %q, want %q", tags, want)
	}
	if got := atBranch("icmp.seq == 2", "-Y", "icmp.type == 8", "-T", "fields", "-e", "ip.dsfield.dscp"); got != "1\n1" {
		l.Errorf("the customer's own DSCP arrives as %q", got)
	}
	l.contains(l.sh("core", "tc class show dev %s", l.port("core", "east")), "rt m1 872Kbit d 5ms m2 500Kbit", "ul m1 0bit d 0us m2 1Mbit")
	table := strings.Join(strings.Fields(l.vns("stats", "clinic")), " ") // the probes' rate sets a column's width
	l.contains(table, "GUARANTEED LIMIT USED BORROWED DROPPED QUEUED", "imaging/urgent 1.35Mbit")
}

func saturatedClassesTripNothing(l lab) {
	l.vns("apply", l.rewritten("bandwidth: 3Mbit, via", "bandwidth: 500kbit, limit: 500kbit, via"))
	defer l.vns("apply", l.file)
	stop := l.flood(flood{"clinic/hq", "clinic/branch", branchHost, 5e5, 1}, flood{"clinic/hq", "clinic/branch", branchHost, 5e5, 1})
	l.eventually("both classes to overflow", func() bool {
		return l.classUsage("clinic", "imaging/urgent")["west>core"].Drops > 20 && l.classUsage("clinic", "imaging/archive")["west>core"].Drops > 20
	})
	stop()
	for _, edge := range []string{"west", "east"} {
		if got := l.sh(edge, "awk '$2 != 0' /proc/net/xfrm_stat"); got != "" {
			l.Errorf("%s counts %s", edge, got)
		}
	}
}

func saturatedLinkComesBack(l lab) {
	l.vns("apply", l.rewritten("bandwidth: 3Mbit, via", "bandwidth: 100kbit, limit: 100kbit, via"))
	defer l.vns("apply", l.file)
	pid := l.sh("clinic/hq", "setsid ping -q -s 1200 -l 200 -i 0.02 -w 300 %s </dev/null >/dev/null 2>&1 & echo $!", branchHost)
	l.eventually("a queue", func() bool { return l.classUsage("clinic", "default")["west>core"].GetQueued() > 20 })
	l.vns("lab", "link", "west", "core", "down")
	l.sh("clinic/hq", "kill %s", pid)
	l.eventually("status to show the cut", func() bool { return !l.status().Healthy })
	l.vns("lab", "link", "west", "core", "up")
	l.awaitPing("clinic/hq")
	l.awaitHealth()
}

func classChangesDropNothing(l lab) {
	vpns := []string{"bank", "clinic", "school"}
	stop := l.pingThroughAll(vpns...)
	const ping = "    classes:\n      ping: {match: {protocol: icmp}, rate: 200kbit}\n"
	l.vns("apply", l.rewritten("    classes:\n      voice", ping+"      voice", "    classes:\n      imaging", ping+"      imaging", "    classes:\n      web", ping+"      web"))
	for _, v := range vpns {
		id := l.reserve(v, "protocol=icmp", "200kbit")
		l.eventually("pings in both classes", func() bool {
			return l.classUsage(v, "ping")["core>east"].GetPackets() > 0 && l.classUsage(v, id)["core>east"].GetPackets() > 0
		})
		l.vns("release", v, id)
	}
	l.vns("apply", l.file)
	stop()
}

func delegateSignals(l lab) {
	const place = "bank booking west"
	l.vns("delegate", "deploy", "bank", "booking", "--bundle", l.build("../../examples/own-signaling"), "--", "./own-signaling")
	l.contains(l.mustInside(place, "%s", l.blocks("classes.md", "sh")[0]), `"name":"backup2"`, `"tag":63`)
	l.contains(l.inside(place, "./own-signaling east port=7000 4Mbit").stderr, "west: ", "only 3.628Mbit of 5Mbit is free")

	l.mustInside(place, "./own-signaling east protocol=udp,port=7000 1Mbit >/tmp/said 2>&1 </dev/null &")
	var said string
	l.eventually("the booking", func() bool { said = l.mustInside(place, "cat /tmp/said"); return said != "" })
	name, booked := strings.CutPrefix(said, "booked ")
	if !booked {
		l.Fatal(said)
	}
	l.datagrams("bank", 7000, 100)
	l.awaitPackets("bank", name, 3)
	l.contains(l.mustInside("bank booking core", `echo '{"op": "counters"}' | nc -U $VNS_CONTROL`), fmt.Sprintf(`"class":%q,"bytes":816,"packets":3`, name))

	l.vns("delegate", "remove", "bank", "booking")
	l.eventually("its classes to go", func() bool { return len(l.classUsage("bank", name))+len(l.classUsage("bank", "backup2")) == 0 })
}

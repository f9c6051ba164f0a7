//go:build kernel

package e2e

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const (
	quickBFD  = "bfd: {interval: 100ms, multiplier: 3}"
	detection = 300 // ms
	cuts      = 5
	ospfRest  = 10 * time.Second // it holds back news that follows other news closely
)

var pingReply = regexp.MustCompile(`\[([\d.]+)\] 64 bytes .* icmp_seq=(\d+) `)

// pingAround runs a ping command at 10 ms around an event. It returns the longest
// time between two answers, in milliseconds, and how many were lost.
func (l lab) pingAround(where, ping string, event func()) (gap, lost float64) {
	l.Helper()
	log := l.sh(where, "mktemp")
	pid := l.sh(where, "setsid %s -nDi 0.01 -c 6000 </dev/null >%s 2>&1 & echo $!", ping, log)
	time.Sleep(2*time.Second + rand.N(time.Second)) // out of step with any timer
	event()
	time.Sleep(4 * time.Second)
	var at, sequence []float64
	for _, m := range pingReply.FindAllStringSubmatch(l.sh(where, "kill -INT %s; sleep 0.2; cat %s", pid, log), -1) {
		for i, list := range []*[]float64{&at, &sequence} {
			value, _ := strconv.ParseFloat(m[i+1], 64)
			*list = append(*list, value)
		}
	}
	if len(at) < 100 || at[len(at)-1]-at[0] < 4 {
		l.Fatalf("from %s, %d pings were answered, and traffic did not come back", where, len(at))
	}
	for i := 1; i < len(at); i++ {
		gap = max(gap, 1000*(at[i]-at[i-1]))
	}
	return gap, slices.Max(sequence) - float64(len(at))
}

// cutAndMend returns the median gap of the cuts, and the losses of all the repairs.
func (l lab) cutAndMend(where, ping string, set func(state string), state string) (gap, lostInRepairs float64) {
	var gaps []float64
	for range cuts {
		gap, _ := l.pingAround(where, ping, func() { set(state) })
		_, lost := l.pingAround(where, ping, func() { set("up") })
		gaps, lostInRepairs = append(gaps, gap), lostInRepairs+lost
	}
	l.Logf("%s, %s: gaps of %.0f ms", ping, state, gaps)
	return median(gaps), lostInRepairs
}

func BenchmarkAbilene(b *testing.B) {
	file, ok := shared("abilene.yaml")
	if !ok {
		b.Skip("set VNS_SHARED to a folder that holds networks/abilene.yaml")
	}
	l := up(b, lab{TB: b, file: file}.rewritten("delay: 6.91ms", "delay: 6.91ms, "+quickBFD))
	l.kill("atlanta", 7400)
	for state, most := range map[string]float64{"down": 200, "silent": detection + 200} {
		b.Run(state, func(b *testing.B) {
			l.TB = b
			cut, lost := l.cutAndMend("research/dc", "ping "+branchHost, func(state string) { l.vns("lab", "link", "denver", "kansas-city", state) }, state)
			report(b, "ms/gap", cut, 0, most)
			report(b, "lost/repairs", lost, 0, 0)
		})
	}
	b.Run("round-trips", func(b *testing.B) {
		l.TB = b
		report(b, "ms", l.leastRoundTrip("research/dc", branchHost), 77.5, 1.1*77.5)
		l.vns("lab", "link", "denver", "kansas-city", "down")
		report(b, "ms/round-the-cut", l.leastRoundTrip("research/dc", branchHost), 90.6, 1.1*90.6)
	})
}

// triangle has that many VPNs from a to b, each with a way round over c.
func triangle(vpns int) string {
	file := "version: 1\nrouters: {a: {}, b: {}, c: {}}\nlinks:\n"
	for _, ends := range []string{"a, b", "a, c", "b, c"} {
		file += fmt.Sprintf("  - {between: [%s], bandwidth: 30Mbit, %s}\n", ends, quickBFD)
	}
	file += "vpns:\n"
	for i := range vpns {
		file += fmt.Sprintf("  v%d:\n    links: [{between: [a, b], bandwidth: 200kbit}, {between: [a, b], bandwidth: 200kbit, via: [c], cost: 2}]\n", i) +
			"    sites: {hq: {at: a, addresses: 10.1.1.1/24}, branch: {at: b, addresses: 10.2.1.1/24}}\n"
	}
	return file
}

// BenchmarkManyVPNs pings one VPN, since an emulated machine can't ping a hundred.
// To its gap it adds the whole time that routers took to turn all of them.
func BenchmarkManyVPNs(b *testing.B) {
	l := up(b, lab{TB: b}.write(triangle(1)))
	states := []string{"down", "silent"}
	measure := func() (gaps, turning [2]float64) {
		for i, state := range states {
			l.sh("a", ": >/run/vns/a.log; : >/run/vns/b.log")
			cut, _ := l.cutAndMend("v0/hq", "ping "+branchHost, func(state string) { l.vns("lab", "link", "a", "b", state) }, state)
			var took []float64
			for text := range strings.FieldsSeq(l.sh("a", "cat /run/vns/[ab].log | sed -n 's/.*rerouted down=.a–b. .*took=//p'")) {
				d, _ := time.ParseDuration(text)
				took = append(took, d.Seconds()*1000)
			}
			gaps[i], turning[i] = cut, median(took)
		}
		return gaps, turning
	}
	alone, _ := measure()
	script, _ := filepath.Abs("testdata/ospf.sh")
	l.sh("v0/hq", "bash -eu %s", script)
	const inside = "nsenter -m -n -t $(cat /tmp/ospf1.pid) " // its mounts name the other namespaces
	l.eventually("OSPF", func() bool { return l.trySh("v0/hq", inside+"ip route | grep '10.9.0.2 .* direct'").status == 0 })
	var bird [2]float64
	for i, state := range states {
		bird[i], _ = l.cutAndMend("v0/hq", inside+"ping -I 10.9.0.1 10.9.0.2", func(state string) {
			l.sh("v0/hq", "for port in to1 to2; do echo link set $port %s; done | "+inside+"ip -n wire -batch -",
				map[string]string{"down": "down", "silent": "nomaster", "up": "up master wire"}[state])
			if state == "up" {
				time.Sleep(ospfRest)
			}
		}, state)
	}
	l.sh("v0/hq", "kill $(cat /tmp/ospf?.pid)")

	l.vns("apply", l.write(triangle(100)))
	many, turning := measure()
	for i, state := range states {
		b.ReportMetric(alone[i], "ms/alone-"+state)
		b.ReportMetric(many[i], "ms/one-of-100-"+state)
		b.ReportMetric(turning[i], "ms/turning-100-"+state)
		b.ReportMetric(bird[i], "ms/bird-"+state)
		report(b, "of-alone-"+state, (many[i]+turning[i])/alone[i], 0, 3)
		report(b, "of-bird-"+state, (many[i]+turning[i])/bird[i], 0, 1)
	}
}

// BenchmarkFlood counts the failures that a minute of flooding every link makes up.
func BenchmarkFlood(b *testing.B) {
	n := threeVPNs()
	l := up(b, n.file)
	var floods []flood
	for _, v := range n.vpns() {
		floods = append(floods, flood{v + "/hq", v + "/branch", branchHost, 10e6, 1})
	}
	for _, link := range l.plan.Links {
		floods = append(floods, flood{link.Between[0], link.Between[1], strings.Split(link.Addresses[1], "/")[0], 1.2 * link.Bandwidth, 1})
	}
	stop := l.flood(floods...)
	time.Sleep(time.Minute)
	stop()
	l.awaitHealth()
	time.Sleep(3 * time.Second) // for routers to tell
	report(b, "false-failures", float64(strings.Count(l.vns("events"), " down ")), 0, 0)
}

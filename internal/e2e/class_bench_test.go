//go:build kernel

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func BenchmarkClasses(b *testing.B) {
	// Ping stands in for voice, since the kernel answers and times it. A program would wait for the emulated CPU.
	// That is also spared the timers of the links' delays.
	l := up(b, lab{TB: b, file: classesFile}.rewritten("{protocol: udp, port: 5004}", "{dscp: ef}", ", delay: 1ms", "", ", delay: 1ms", ""))
	toBranch := func(vpn string, rate float64) flood { return flood{vpn + "/hq", vpn + "/branch", branchHost, rate, 1} }
	// The first two have the ports of imaging/urgent and imaging/archive. Each offers more than it can get.
	floods := []flood{toBranch("clinic", 1.6e6), toBranch("clinic", 0.6e6), toBranch("clinic", 1.4e6), toBranch("school", 2.2e6), toBranch("bank", 5.4e6)}
	// A queue shares fairly among flows, so the bank's flood has enough to squeeze the one that is measured.
	run := func(name string, flows int, f func(lab, *testing.B, []flood)) {
		b.Run(name, func(b *testing.B) {
			l.TB, floods[4].flows = b, flows
			f(l, b, floods)
		})
	}
	run("voice", 64, benchmarkVoice)
	run("reserved", 4, benchmarkReserved)
	run("shares", 1, benchmarkNestedShares)
}

func benchmarkVoice(l lab, b *testing.B, floods []flood) {
	const count, ef, declared = 1000, 0xb8, 5
	call := func(tos int) (lost, p99 float64) {
		var times []float64
		for word := range strings.FieldsSeq(l.sh("bank/hq", "ping -nc %d -i 0.02 -W 5 -s 372 -Q %d %s >/tmp/call || true; cat /tmp/call", count, tos, branchHost)) {
			if text, ok := strings.CutPrefix(word, "time="); ok {
				ms, _ := strconv.ParseFloat(text, 64)
				times = append(times, ms)
			}
		}
		slices.Sort(times)
		return float64(count - len(times)), times[len(times)*99/100]
	}
	_, idle := call(ef)
	defer l.flood(floods...)()
	lost, p99 := call(ef)
	lostBare, p99Bare := call(0)
	report(b, "ms/p99-idle", idle, 0, math.Inf(1))
	report(b, "ms/p99-voice", p99, 0, idle+declared+5)
	report(b, "lost-voice", lost, 0, 0)
	report(b, "ms/p99-no-class", p99Bare, p99, math.Inf(1))
	report(b, "lost-no-class", lostBare, 0, count)
}

// arriving returns the bytes that each of the filters, which follow a VPN's name, sees at east
// on the link from core while during runs. It counts as the wire does, and apart from VNS.
func (l lab) arriving(during func(), filters ...string) (bytes []float64) {
	var rules string
	for _, f := range filters {
		vpn, more, _ := strings.Cut(f, " ")
		rules += fmt.Sprintf("iifname %s udp dport 4789 @th,96,16 %d %s counter\n", l.port("east", "core"), l.plan.Vpns[vpn].Id, more)
	}
	l.sh("east", "nft 'table ip count {\nchain in {\ntype filter hook input priority -1\n%s}\n}'", rules)
	during()
	for line := range strings.Lines(l.sh("east", "nft list table ip count | grep -o 'packets.*' | tr -d a-z; nft delete table ip count")) {
		var packets, size float64
		l.scan(line, &packets, &size)
		bytes = append(bytes, size+38*packets)
	}
	return bytes
}

func benchmarkNestedShares(l lab, b *testing.B, floods []flood) {
	// At half the speed, the emulated senders never fall behind.
	l.vns("apply", l.rewritten("east], bandwidth: 10Mbit", "east], bandwidth: 5100kbit", "east], bandwidth: 5Mbit", "east], bandwidth: 2.5Mbit",
		"3Mbit", "1.5Mbit", "east], bandwidth: 1.8Mbit", "east], bandwidth: 900kbit"))
	for i := range floods {
		floods[i].rate *= 0.6
	}
	defer l.flood(floods...)()
	const tag = "clinic @th,248,6 " // the DSCP behind UDP, VXLAN and Ethernet
	got := l.arriving(func() { l.sh("east", "sleep 15") }, "bank", "clinic", "school", tag+"2", tag+"3")
	link, imaging := got[0]+got[1]+got[2], got[3]+got[4]
	for _, share := range []struct {
		name      string
		got, want float64
	}{
		{"bank-of-link", got[0] / link, 5 / 9.8}, {"clinic-of-link", got[1] / link, 3 / 9.8}, {"school-of-link", got[2] / link, 1.8 / 9.8},
		{"imaging-of-clinic", imaging / got[1], 0.6}, {"urgent-of-imaging", got[3] / imaging, 0.75},
	} {
		report(b, "%-"+share.name, 100*share.got, 100*share.want-3, 100*share.want+3)
	}
}

func benchmarkReserved(l lab, b *testing.B, floods []flood) {
	// 2 Mbit of payload, in datagrams of 1,200 bytes.
	id := l.reserve("bank", "protocol=udp,port=6000", "2.3Mbit")
	l.serve("bank/branch", 6000, "iperf3 -s -p 6000")
	defer l.flood(floods...)()
	send := func() (lost, clinic, school float64) {
		var result struct {
			End struct {
				Sum struct {
					Packets int
					Lost    float64 `json:"lost_percent"`
				}
			}
		}
		got := l.arriving(func() {
			out := l.sh("bank/hq", "iperf3 -c %s -p 6000 -u -b 2M -l 1200 --pacing-timer 10000 -t 15 -J", branchHost)
			if err := json.Unmarshal([]byte(out), &result); err != nil || result.End.Sum.Packets < 3000 {
				b.Fatal(err, out)
			}
		}, "bank", "clinic", "school")
		link := got[0] + got[1] + got[2]
		return result.End.Sum.Lost, 100 * got[1] / link, 100 * got[2] / link
	}
	lost, clinic, school := send()
	l.vns("release", "bank", id)
	lostAfter, clinicAfter, schoolAfter := send()
	report(b, "%-lost-reserved", lost, 0, 1)
	report(b, "%-lost-released", lostAfter, 10, 100)
	report(b, "points-others-move", max(math.Abs(clinic-clinicAfter), math.Abs(school-schoolAfter)), 0, 1)
}

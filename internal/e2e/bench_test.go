//go:build kernel

package e2e

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/machine"
)

// Each benchmark is one experiment, to be run with -benchtime 1x. It fails if it
// misses its target.

func report(b *testing.B, unit string, got, least, most float64) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(got, unit)
	b.Logf("%.2f %s", got, unit) // one miss would hide every metric
	if got < least || got > most {
		b.Errorf("%s is %.2f; the target is from %.2f to %.2f", unit, got, least, most)
	}
}

func median(all []float64) float64 {
	return slices.Sorted(slices.Values(all))[len(all)/2]
}

func BenchmarkLabUp(b *testing.B) {
	n := threeVPNs()
	bareBoot(b) // fetches the kernel
	var bare, whole []float64
	for range 3 {
		bare = append(bare, bareBoot(b).Seconds())
		start := time.Now()
		l := up(b, n.file)
		whole = append(whole, time.Since(start).Seconds())
		l.vns("lab", "down")
	}
	b.ReportMetric(median(bare), "s/boot")
	b.ReportMetric(median(whole), "s/up")
	report(b, "boots/up", median(whole)/median(bare), 0, 8)
}

func bareBoot(b *testing.B) time.Duration {
	start := time.Now()
	m, err := machine.Start(b.Context(), machine.Config{Progress: io.Discard, Console: io.Discard})
	if err != nil {
		b.Fatal(err)
	}
	defer m.Close()
	if _, err := m.Read(make([]byte, 1)); err != nil {
		b.Fatal(err)
	}
	return time.Since(start)
}

func BenchmarkShares(b *testing.B) {
	for _, n := range slices.Compact([]trio{example, threeVPNs()}) {
		b.Run(filepath.Base(n.file), n.benchmarkShares)
	}
}

func (n trio) benchmarkShares(b *testing.B) {
	l := up(b, n.file)
	var link, reservable float64
	for _, p := range l.plan.Links {
		if slices.Contains(p.Between, n.near) && slices.Contains(p.Between, n.core) {
			link, reservable = p.Bandwidth, p.Reservable
		}
	}
	// Each offers more than it can get, but not so much that an emulated CPU gives out.
	var all []flood
	for i, v := range n.vpns() {
		all = append(all, flood{v + "/hq", v + "/branch", branchHost, 1.3 * link * n.shares[i] / 100, 1})
	}
	b.Run("together", func(b *testing.B) {
		got := n.measure(l, b, all...)
		for i, v := range n.vpns() {
			report(b, "%-"+v, 100*got[i]/(got[0]+got[1]+got[2]), n.shares[i]-3, n.shares[i]+3)
		}
	})
	b.Run("alone", func(b *testing.B) {
		for i, v := range n.vpns() {
			alone := all[i]
			alone.rate = 1.1 * link
			report(b, "%-"+v, 100*n.measure(l, b, alone)[i]/link, 95, 101)
		}
	})
	b.Run("against-ordinary", func(b *testing.B) {
		got := n.measure(l, b, append(all, flood{n.near, n.core, l.plan.Routers[n.core].Address, link, 1})...)
		for i, v := range n.vpns() {
			report(b, "%-of-guarantee-"+v, 100*got[i]/(reservable*n.shares[i]/100), 99, math.Inf(1))
		}
	})
}

type flood struct {
	from, to, address string
	rate              float64
	flows             int
}

// flood sends until stop is called. To spare an emulated CPU, it sends in bursts,
// and the receiver drops the packets before they can wake a program.
func (l lab) flood(floods ...flood) (stop func()) {
	var pids []string
	for i, f := range floods {
		l.sh(f.to, "nft 'add table ip sink; add chain ip sink in {type filter hook input priority -2;}; add rule ip sink in udp dport 5201-5299 udp length > 100 drop'")
		l.serve(f.to, 5201+i, "iperf3 -s -1 -p %d", 5201+i)
	}
	// Starting a program is slow once the flood is on, so all wait at a gate.
	gate := l.sh(floods[0].from, "mktemp -u")
	for i, f := range floods {
		pids = append(pids, l.sh(f.from, "setsid sh -c 'until [ -e %s ]; do sleep 0.5; done; exec iperf3 -c %s -p %d -u -l 1340 -b %.0f -P %d --pacing-timer 10000 -t 300' </dev/null >/dev/null 2>&1 & echo $!",
			gate, f.address, 5201+i, f.rate/float64(f.flows), f.flows))
	}
	l.sh(floods[0].from, "touch %s", gate)
	time.Sleep(3 * time.Second)
	return func() {
		l.sh(floods[0].from, "kill -9 %s", strings.Join(pids, " ")) // which fails if one has ended early
		for i, f := range floods {
			l.eventually("the flood to end", func() bool { return l.sh(f.to, "ss -Hltn sport = :%d", 5201+i) == "" })
		}
	}
}

// measure returns the bits a second that each VPN puts on the shared link. It
// counts at the receiving router, apart from anything that VNS keeps.
func (n trio) measure(l lab, b *testing.B, floods ...flood) (rates [3]float64) {
	l.TB = b
	var rules string
	for _, v := range n.vpns() {
		rules += fmt.Sprintf("iifname %s udp dport 4789 @th,96,16 %d counter\n", l.port(n.core, n.near), l.plan.Vpns[v].Id)
	}
	l.sh(n.core, "nft 'table ip count {\nchain in {\ntype filter hook input priority -1\n%s}\n}'", rules)
	defer l.sh(n.core, "nft delete table ip count")
	stop := l.flood(floods...)
	out := l.sh(n.core, `
		count() { cut -d ' ' -f 1 /proc/uptime; nft list table ip count | grep -o 'packets.*' | tr -d a-z; }
		count >/dev/null; sleep 3; count; sleep 10; count`)
	stop()

	var at [2]float64
	var packets, bytes [2][3]float64
	var into []any
	for i := range at {
		into = append(into, &at[i], &packets[i][0], &bytes[i][0], &packets[i][1], &bytes[i][1], &packets[i][2], &bytes[i][2])
	}
	l.scan(out, into...)
	const ethernet = 38 // preamble, header, checksum and gap
	for v := range rates {
		rates[v] = 8 * (bytes[1][v] - bytes[0][v] + ethernet*(packets[1][v]-packets[0][v])) / (at[1] - at[0])
	}
	return rates
}

func BenchmarkFailover(b *testing.B) {
	n := threeVPNs()
	l := up(b, n.file)
	var outages []float64
	for range 3 {
		l.awaitRoute(n.ring, "hq", "branch", fmt.Sprint(n.near, " ", n.core, " ", n.far))
		time.Sleep(5 * time.Second) // RIP holds back one triggered update after another
		start := time.Now()
		l.vns("lab", "link", n.near, n.core, "down")
		l.sh(n.ring+"/hq", "for try in $(seq 300); do ping -c 1 -W 0.1 %s && exit; sleep 0.05; done; false", branchHost)
		outages = append(outages, time.Since(start).Seconds())
		l.vns("lab", "link", n.near, n.core, "up")
	}
	report(b, "s/worst", slices.Max(outages), 0, 10)
}

// BenchmarkRepair times each from before the damage to the router's report of it.
func BenchmarkRepair(b *testing.B) {
	l := up(b, example.file)
	var took []float64
	for _, d := range damages {
		var start, end float64
		l.scan(l.sh(d.router, `cut -d ' ' -f 1 /proc/uptime; %s
			for try in $(seq 300); do grep -qF "%s" /run/vns/%s.log && break; sleep 0.1; done
			cut -d ' ' -f 1 /proc/uptime`, d.script, d.reported, d.router), &start, &end)
		took = append(took, end-start)
		l.awaitHealth()
	}
	b.ReportMetric(median(took), "s/median")
	report(b, "s/worst", slices.Max(took), 0.01, 5)
}

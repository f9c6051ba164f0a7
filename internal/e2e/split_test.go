//go:build kernel

package e2e

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

// triangle has the routers and links of testdata/failures.yaml. Its one virtual link is
// split between a–b and the way by c, once it outgrows the first.
func (l lab) triangle(direct, around, delay, encryption, bandwidth string) string {
	return l.write(fmt.Sprintf(`version: 1
controller: {at: c}
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: %[1]s}
  - {between: [a, c], bandwidth: %[2]s, delay: %[3]s}
  - {between: [b, c], bandwidth: %[2]s, delay: %[3]s}
vpns:
  aside:
    id: 4
    encryption: %[4]s
    links: [{between: [a, b], bandwidth: %[5]s, limit: %[5]s, split: true}]
    sites: {hq: {at: a, addresses: 10.1.1.1/24}, branch: {at: b, addresses: 10.2.1.1/24}}
    classes: {bulk: {match: {port: 5201}, rate: 900kbit}}
`, direct, around, delay, encryption, bandwidth))
}

// leaving returns what a sends of the VPN, by the next router.
func (l lab) leaving(interval string) map[string]*api.Usage {
	var stats *api.StatsResponse
	l.json(&stats, "stats", "aside", "--interval", interval)
	all := make(map[string]*api.Usage)
	for _, u := range stats.Usage {
		if u.From == "a" {
			all[u.To] = u
		}
	}
	return all
}

func (l lab) expectNoESPErrors() {
	l.Helper()
	l.each([]string{"a", "b"}, func(edge string) {
		if got := l.sh(edge, "awk '$2' /proc/net/xfrm_stat"); got != "" {
			l.Errorf("%s counts %s", edge, got)
		}
	})
}

// splitLinkIsBonded leaves the lab with another file.
func splitLinkIsBonded(l lab) {
	const direct = 1.2e6
	narrow, wide := l.triangle("1.2Mbit", "700kbit", "1ms", "ipsec", "1Mbit"), l.triangle("1.2Mbit", "700kbit", "1ms", "ipsec", "1.5Mbit")
	l.vns("apply", narrow)
	const espErrors = "cat /proc/net/xfrm_stat"
	l.kernelsComeBack(func() {
		before, stop := l.sh("b", espErrors), l.pingThrough("aside/hq")
		l.contains(l.vns("apply", wide), "path a > b → a > b (1Mbit) + a > c > b (500kbit), made before it is broken")
		stop()
		l.contains(l.sh("c", "tc class show dev %s", l.port("c", "b")), "sc m1 0bit d 0us m2 300Kbit") // a third of the class

		// One flow in one SA, of twice the bandwidth.
		flood := l.sh("aside/hq", "setsid ping -qi 0.004 -l 2000 -w 120 -s 1300 %s </dev/null >/dev/null 2>&1 & echo $!", branchHost)
		l.eventually("more than either path could carry, in proportion", func() bool {
			u := l.leaving("500ms")
			return u["b"].Rate+u["c"].Rate > 1.1*direct && math.Abs(u["b"].Rate/u["c"].Rate-2) < 0.2 && u["b"].Drops > 0 && u["c"].Drops > 0
		})
		l.sh("aside/hq", "kill %s", flood)
		if after := l.sh("b", espErrors); after != before {
			l.Errorf("ESP's errors were\n%s\nand are\n%s", before, after)
		}

		l.vns("lab", "link", "b", "c", "down")
		l.eventually("status to show what is left", func() bool {
			return strings.Contains(l.try("status").stdout, "has 1Mbit of its 1.5Mbit, on 1 of its 2 paths, without link b–c")
		})
		l.eventually("no packet to take the cut path", func() bool {
			return strings.Contains(l.trySh("aside/hq", "ping -qc 12 -i 0.01 -W 5 %s", branchHost).stdout, " 12 received")
		})
		l.vns("lab", "link", "b", "c", "up")
		l.eventually("both paths to be in use", func() bool { return strings.Contains(l.try("trace", "aside", "hq", "branch").stdout, " - or c ") })
		l.contains(l.vns("events"), "aside (in part)")
		l.vns("apply", narrow)
	})
}

// BenchmarkSplit has a virtual link of 14.6Mbit on paths of 10 and 5, which are 2 ms or 20 ms apart.
func BenchmarkSplit(b *testing.B) {
	const whole = 14.6e6
	l := up(b, "testdata/failures.yaml")
	for _, c := range [][2]string{{"none", "1ms"}, {"ipsec", "10ms"}, {"ipsec", "1ms"}} {
		b.Run(c[0]+"-"+c[1], func(b *testing.B) {
			l.TB = b
			l.vns("apply", l.triangle("10Mbit", "5Mbit", c[1], c[0], "14.6Mbit"))
			l.awaitHealth()
			share := func() float64 {
				u := l.leaving("5s")
				return 100 * (u["b"].Rate + u["c"].Rate) / whole
			}
			stop := l.flood(flood{"aside/hq", "aside/branch", branchHost, whole, 1})
			report(b, "%-udp", share(), 97, 101)
			stop()
			l.sh("aside/branch", "nft delete table ip sink")

			l.serve("aside/branch", 5201, "iperf3 -s -1")
			var goodput float64
			l.scan(l.sh("aside/hq", "iperf3 -c %s -t 8 -O 2 -f k | awk '/receiver/ {print $7}'", branchHost), &goodput)
			report(b, "Mbit/s-one-tcp", goodput/1000, 10, math.Inf(1)) // more than the wider path, with its headers
			if c[0] == "ipsec" {
				l.expectNoESPErrors()
			}
		})
	}
	b.Run("cut", func(b *testing.B) {
		l.TB = b
		const pings, interval = 500, 10
		l.background("aside/hq", "sh -c 'ping -c %d -i 0.0%d -W 1 %s >/tmp/pings'", pings, interval, branchHost)
		printed := func(text string) {
			l.eventually("ping to print "+text, func() bool { return l.trySh("aside/hq", "grep -q %s /tmp/pings", text).status == 0 })
		}
		printed("icmp_seq")
		l.vns("lab", "link", "b", "c", "down")
		printed("received")
		var answered float64
		l.scan(l.sh("aside/hq", "awk '/received/ {print $4}' /tmp/pings"), &answered)
		l.contains(l.try("status").stdout, "on 1 of its 2 paths")
		report(b, "pings-lost", pings-answered, 0, 200/interval)
	})
}

//go:build kernel

package e2e

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

func (n trio) largeTransfersArrive(l lab) {
	want := l.sh(n.near, "head -c 3000000 /dev/urandom | tee /tmp/sent | sha256sum")
	for _, v := range []string{n.ring, n.plain} {
		// Hosts that filter ICMP never learn of a smaller MTU.
		for _, site := range []string{"/hq", "/branch"} {
			l.sh(v+site, "nft 'add table ip deaf; add chain ip deaf in {type filter hook input priority 0;}; add rule ip deaf in ip protocol icmp drop'")
			l.Cleanup(func() { l.sh(v+site, "nft delete table ip deaf") })
		}
		l.serve(v+"/hq", 9, "sh -c 'nc -Nl 9 </tmp/sent'")
		if got := l.sh(v+"/branch", "nc -dw 60 %s 9 | sha256sum", hqHost); got != want {
			l.Errorf("%s delivered %s, want %s", v, got, want)
		}
	}
}

func (n trio) statsCountApart(l lab) {
	sent := func() map[string]float64 {
		var stats *api.StatsResponse
		l.json(&stats, "stats", "--interval", "100ms")
		bytes := make(map[string]float64)
		for _, u := range stats.Usage {
			if u.From == n.near && u.To == n.core {
				bytes[u.Vpn] += beyondProbes(u)
			}
		}
		return bytes
	}
	before := sent()
	l.sh(n.line+"/hq", "ping -c 10 -i 0.05 -W 20 -s 1002 %s", branchHost)
	after := sent()
	// Ping's 1030, in ESP's 54, in a segment's 50, in Ethernet's 38.
	if got := after[n.line] - before[n.line]; !justProbes(got - 10*(1030+54+50+38-probeBytes)) {
		l.Errorf("%s is charged %v bytes more for ten pings than for as many probes", n.line, got)
	}
	if got := after[n.plain] - before[n.plain]; !justProbes(got) {
		l.Errorf("%s is charged %v bytes, and sent none", n.plain, got)
	}
}

func (n trio) routesAreShown(l lab) {
	var table *api.RoutesResponse
	l.json(&table, "routes", n.ring, n.near)
	var got []string
	for _, r := range table.Routes {
		got = append(got, fmt.Sprint(r.Table, " ", r.Origin, " ", r.Via, " ", r.Cost))
		if r.Origin == "rip" {
			l.contains(l.sh(n.near, "ip route show table all dev %s", r.Device), strings.TrimSuffix(r.Prefix, "/32")+" via "+r.Gateway)
		}
	}
	for _, want := range []string{"access connected hq 0", "access tunnel " + n.far + " 0", "transit rip " + n.core + " 2"} {
		if !slices.Contains(got, want) {
			l.Errorf("no route %q among %q", want, got)
		}
	}
}

func (n trio) failsOver(l lab) {
	direct := fmt.Sprint(n.near, " ", n.core, " ", n.far)
	l.awaitRoute(n.ring, "hq", "branch", direct)
	l.awaitRoute(n.line, "hq", "branch", fmt.Sprintf("%s (%s) %s", n.near, n.core, n.far))

	l.vns("lab", "link", n.near, n.core, "down")
	l.awaitPing(n.ring + "/hq")
	l.awaitRoute(n.ring, "hq", "branch", n.detour)
	if l.pings(n.line+"/hq", branchHost) {
		l.Errorf("%s left the path on which its bandwidth is reserved", n.line)
	}
	var status *api.StatusResponse
	l.eventually("status to show the cut", func() bool {
		l.json(&status, "status")
		return status.Converged && !status.Healthy
	})
	for _, v := range status.Vpns {
		if want := map[bool]string{true: api.Degraded, false: api.Down}[v.Name == n.ring]; v.State != want {
			l.Errorf("%s is %s, want %s: %v", v.Name, v.State, want, v.Notes)
		}
	}

	l.vns("lab", "link", n.near, n.core, "up")
	l.awaitPing(n.line + "/hq")
	l.awaitRoute(n.ring, "hq", "branch", direct)
	l.awaitHealth()
}

// leastRoundTrip is in milliseconds.
func (l lab) leastRoundTrip(where, address string) (least float64) {
	l.Helper()
	out := l.sh(where, "ping -qc 20 -i 0.2 -W 20 %s | tail -n 1", address)
	if _, err := fmt.Sscanf(out, "rtt min/avg/max/mdev = %f", &least); err != nil {
		l.Fatalf("%v: %s", err, out)
	}
	return least
}

// pingThrough pings the branch until stop is called, and fails the test if any ping is lost.
func (l lab) pingThrough(where string) (stop func()) {
	l.Helper()
	return l.pingThroughTo(where, branchHost)
}

// pingThroughAll is pingThrough from each VPN's hq.
func (l lab) pingThroughAll(vpns ...string) (stop func()) {
	stops := make([]func(), len(vpns))
	l.each(vpns, func(v string) { stops[slices.Index(vpns, v)] = l.pingThrough(v + "/hq") })
	return func() { l.each(vpns, func(v string) { stops[slices.Index(vpns, v)]() }) }
}

func (l lab) pingThroughTo(where, address string) (stop func()) {
	l.Helper()
	log := l.sh(where, "mktemp")
	l.background(where, "sh -c 'exec ping -ni 0.02 -w 900 %s >%s'", address, log)
	answered := func() []string {
		return strings.Fields(l.sh(where, "sed -n 's/.* bytes from .*icmp_seq=\\([0-9]*\\) .*/\\1/p' %s | sort -n", log))
	}
	l.eventually("the first ping", func() bool { return len(answered()) > 0 })
	return func() {
		l.Helper()
		// Answers that come later show a loss at the very end too.
		atEnd := len(answered())
		l.eventually("later pings", func() bool { return len(answered()) > atEnd+40 })
		for i, got := range answered()[:atEnd+20] {
			if got != fmt.Sprint(i+1) {
				l.Errorf("from %s, ping %d was lost, and the next answer is to %s", where, i+1, got)
				return
			}
		}
	}
}

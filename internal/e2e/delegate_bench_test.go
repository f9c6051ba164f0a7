//go:build kernel

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const manyRoutes = 10_000 // the least count with five digits

// delegated has three VPNs from a to b. The BIRD of own has many routes to turn on.
const delegated = `version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 1Gbit}
  - {between: [a, c], bandwidth: 1Gbit}
  - {between: [b, c], bandwidth: 1Gbit}
vpns:
  spf:
    links: &links [{between: [a, b], bandwidth: 3Mbit}, {between: [a, b], bandwidth: 1Mbit, via: [c], cost: 2}]
    sites: &sites {hq: {at: a, addresses: 10.1.1.1/24}, branch: {at: b, addresses: 10.2.1.1/24}}
  ospf: {routing: ospf, links: *links, sites: *sites}
  own:
    routing: custom
    links: [{between: [a, b], bandwidth: 1Mbit}]
    delegates: {bird: {bundle: %s, command: [bird, -f, -c, bird.conf]}}
`

func BenchmarkDelegates(b *testing.B) {
	bundle := b.TempDir()
	config := new(strings.Builder)
	config.WriteString(`router id 1; protocol device {} protocol kernel { ipv4 { export all; }; }
		protocol static { ipv4; route 198.18.0.0/24 via "link0"; }
		protocol static many { disabled; ipv4;`)
	for i := range manyRoutes {
		fmt.Fprintf(config, "route 10.%d.%d.0/24 via \"link0\";\n", 100+i/256, i%256)
	}
	if err := os.WriteFile(filepath.Join(bundle, "bird.conf"), []byte(config.String()+"}"), 0o600); err != nil {
		b.Fatal(err)
	}
	l := up(b, lab{TB: b}.write(fmt.Sprintf(delegated, bundle)))
	for _, part := range []struct {
		name string
		f    func(lab, *testing.B)
	}{{"memory", benchmarkMemory}, {"routes", benchmarkRoutes}, {"throughput", benchmarkThroughput}, {"cut", benchmarkCut}, {"rogue", benchmarkRogue}} {
		b.Run(part.name, func(b *testing.B) { l.TB = b; part.f(l, b) })
	}
}

// processes is a script's word for those of a VPN's delegate on router a.
func (l lab) processes(vpn string) string {
	return fmt.Sprintf("$(cat /sys/fs/cgroup/vns-*/%d-1-0/cgroup.procs)", l.plan.Vpns[vpn].Id)
}

func benchmarkMemory(l lab, b *testing.B) {
	var kilobytes float64
	l.scan(l.sh("a", "for pid in %s; do cat /proc/$pid/smaps_rollup; done | awk '/^Pss:/ {sum += $2} END {print sum}'", l.processes("ospf")), &kilobytes)
	report(b, "MB/node", kilobytes/1000, 0.1, 4)
}

func benchmarkRoutes(l lab, b *testing.B) {
	sandbox := "/proc/" + strings.Fields(l.sh("a", "echo %s", l.processes("own")))[0] + "/root"
	l.background("a", `unshare -n sh -c 'ip link add link0 up type dummy; ip address add 198.19.0.0/31 dev link0; exec bird -f -c %s/bundle/bird.conf -s /tmp/plain.ctl -P /tmp/plain.pid'`, sandbox)
	l.eventually("the plain BIRD", func() bool { return l.trySh("a", "birdc -s /tmp/plain.ctl show status").status == 0 })
	// Listing routes would cost as much as installing them, so it asks the kernel to count.
	const script = `bash -c 'has() { [[ $(<%s/net/fib_triestat) =~ Prefixes:\ +[0-9]{5} ]]; }
		exec 3<> <(:); start=$EPOCHREALTIME; birdc -s %s enable many >/dev/null
		until has; do read -rt 0.04 -u 3; done; echo $start $EPOCHREALTIME
		birdc -s %[2]s disable many >/dev/null; sleep 8'`
	var took [2][]float64
	for range 9 {
		for i, where := range [][2]string{{"/proc/" + l.sh("a", "cat /tmp/plain.pid"), "/tmp/plain.ctl"}, {"/proc/self", sandbox + "/run/bird/bird.ctl"}} {
			var start, end float64
			l.scan(l.sh("a", script, where[0], where[1]), &start, &end)
			took[i] = append(took[i], end-start)
		}
	}
	b.Logf("plain %.2f s, copied %.2f s", took[0], took[1])
	b.ReportMetric(median(took[0]), "s/plain")
	b.ReportMetric(median(took[1]), "s/copied")
	report(b, "of-plain", median(took[1])/median(took[0]), 0, 2)
}

func benchmarkThroughput(l lab, b *testing.B) {
	rates := make(map[string][]float64)
	for _, v := range []string{"spf", "ospf"} {
		l.serve(v+"/branch", 5201, "iperf3 -s")
	}
	for range 9 {
		for _, v := range []string{"spf", "ospf"} {
			var rate float64
			l.scan(l.sh(v+"/hq", "iperf3 -f m -t 3 -c %s | awk '/receiver/ {print $7}'", branchHost), &rate)
			rates[v] = append(rates[v], rate)
		}
	}
	b.Logf("%v Mbit/s", rates)
	b.ReportMetric(median(rates["spf"]), "Mbit/spf")
	report(b, "of-spf", median(rates["ospf"])/median(rates["spf"]), 0.95, 1.1)
}

// benchmarkCut runs the preset, whose dead interval is 40 s.
func benchmarkCut(l lab, b *testing.B) {
	gap, _ := l.cutAndMend("ospf/hq", "ping "+branchHost, func(state string) {
		if l.vns("lab", "link", "a", "b", state); state == "up" {
			time.Sleep(ospfRest)
		}
	}, "down")
	report(b, "ms/gap", gap, 0, 3000)
}

// benchmarkRogue has a delegate spin and flood a link on which two other VPNs want their all.
func benchmarkRogue(l lab, b *testing.B) {
	l.vns("apply", l.rewritten("[a, b], bandwidth: 1Gbit", "[a, b], bandwidth: 7.2Mbit"))
	l.mustInside("own bird a", "(while :; do :; done & nc -u 198.18.0.2 9 </dev/zero) >/dev/null 2>&1 </dev/null &")
	n := trio{near: "a", core: "b", ring: "spf", line: "ospf", plain: "own"}
	got := n.measure(l, b, flood{"spf/hq", "spf/branch", branchHost, 4e6, 1}, flood{"ospf/hq", "ospf/branch", branchHost, 4e6, 1})
	for i, v := range n.vpns() {
		report(b, "%-of-guarantee-"+v, 100*got[i]/[]float64{3e6, 3e6, 1e6}[i], 99, 130)
	}
}

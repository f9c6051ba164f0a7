package simulate

import (
	"fmt"
	"strings"
	"testing"
)

const echo = "duration: 20s\ntraffic: {echo: {ping: [a, b], interval: 10ms}}\n"

func TestEachFailureIsGoneRoundAndMended(t *testing.T) {
	for _, c := range []struct {
		what, state string
		least, most float64
	}{
		{"link: [north, east]", "down", 0.005, 0.5},
		{"link: [north, east]", "silent", 0.6, 1.4},
		{"router: north", "down", 0, 0.5},
		{"router: north", "silent", 0.6, 1.4},
		{"virtual_link: [north, east]", "down", 0.005, 0.5},
	} {
		for _, kind := range []string{"routing: spf", "routing: rip", "encryption: none", "routing: rip\n    encryption: none"} {
			t.Run(c.what+" "+c.state+" "+kind, func(t *testing.T) {
				r := pass(t, fmt.Sprintf(`duration: 24s
traffic: {echo: {ping: [a, b], interval: 20ms, ipv6: true}}
timeline: [{at: 1s, %s, state: %s}, {at: 12s, %[1]s, state: up}]
expect:
  - &north {traffic: echo, until: 900ms, rtt: {about: 20ms, within: 0ms}, path: [west, north, east]}
  - {traffic: echo, from: 3s, until: 12s, rtt: {about: 40ms, within: 0ms}, path: [west, south, east]}
  - {<<: *north, from: 22s, until: 24s}
  - {traffic: echo, outage: {min: %[3]vs, max: %vs}}
  - {traffic: echo, from: 3s, loss: {max: 0%%}}
`, c.what, c.state, max(c.least-0.005, 0), c.most), diamond(mirror+kind))
				if !strings.Contains(kind, "rip") {
					converges(t, r, 0, c.least, c.most)
					converges(t, r, 1, 0.001, 2)
				}
			})
		}
	}
}

func TestBFDsTimersDecide(t *testing.T) {
	const cut = echo + "timeline: [{at: 1s, link: [north, east], state: silent}]\n"
	with := func(bfd string) string { return strings.ReplaceAll(diamond(mirror), "10Mbit", "10Mbit, bfd: "+bfd) }
	pass(t, cut+"expect: [{traffic: echo, outage: {min: 100ms, max: 200ms}}]", with("{interval: 50ms, multiplier: 3}"))
	if r := pass(t, cut+"expect: [{traffic: echo, from: 1s, reachable: false}]", with("off")); r.Convergence[0].Settled {
		t.Error("a cut that nobody has found counts as settled")
	}
}

func TestAFlappingLinkIsHeldDown(t *testing.T) {
	var events string
	for i := range 5 {
		events += fmt.Sprintf("  - {at: %dms, link: [north, east], state: down}\n  - {at: %dms, link: [north, east], state: up}\n", 1000+i*1000, 1100+i*1000)
	}
	pass(t, echo+"timeline:\n"+events+`expect:
  - {traffic: echo, from: 6s, until: 11s, path: [west, south, east]}
  - {traffic: echo, from: 19s, path: [west, north, east]}`, diamond(mirror))
}

func TestAProtectedLinkTakesItsBackup(t *testing.T) {
	r := pass(t, echo+`timeline:
  - {at: 1s, link: [north, east], state: down}
  - {at: 5s, link: [west, south], state: down}
  - {at: 10s, link: [north, east], state: up}
expect:
  - {traffic: echo, until: 4s, outage: {max: 20ms}}
  - {traffic: echo, from: 2s, until: 4s, rtt: {about: 40ms, within: 0ms}, path: [west, east]}
  - {traffic: echo, from: 5s, until: 10s, reachable: false}
  - {traffic: echo, from: 12s, rtt: {about: 20ms, within: 0ms}}
`, diamond("links: [{between: [west, east], bandwidth: 2Mbit, protect: true}]"))
	converges(t, r, 0, 0.005, 0.005)
}

func TestASplitLinkKeepsThePathsThatAreLeft(t *testing.T) {
	r := pass(t, `duration: 20s
traffic: {echo: {ping: [a, b], interval: 10ms}, bulk: {tcp: [a, b]}}
timeline: [{at: 5s, link: [north, east], state: silent}, {at: 10s, link: [north, east], state: up}]
expect:
  - {traffic: echo, until: 4s, rtt: {about: 20ms, within: 0ms, of: min}}
  - {traffic: echo, until: 4s, rtt: {about: 40ms, within: 0ms, of: max}}
  - {traffic: bulk, until: 4s, throughput: {min: 13Mbit, max: 18Mbit}}
  - {traffic: echo, from: 5s, until: 5.5s, loss: {min: 50%, max: 99%}}
  - {traffic: echo, from: 7s, until: 10s, loss: {max: 0%}, rtt: {about: 40ms, within: 0ms, of: min}}
  - {traffic: bulk, from: 7s, until: 10s, throughput: {min: 8Mbit, max: 9Mbit}}
  - {traffic: bulk, from: 13s, throughput: {min: 13Mbit, max: 18Mbit}}
`, diamond("links: [{between: [west, east], bandwidth: 15Mbit, split: true}]"))
	converges(t, r, 0, 0.6, 1)
}

func TestImpairments(t *testing.T) {
	r := pass(t, `duration: 100s
traffic: {slow: {ping: [a, b], interval: 50ms}, fast: {ping: [b, a], interval: 10ms, until: 5s}, stream: {udp: [a, b], rate: 1Mbit}}
expect:
  - {traffic: slow, from: 6s, loss: {about: 19%, within: 3%}, rtt: {about: 60ms, within: 1ms, of: mean}}
  - {traffic: slow, from: 6s, rtt: {min: 40ms, max: 43ms, of: min}}
  - {traffic: slow, from: 6s, rtt: {min: 77ms, max: 80ms, of: max}}
  - {traffic: stream, loss: {about: 10%, within: 0.1%}}
`, diamond("links: [{between: [west, east], bandwidth: 2Mbit, delay: 20ms, jitter: 10ms, loss: 10%}]"))
	last := 0.0
	for _, s := range r.Series[1].Samples {
		if answered := s.At*1000 + s.RTT; s.Received > 0 {
			if answered < last-0.001 {
				t.Fatalf("the ping of %vs has overtaken another", s.At)
			}
			last = answered
		}
	}
}

func TestANewCostMovesTraffic(t *testing.T) {
	for _, routing := range []string{"spf", "rip", "ospf", "babel"} {
		r := pass(t, echo+`timeline: [{at: 1s, virtual_link: [west, north], cost: 9}]
expect:
  - {traffic: echo, until: 1s, path: [west, north, east]}
  - {traffic: echo, from: 8s, path: [west, south, east], loss: {max: 0%}}
`, diamond(mirror+"routing: "+routing))
		converges(t, r, 0, 0, 7)
	}
}

func TestApplies(t *testing.T) {
	direct := diamond("links: [{between: [west, east], bandwidth: 2Mbit}]")
	shortcut := strings.NewReplacer("east: {}", "east: {}, mid: {}", "2Mbit", "2Mbit, via: mid",
		"vpns:", "  - {between: [west, mid], delay: 1ms, bandwidth: 9Mbit}\n  - {between: [mid, east], bandwidth: 9Mbit}\nvpns:").Replace(direct)
	pass(t, echo+`timeline:
  - {at: 2s, apply: 1.yaml}
  - {at: 4s, link: [west, mid], state: silent}
  - {at: 8s, apply: 2.yaml}
  - {at: 12s, apply: 3.yaml}
  - {at: 14s, apply: 0.yaml}
expect:
  - {traffic: echo, from: 2.1s, until: 3.9s, rtt: {about: 2ms, within: 0ms}, loss: {max: 0%}}
  - {traffic: echo, from: 4s, until: 8s, reachable: false}
  - {traffic: echo, from: 10s, until: 11.9s, path: [west, north, east], loss: {max: 0%}}
  - {traffic: echo, from: 12s, until: 14s, reachable: false}
  - {traffic: echo, from: 15s, path: [west, east], loss: {max: 0%}}
`, direct, shortcut, diamond(mirror+"routing: rip"), strings.Split(direct, "vpns:")[0])
}

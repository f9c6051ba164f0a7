package simulate

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// A datagram of 912 bytes has 28 of headers, and takes 1028 on the wire without encryption.
const goodput = 912.0 / 1028

func TestShares(t *testing.T) {
	const (
		one  = "encryption: none\n    links: [{between: [west, east], bandwidth: 6Mbit}]\n"
		two  = one + "  globex: {sites: *sites, encryption: none, links: [{between: [west, east], bandwidth: 2Mbit}]}"
		much = "udp: [a, b], size: 912, rate: 50Mbit"
	)
	for name, c := range map[string]struct {
		vpns, traffic string
		want          []float64 // Mbit on the wire
	}{
		"alone":         {one, "x: {" + much + "}", []float64{10}},
		"both ways":     {one, "x: {" + much + "}, y: {udp: [b, a], size: 912, rate: 50Mbit}", []float64{10, 10}},
		"by guarantees": {two, "x: {" + much + "}", []float64{7.5, 2.5}},
		"what is idle":  {two, "x: {udp: [a, b], size: 912, rate: 912kbit, vpn: acme}, y: {" + much + ", vpn: globex}", []float64{1.028, 8.972}},
		"a limit":       {"encryption: none\n    links: [{between: [west, east], bandwidth: 2Mbit, limit: 3Mbit}]", "x: {" + much + "}, y: {" + much + "}", []float64{1.5, 1.5}},
		"classes": {one + `    classes:
      voice: {match: {protocol: udp, port: 5004}, rate: 3Mbit}
      office: {rate: 2Mbit, classes: {marked: {match: {dscp: 46, destination: 10.2.0.2}, rate: 1Mbit, limit: 2Mbit}}}`,
			"x: {" + much + ", port: 5004}, y: {" + much + ", dscp: 46}, z: {" + much + "}", []float64{6, 2, 2}},
	} {
		r := play(t, read(t, "duration: 10s\nstep: 10s\ntraffic: {"+c.traffic+"}", diamond(c.vpns)))
		for i, want := range c.want {
			if got := float64(r.Series[i].Samples[0].Bytes) * 8 / 10e6 / goodput; !near(got, want, 0.01) {
				t.Errorf("%s: flow %d takes %.3f Mbit, want %v", name, i, got, want)
			}
		}
	}
}

// TCP that is held back further on leaves its share of the first link to others, and UDP does not.
func TestABottleneckFurtherOn(t *testing.T) {
	network := `version: 1
routers: {a: {}, b: {}, c: {}}
links: [{between: [a, b], bandwidth: 10Mbit}, {between: [b, c], bandwidth: 2Mbit}]
vpns:
  acme:
    encryption: none
    sites: {a: {at: a, addresses: [10.1.0.1/24]}, b: {at: b, addresses: [10.2.0.1/24]}, c: {at: c, addresses: [10.3.0.1/24]}}
    links: [{between: [a, b], bandwidth: 1Mbit}, {between: [b, c], bandwidth: 1Mbit}]`
	pass(t, `duration: 2s
traffic: {near: {tcp: [a, b]}, far: {tcp: [a, c], until: 1s}, blind: {udp: [a, c], rate: 20Mbit, from: 1s}}
expect:
  - {traffic: far, throughput: {about: 1.82Mbit, within: 1%}}
  - {traffic: near, until: 1s, throughput: {about: 7.27Mbit, within: 1%}}
  - {traffic: near, from: 1s, throughput: {about: 4.55Mbit, within: 1%}}
`, network)
}

func TestAWindowHoldsTCPBack(t *testing.T) {
	pass(t, `duration: 1s
traffic: {bulk: {tcp: [a, b], window: 5kB}}
expect: [{traffic: bulk, throughput: {about: 2Mbit, within: 0.1%}}]`, diamond(mirror))
}

// Shares are max-min fair if no link is over its rate, and each flow is among the fastest on a link that is full.
func TestTCPsSharesAreFair(t *testing.T) {
	const links, flows, tcpGoodput = 8, 30, (1450.0 - 52) / (1450 + 88)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var routers, cables, sites, virtual, traffic string
		var room [links]float64
		for i := range links + 1 {
			routers, sites = routers+fmt.Sprintf("r%d: {},", i), sites+fmt.Sprintf("s%d: {at: r%[1]d, addresses: [10.%[1]d.0.1/24]},", i)
		}
		for i := range room {
			room[i] = float64(5 + random.IntN(20))
			cables += fmt.Sprintf("{between: [r%d, r%d], bandwidth: %vMbit},", i, i+1, room[i])
			virtual += fmt.Sprintf("{between: [r%d, r%d], bandwidth: 1Mbit},", i, i+1)
		}
		var spans [flows][2]int
		for i := range spans {
			from := random.IntN(links)
			spans[i] = [2]int{from, min(from+1+random.IntN(4), links)}
			traffic += fmt.Sprintf("f%d: {tcp: [s%d, s%d]},", i, from, spans[i][1])
		}
		r := play(t, read(t, "duration: 1s\nstep: 1s\ntraffic: {"+traffic+"}", fmt.Sprintf(
			"{version: 1, routers: {%s}, links: [%s], vpns: {acme: {encryption: none, sites: {%s}, links: [%s]}}}", routers, cables, sites, virtual)))

		var rates [flows]float64
		var fastest [links]float64
		for i, span := range spans {
			rates[i] = float64(r.Series[i].Samples[0].Bytes) * 8e-6 / tcpGoodput
			for link := span[0]; link < span[1]; link++ {
				room[link], fastest[link] = room[link]-rates[i], max(fastest[link], rates[i])
			}
		}
		for i, span := range spans {
			bound := false
			for link := span[0]; link < span[1]; link++ {
				bound = bound || near(room[link], 0, 0.01) && near(rates[i], fastest[link], 0.01)
			}
			if !bound || slices.Min(room[:]) < -0.01 {
				t.Fatalf("seed %d: flow %d has %.3f Mbit over links %v, which have %.3f left", seed, i, rates[i], span, room)
			}
		}
	}
}

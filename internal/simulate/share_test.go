package simulate

import "testing"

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

package simulate

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/importer"
	"github.com/vns-router/vns/internal/importer/zootest"
)

// BenchmarkSimulateKdl cuts and mends a link of the Topology Zoo's largest network, under a VPN that
// mirrors it. The time includes importing, compiling and the first convergence.
func BenchmarkSimulateKdl(b *testing.B) {
	data := zootest.Read(b, "Kdl.graphml")
	const duration = 30 * time.Second
	for _, state := range []string{"down", "silent"} {
		b.Run(state, func(b *testing.B) {
			for b.Loop() {
				network := mirrored(b, data)
				b.StopTimer()
				path := play(b, read(b, "duration: 1s\ntraffic: {echo: {ping: [a, b]}}", network)).Paths[0].Nodes
				cut := path[len(path)/2:]
				b.StartTimer()
				r := pass(b, fmt.Sprintf(`duration: %v
traffic: {echo: {ping: [a, b], interval: 10ms}, bulk: {tcp: [a, b]}}
timeline: [{at: 1s, link: [%q, %q], state: %s}, {at: 10s, link: [%[2]q, %q], state: up}]
expect: [{traffic: echo, outage: {max: 1.2s}}]`, duration, cut[0], cut[1], state), network)
				if !r.Convergence[0].Settled || !r.Convergence[1].Settled || len(r.Paths) < 3 || !slices.Equal(r.Paths[len(r.Paths)-1].Nodes, path) {
					b.Error(summary(r))
				}
				b.ReportMetric(r.Convergence[0].Seconds, "s-to-converge")
			}
			speed := duration.Seconds() * float64(b.N) / b.Elapsed().Seconds()
			if b.ReportMetric(speed, "x-real-time"); speed < 1 {
				b.Errorf("it runs at %.2f times real time, want at least 1", speed)
			}
		})
	}
}

// mirrored returns a graph as routers, and a VPN with a node on each and sites on the first and last.
func mirrored(b *testing.B, graphML []byte) string {
	g, err := importer.Read(b.Context(), "Kdl.graphml", graphML)
	if err != nil {
		b.Fatal(err)
	}
	text, _, err := g.Network(importer.LinkRate)
	if err != nil || len(g.Nodes) != 754 {
		b.Fatalf("%d routers, and %v", len(g.Nodes), err)
	}
	text = fmt.Appendf(text, "vpns:\n  kdl:\n    sites: {a: {at: %q, addresses: [10.1.0.1/24]}, b: {at: %q, addresses: [10.2.0.1/24]}}\n    links:\n", g.Nodes[0].Name, g.Nodes[753].Name)
	for _, l := range g.Links {
		text = fmt.Appendf(text, "      - {between: [%q, %q], bandwidth: 10Mbit}\n", g.Nodes[l.Ends[0]].Name, g.Nodes[l.Ends[1]].Name)
	}
	return string(text)
}

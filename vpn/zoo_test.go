package vpn_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/importer"
	"github.com/vns-router/vns/internal/importer/zootest"
	"github.com/vns-router/vns/vpn"
)

const star = `version: 1
routers: {hub: {max_nodes: 0}, pc1: &pc {internal: 12Gbit}, pc2: *pc, pc3: *pc, pc4: *pc, pc5: *pc}
links:
  - &link {between: [pc1, hub], bandwidth: 10Gbit}
  - {<<: *link, between: [pc2, hub]}
  - {<<: *link, between: [pc3, hub]}
  - {<<: *link, between: [pc4, hub]}
  - {<<: *link, between: [pc5, hub]}
`

var tooLarge = []string{"Cogentco", "Colt", "Deltacom", "GtsCe", "Kdl", "Ntt", "TataNld", "Ulaknet", "UsCarrier"}

// BenchmarkZoo embeds each network of the Topology Zoo in five routers around a hub.
func BenchmarkZoo(b *testing.B) {
	paths, _ := filepath.Glob(filepath.Join(zootest.Dir(b), "*.graphml"))
	if len(paths) == 0 {
		b.Fatal("$VNS_SHARED has no data/zoo")
	}
	var times []time.Duration
	fitted, segments := 0, 0
	for _, path := range paths {
		g, err := importer.Read(b.Context(), path, zootest.Read(b, filepath.Base(path)))
		if err != nil {
			b.Fatal(err)
		}
		section, _ := g.VPN(490_000_000)
		name, start := strings.TrimSuffix(filepath.Base(path), ".graphml"), time.Now()
		n, err := vpn.Compile(name, append([]byte(star), section...), vpn.Options{})
		took := time.Since(start)
		times = append(times, took)
		switch {
		case took > 2*time.Second:
			b.Errorf("%s took %v", name, took)
		case slices.Contains(tooLarge, name) != strings.Contains(fmt.Sprint(err), "proved impossible"), err != nil && !slices.Contains(tooLarge, name):
			b.Errorf("%s: %v", name, err)
		}
		if err == nil {
			vpn.CheckNetwork(b, n)
			for _, l := range n.VPNs[0].Links {
				segments += len(l.Segments)
			}
			fitted++
		}
	}
	slices.Sort(times)
	b.ReportMetric(float64(fitted), "fitted")
	b.ReportMetric(float64(segments), "segments")
	b.ReportMetric(times[len(times)/2].Seconds(), "s-median")
	b.ReportMetric(times[len(times)-1].Seconds(), "s-longest")
}

package whatif

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/importer"
	"github.com/vns-router/vns/internal/importer/zootest"
	"github.com/vns-router/vns/vpn"
)

// BenchmarkWhatifKdl fails each link and router of the Topology Zoo's largest network, and looks for room in it.
// It has either many small VPNs, or one that mirrors it. The baseline is compiling the file.
func BenchmarkWhatifKdl(b *testing.B) {
	data := zootest.Read(b, "Kdl.graphml")
	g, err := importer.Read(b.Context(), "Kdl.graphml", data)
	if err != nil {
		b.Fatal(err)
	}
	provider, _, err := g.Network(importer.LinkRate)
	if err != nil {
		b.Fatal(err)
	}
	for _, c := range []struct{ name, vpns string }{{"rings", rings(g, 1000)}, {"mirror", mirror(g)}} {
		file := string(provider) + "vpns:\n" + c.vpns
		start := time.Now()
		n := compile(b, file)
		baseline := time.Since(start)
		measure := func(what string, work func() error) {
			b.Run(c.name+"/"+what, func(b *testing.B) {
				for b.Loop() {
					if err := work(); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(baseline), "x-check")
			})
		}
		measure("failures", func() error {
			if worst := Try(n, Singles(n))[0]; worst.Harm()[SitesCutOff] == 0 {
				return fmt.Errorf("the worst failure is %v, and cuts off no site", worst.Failure)
			}
			return nil
		})
		for i, what := range []string{"room", "quick"} {
			measure(what, func() error {
				_, err := vpn.FindRoom("f", []byte(file), vpn.Options{}, g.Nodes[0].Name, g.Nodes[len(g.Nodes)-1].Name, i == 1)
				return err
			})
		}
	}
}

// rings returns VPNs of four sites each, on routers taken at random.
func rings(g *importer.Graph, count int) (text string) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range count {
		routers := random.Perm(len(g.Nodes))[:4]
		var sites, links string
		for j, r := range routers {
			sites += fmt.Sprintf("s%d: {at: %q, addresses: 10.%[1]d.0.1/24}, ", j, g.Nodes[r].Name)
			links += fmt.Sprintf("{between: [%q, %q], bandwidth: %dkbit}, ", g.Nodes[r].Name, g.Nodes[routers[(j+1)%4]].Name, 100+100*random.IntN(3))
		}
		text += fmt.Sprintf("  v%d: {sites: {%s}, links: [%s]}\n", i, sites, links)
	}
	return text
}

// mirror returns a VPN with a site on each router, and a virtual link on each link.
func mirror(g *importer.Graph) string {
	text := "  kdl:\n    encryption: none\n    sites:\n"
	for i, n := range g.Nodes {
		text += fmt.Sprintf("      s%d: {at: %q, addresses: 10.%d.%d.1/24}\n", i, n.Name, i/256, i%256)
	}
	text += "    links:\n"
	for i, l := range g.Links {
		text += fmt.Sprintf("      - {between: [%q, %q], bandwidth: %dMbit}\n", g.Nodes[l.Ends[0]].Name, g.Nodes[l.Ends[1]].Name, 10+i%7)
	}
	return text
}

package importer

import (
	"strings"
	"testing"
)

func TestNetwork(t *testing.T) {
	text, warnings, _ := read(t, "f", sample(t, "north.gml")).Network(0)
	// Oslo is 1,148 km from Tromsø.
	const want = `version: 1

routers:
  Oslo: {location: [59.91, 10.75]}
  Tromsø-Senja: {location: [69.65, 18.96], description: "Tromsø & Senja"}
  Bodø: {}
  "NO": {}

links:
  - {between: [Oslo, Tromsø-Senja], bandwidth: 155Mbit, delay: 5.742ms, name: Oslo-Tromsø-Senja}
  - {between: [Tromsø-Senja, Oslo], bandwidth: 34Gbit, delay: 5.742ms, name: Oslo-Tromsø-Senja-2}
  - {between: [Bodø, Oslo], bandwidth: 1Gbit}
`
	if string(text) != want {
		t.Error(string(text))
	}
	for _, want := range []string{"f:11: warning: the bandwidth 40Gbit is out of VNS's range", "1 of 3 links got 1Gbit", "1 of 3 links got no delay"} {
		if !strings.Contains(strings.Join(warnings, "\n"), want) {
			t.Errorf("no %q in %q", want, warnings)
		}
	}
}

func TestBandwidthIsEveryLinks(t *testing.T) {
	for _, name := range samples {
		g := read(t, name, sample(t, name))
		routers, _, _ := g.Network(7e6)
		nodes, _ := g.VPN(7e6)
		if text := string(routers) + string(nodes); strings.Count(text, "bandwidth: 7Mbit") != 2*len(g.Links) {
			t.Error(text)
		}
	}
}

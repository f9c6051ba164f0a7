package capture

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestPointsAreOnEveryPathAndOnNobodyElses(t *testing.T) {
	n, err := vpn.Compile("f", []byte(`version: 1
routers: {west: {}, east: {}}
links: [{between: [west, east], name: one, bandwidth: 10M}, {between: [west, east], name: two, bandwidth: 10M}]
vpns:
  acme:
    id: 1
    nodes: {annex: {router: west}}
    links: [{between: [west, east], bandwidth: 12M, split: true, delay: 1ms}, {between: [west, annex], bandwidth: 1M}, {between: [west, annex], bandwidth: 1M}]
    sites: {hq: {at: west, port: eth7, addresses: 10.1.1.1/24}}
  globex: {id: 2, links: [{between: [west, east], bandwidth: 1M, protect: true}]}
`), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	l := layout.Of(n.Plans()["west"])
	for want, req := range map[string]*api.CaptureRequest{
		"[site hq: eth7]": {Vpn: "acme", Sites: []string{"hq"}},
		"[link to east: vl1-1b link to east: vs1-1 link to east: vs1-2]":                                    {Vpn: "acme", Neighbours: []string{"east"}},
		"[link to annex (2): vl1-3b link to annex (2): vp1-3b link to annex: vl1-2b link to annex: vp1-2b]": {Vpn: "acme", Neighbours: []string{"annex"}},
		"[link to east: vl2-1b link to east: vs2-1 link to east: vs2-2]":                                    {Vpn: "globex"},
	} {
		req.Node = "west"
		node := findNode(l, req)
		sources := sourcesOf(node, req)
		var got []string
		for p := range pointsOf(l, node, sources) {
			got = append(got, sources[p.source].name+": "+p.device)
		}
		if slices.Sort(got); fmt.Sprint(got) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

package graph

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/vpn"
)

func topology(t *testing.T, file, chosen string) *api.Topology {
	t.Helper()
	n, err := vpn.Compile("f", []byte("version: 1\n"+file), vpn.Options{})
	if err != nil {
		t.Fatal(err, "\n", file)
	}
	return diff.Topology(0, n, chosen)
}

// texts reads an SVG strictly, and returns what each text and title says.
func texts(t *testing.T, svg string) (all []string) {
	t.Helper()
	for d := xml.NewDecoder(strings.NewReader(svg)); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.CharData:
			all = append(all, string(token))
		case xml.StartElement:
			if !slices.Contains(strings.Fields("svg title style g rect circle path text"), token.Name.Local) ||
				slices.ContainsFunc(token.Attr, func(a xml.Attr) bool { return strings.Contains(a.Value, "NaN") || strings.Contains(a.Value, "Inf") }) {
				t.Fatalf("it has %v", token)
			}
		}
	}
}

func laidOut(t *api.Topology) *drawing {
	d := &drawing{Topology: t}
	d.placeRouters()
	d.placeLinks()
	return d
}

func TestUsersTextStaysText(t *testing.T) {
	const markup = `</title><script>"&amp;]]>%s`
	file := strings.ReplaceAll(`routers: {東京: {D}, b: {}}
links: [{between: [東京, b], bandwidth: 10M, D}]
vpns: {v: {D, links: [{between: [東京, b], bandwidth: 4.9M}], sites: {hq: {at: b, addresses: 10.1.1.1/24, D}}}}`, "D", "description: '"+markup+"'")
	for chosen, want := range map[string][]string{
		"":  {"<\ufffd\ufffd", "東京", "10Mbit · 50%", "link b–東京\n10Mbit, 0 ms\n4.9Mbit of 9.8Mbit is reserved\n" + markup},
		"v": {markup, "4.9Mbit", "hq", "site hq\non port eth1\n10.1.1.1/24\n" + markup},
	} {
		got := texts(t, SVG("<\x00\xff", topology(t, file, chosen)))
		for _, text := range want {
			if !slices.Contains(got, text) {
				t.Errorf("no %q among %q", text, got)
			}
		}
	}
}

func TestAMapStaysWholeAcrossTheDateLine(t *testing.T) {
	at := laidOut(topology(t, "routers: {sydney: {location: [-34, 151]}, suva: {location: [-18, 178]}, apia: {location: [-14, -172]}}", "")).at
	far, near := at["suva"]-at["sydney"], at["apia"]-at["suva"]
	if real(near) <= 0 || imag(near) >= 0 || math.Abs(real(far)/real(near)-2.7) > 0.01 || math.Abs(imag(far)/imag(near)-4) > 0.01 {
		t.Errorf("got %v", at)
	}
}

func TestLinksAreToldApart(t *testing.T) {
	d := laidOut(topology(t, `routers: {a: {location: [0, 0]}, b: {location: [0, 1]}, c: {location: [0, 2]}}
links: [{between: [a, b], name: one, bandwidth: 1G}, {between: [b, a], name: two, bandwidth: 1G}, {between: [a, c], name: past, bandwidth: 1G}]`, ""))
	if gap := length(d.curves["one"].at(0.5) - d.curves["two"].at(0.5)); gap < parallelGap-1 {
		t.Errorf("parallel links are %v apart", gap)
	}
	if gap := length(d.curves["past"].at(0.5) - d.at["b"]); gap < 2*routerRadius {
		t.Errorf("a link passes %v from a router that is not on it", gap)
	}
}

func TestAVirtualLinkFollowsItsPath(t *testing.T) {
	o := newOverlay(laidOut(topology(t, `routers: {a, b, c}
links: [{between: [b, a], bandwidth: 1G}, {between: [b, c], bandwidth: 1G}, {between: [c, a], bandwidth: 1G}]
vpns: {v: {nodes: {far: {router: c}}, links: [{between: [a, far], via: b, protect: true, bandwidth: 1M}]}}`, "v")))
	a, b, c, far := o.at["a"], o.at["b"], o.at["c"], o.nodes["far"]
	if r := o.routes[0]; !slices.Equal(r.path, []curve{{a, b, 0}, {b, c, 0}, {c, far, 0}}) || !slices.Equal(r.backup, []curve{{a, c, 0}, {c, far, 0}}) {
		t.Errorf("got %v, with the routers at %v", r, o.at)
	}
}

func TestAGridIsUntangled(t *testing.T) {
	const side = 8
	var links [][2]int
	for i := range side * side {
		if i%side > 0 {
			links = append(links, [2]int{i - 1, i})
		}
		if i >= side {
			links = append(links, [2]int{i - side, i})
		}
	}
	at := place(shape{locations: make([][]float64, side*side), links: links})
	straddles := func(l, m [2]int) bool {
		c := curve{from: at[l[0]], to: at[l[1]]}
		a, _ := c.side(at[m[0]])
		b, _ := c.side(at[m[1]])
		return a*b < -1
	}
	for _, l := range links {
		for _, m := range links {
			if straddles(l, m) && straddles(m, l) {
				t.Fatalf("links %v and %v cross", l, m)
			}
		}
	}
}

// randomFile may have several parts, parallel links, and locations that are equal, missing or at the map's edges.
func randomFile(chance *rand.Rand, routers int) string {
	file, located := "routers:\n", chance.Float64()*1.5-0.25
	for i := range routers {
		if file += fmt.Sprintf("  r%d:\n", i); chance.Float64() < located {
			file += fmt.Sprintf("    location: [%d, %d]\n", 45*chance.IntN(5)-90, 90*chance.IntN(5)-180)
		}
	}
	file += "links:\n"
	for i := range chance.IntN(2 * routers) {
		if a, b := chance.IntN(routers), chance.IntN(routers); a != b {
			file += fmt.Sprintf("  - {between: [r%d, r%d], name: l%d, bandwidth: %dM}\n", a, b, i, 1+chance.IntN(1000))
		}
	}
	var nodes, links, sites string
	for i := range chance.IntN(30) {
		nodes += fmt.Sprintf("n%d: {router: r0}, ", i+1)
		links += fmt.Sprintf("{between: [n%d, n%d], bandwidth: 1M}, ", i, i+1)
		sites += fmt.Sprintf("s%d: {at: n0, addresses: 10.%[1]d.0.1/24}, ", i)
	}
	return file + fmt.Sprintf("vpns: {v: {nodes: {%sn0: {router: r0}}, links: [%s], sites: {%s}}}", nodes, links, sites)
}

func TestAnyNetworkIsDrawnTheSameWithItsRoutersApart(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 0))
	for routers := 1; routers <= 30; routers++ {
		file := randomFile(chance, routers)
		network := topology(t, file, []string{"", "v"}[routers%2])
		svg := SVG("", network)
		if svg != SVG("", network) {
			t.Fatalf("it differs the second time:\n%s", file)
		}
		shown, at := texts(t, svg), laidOut(network).at
		for a, p := range at {
			for b, q := range at {
				if !slices.Contains(shown, a) || a != b && length(p-q) < 4*routerRadius {
					t.Fatalf("%s has no name, or is on %s:\n%s", a, b, file)
				}
			}
		}
	}
}

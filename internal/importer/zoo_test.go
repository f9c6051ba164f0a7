package importer

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vns-router/vns/vpn"
)

func zoo(t *testing.T) string {
	shared := os.Getenv("VNS_SHARED")
	if shared == "" {
		t.Skip("set VNS_SHARED to a folder that holds data/zoo")
	}
	return filepath.Join(shared, "data", "zoo")
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func read(t testing.TB, name, text string) *Graph {
	t.Helper()
	g, err := Read(t.Context(), name, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// compile returns g as a network file, and what VNS makes of that.
func compile(t testing.TB, g *Graph) (string, *vpn.Network) {
	t.Helper()
	text, _, err := g.Network(0)
	if err != nil {
		t.Fatal(err)
	}
	n, err := vpn.Compile(g.Name, text, vpn.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return string(text), n
}

func TestZooHasItsCounts(t *testing.T) {
	dir := zoo(t)
	rows := strings.Split(strings.TrimSpace(readFile(t, filepath.Join(dir, "counts.tsv"))), "\n")[1:]
	if len(rows) != 276 {
		t.Errorf("%d graphs, want 276", len(rows))
	}
	ends := regexp.MustCompile(`<edge source="(\d+)" target="(\d+)"`)
	for _, row := range rows {
		var file string
		var nodes, edges int
		if _, err := fmt.Sscan(row, &file, &nodes, &edges); err != nil {
			t.Fatal(err)
		}
		text := readFile(t, filepath.Join(dir, file))
		for _, m := range ends.FindAllStringSubmatch(text, -1) {
			if m[1] == m[2] {
				edges--
			}
		}
		if _, n := compile(t, read(t, file, text)); len(n.Routers) != nodes || len(n.Links) != edges {
			t.Errorf("%s has %d routers and %d links, want %d and %d", file, len(n.Routers), len(n.Links), nodes, edges)
		}
	}
}

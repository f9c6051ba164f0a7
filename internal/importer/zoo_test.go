package importer

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/importer/zootest"
)

func TestZooHasItsCounts(t *testing.T) {
	t.Parallel()
	dir := zootest.Dir(t)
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
		g := read(t, file, text)
		if n := compile(t, network(t, g)); len(n.Routers) != nodes || len(n.Links) != edges {
			t.Errorf("%s has %d routers and %d links, want %d and %d", file, len(n.Routers), len(n.Links), nodes, edges)
		}
		if v := compileVPN(t, g); len(v.Nodes) != nodes || len(v.Links) != edges {
			t.Errorf("%s has %d nodes and %d virtual links, want %d and %d", file, len(v.Nodes), len(v.Links), nodes, edges)
		}
	}
}

func TestZooTwinsAreTheSame(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(zootest.Dir(t), "*.gml"))
	if len(files) != 6 {
		t.Errorf("%d GML files, want 6", len(files))
	}
	// The twins list their edges in different orders.
	graph := func(path string) []string {
		g := read(t, path, readFile(t, path))
		lines := []string{g.Name}
		for _, n := range g.Nodes {
			lines = append(lines, fmt.Sprint(n.Name, n.Label, n.Location))
		}
		for _, l := range g.Links {
			lines = append(lines, fmt.Sprint(slices.Sorted(slices.Values(l.Ends[:])), l.Rate, l.Delay))
		}
		slices.Sort(lines[1+len(g.Nodes):])
		return lines
	}
	for _, file := range files {
		if got, want := graph(file), graph(strings.TrimSuffix(file, "gml")+"graphml"); !slices.Equal(got, want) {
			t.Errorf("%s is\n%q, but its twin\n%q", file, got, want)
		}
	}
}

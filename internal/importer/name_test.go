package importer

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func labelled(labels []string) string {
	text := "graph [\n"
	for i, label := range labels {
		text += fmt.Sprintf("node [ id %d label \"%s\" ] edge [ source 0 target %[1]d ] edge [ source %[1]d target 0 ]\n", i, label)
	}
	return text + "]"
}

func TestNames(t *testing.T) {
	g := read(t, "f", labelled([]string{"Paris", "Paris", "Paris-2", "a b", "a-b", "St. John's, NL", "?", "", "--help", "e\u0301"}))
	if got, _, _ := strings.Cut(outline(g), ";"); got != "Paris Paris-3 Paris-2 a-b-2 a-b St-Johns-NL 6 7 help é" {
		t.Error(got)
	}
}

func TestAnyLabelsGiveAValidNetwork(t *testing.T) {
	parts := []string{"a", "A", "-", "-2", ".", "_", " ", ":", "\\", "\n", "\u0301", "\u200b", "\u00a0", "null", "0", "東", "😀", "&quot;", "{", strings.Repeat("é", 61)}
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		labels := make([]string, 30)
		for i := range labels {
			for range random.IntN(4) {
				labels[i] += parts[random.IntN(len(parts))]
			}
		}
		if n := compile(t, network(t, read(t, "f", labelled(labels)))); len(n.Routers) != 30 || len(n.Links) != 58 {
			t.Errorf("%q: %d routers and %d links", labels, len(n.Routers), len(n.Links))
		}
	}
}

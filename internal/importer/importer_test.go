package importer

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

var samples = []string{"north.graphml", "north.gml", "dumbbell.ns", "fabric.clab.yml"}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func sample(t testing.TB, name string) string { return readFile(t, "testdata/"+name) }

func read(t testing.TB, name, text string) *Graph {
	t.Helper()
	g, err := Read(t.Context(), name, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func network(t testing.TB, g *Graph) string {
	t.Helper()
	text, _, err := g.Network(0)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func compile(t testing.TB, text string) *vpn.Network {
	t.Helper()
	n, err := vpn.Compile("network.yaml", []byte(text), vpn.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return n
}

// compileVPN appends g to a network with room for it.
func compileVPN(t testing.TB, g *Graph) vpn.VPN {
	t.Helper()
	text := "version: 1\nrouters: {r0: {}, r1: {}, r2: {}, r3: {}, r4: {}, r5: {}, r6: {}, r7: {}, r8: {}, r9: {}}\nlinks:\n"
	for i := 1; i < 10; i++ {
		text += fmt.Sprintf("  - {between: [r0, r%d], bandwidth: 10Gbit}\n", i)
	}
	section, _ := g.VPN(VirtualLinkRate)
	return compile(t, text+string(section)).VPNs[0]
}

// outline is a graph in one line: its nodes, and its links with what the file states.
func outline(g *Graph) string {
	var nodes []string
	for _, n := range g.Nodes {
		if nodes = append(nodes, n.Name); n.Location != nil {
			nodes[len(nodes)-1] += fmt.Sprint(*n.Location)
		}
	}
	parts := []string{strings.Join(nodes, " ")}
	for _, l := range g.Links {
		words := []string{g.Nodes[l.Ends[0]].Name, g.Nodes[l.Ends[1]].Name}
		for _, value := range []any{l.Rate, l.Delay, l.Loss, l.Cost, l.Ports, l.MTU} {
			if text := fmt.Sprint(value); !slices.Contains([]string{vpn.Rate(0).String(), "<nil>", "0%", "0", "[ ]"}, text) {
				words = append(words, text)
			}
		}
		parts = append(parts, strings.Join(words, " "))
	}
	return strings.Join(parts, "; ")
}

// A reading is a file, its outline, and a part of its warnings if it has any.
type reading struct{ name, text, want, warning string }

func testReadings(t *testing.T, readings []reading) {
	for _, c := range readings {
		t.Run(c.name, func(t *testing.T) {
			g := read(t, "f", c.text)
			if got := outline(g); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
			if got := strings.Join(g.Warnings, "\n"); !strings.Contains(got, c.warning) || c.warning == "" && got != "" {
				t.Errorf("warned %q, want %q", got, c.warning)
			}
			compile(t, network(t, g))
			compileVPN(t, g)
		})
	}
}

// testRefusals takes files, and how their errors start.
func testRefusals(t *testing.T, refusals map[string]string) {
	t.Helper()
	for text, want := range refusals {
		if _, err := Read(t.Context(), "f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.200q:\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func TestSavedAnotherWay(t *testing.T) {
	t.Parallel()
	for _, name := range samples {
		text := sample(t, name)
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		want := network(t, read(t, name, text))
		for way, variant := range map[string]string{
			"BOM": "\ufeff" + text, "CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"),
			"UTF-16": wide, "Latin-1": strings.ReplaceAll(text, "ø", "\xf8"), "blank lines": "\n\n" + text + "\n\n",
		} {
			if got := network(t, read(t, "no-extension", variant)); got != want {
				t.Errorf("%s with %s:\n%s", name, way, got)
			}
		}
	}
}

func TestTruncatedFilesGiveTheirLine(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]int{"north.graphml": 1, "north.gml": 1, "dumbbell.ns": 41} {
		text := strings.TrimSpace(sample(t, name))
		for end := 0; end < len(text); end += step {
			_, err := Read(t.Context(), name, []byte(text[:end]))
			problem, ok := errors.AsType[*source.Error](err)
			if !ok {
				t.Fatalf("%s cut at %d: got %v", name, end, err)
			}
			last := lastPlace(bytes.TrimSpace([]byte(text[:end]))).line
			first := last
			if name == "dumbbell.ns" {
				first -= 4 // Tcl names the line that opens a block
			}
			if line := problem.Problems[0].Line; line < first || line > last+1 {
				t.Errorf("%s cut in line %d: %v", name, last, err)
			}
		}
	}
}

func TestNoTopology(t *testing.T) {
	testRefusals(t, map[string]string{
		"":                      "f:1:1: the file ends before any topology",
		"# a\n\ndigraph { a }":  "f:3:1: this is not GraphML, GML, an NS file or a containerlab topology",
		"\x1f\x8b\x08\x00":      "f:1:4: this is a NUL byte",
		"```yaml\nname: x":      "f:1:1: this is a Markdown code fence",
		"\x1b[1mgraph [ ]":      "f:1:1: this is a terminal's colour code",
		"graph [ label \"é\xc3": "f:1:17: the file starts as UTF-8, but is cut short",
		"\xff\xfeg\x00r":        "f:1:2: the file starts as UTF-16",
		"<?xml version='1.0' encoding='Shift_JIS'?><a>\x93\x8c": `f:1:1: VNS can't read the encoding "Shift_JIS"`,
	})
}

// chain is GML for a graph of any size.
func chain(nodes, edges int) string {
	var text strings.Builder
	for i := range nodes {
		fmt.Fprintf(&text, "node [ id %d label \"x\" ]\n", i)
	}
	return "graph [\n" + text.String() + strings.Repeat("edge [ source 0 target 1 ]\n", edges) + "]"
}

func TestLimits(t *testing.T) {
	t.Parallel()
	testRefusals(t, map[string]string{
		chain(maxNodes+1, 0):                     "f:32769:1: this makes more than 32767 nodes",
		chain(2, maxLinks+1):                     "f:32772:1: this makes more than 32768 links",
		"graph " + strings.Repeat("[ a ", 200):   "f:1:404: this makes more than 100 levels",
		"<graphml>" + strings.Repeat("<a>", 200): "f:1:304: this makes more than 100 levels",
	})
	if _, err := Read(t.Context(), "f", make([]byte, vpn.MaxFileSize+1)); !strings.Contains(fmt.Sprint(err), "larger than 64 MiB") {
		t.Error(err)
	}
	if _, _, err := read(t, "f", chain(maxRouters+1, 0)).Network(0); !strings.HasPrefix(fmt.Sprint(err), "f:4098:1: this makes more than 4096 routers") {
		t.Error(err)
	}
	loops := read(t, "f", strings.ReplaceAll(chain(1, 100), "target 1", "target 0")).Warnings
	if len(loops) != maxAlike+1 || loops[maxAlike] != "  and 95 more like that" {
		t.Error(loops)
	}
}

func TestTheManualsFile(t *testing.T) {
	block := regexp.MustCompile("(?s)```tcl\n(.*?)```").FindStringSubmatch(readFile(t, "../../docs/import.md"))
	testReadings(t, []reading{{"NS", block[1], "r-0 r-1 r-2 lan; r-0 r-1 10Mbit 20ms 1%; r-1 lan 100Mbit 1ms; r-2 lan 100Mbit 1ms", ""}})
}

// fuzzReader checks that a file is refused with a place, or else gives a valid network.
func fuzzReader(f *testing.F, seed string, reader func(*builder, []byte) error) {
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, data []byte) {
		b := newBuilder("f")
		text, err := b.decode(data)
		if err == nil {
			err = reader(b, text)
		}
		if err == nil {
			_, err = b.finish()
		}
		if err == nil {
			compile(t, network(t, &b.Graph))
		} else if problem, ok := errors.AsType[*source.Error](err); !ok || problem.Problems[0].Line < 1 {
			t.Errorf("no place in %v", err)
		}
	})
}

package importer

import "testing"

func TestGML(t *testing.T) {
	testReadings(t, []reading{
		{"sample", sample(t, "north.gml"), north, `f:13: warning: dropped the rate "100"`},
		{"yEd", `Creator "yFiles" Version "2.22" graph [ hierarchic 1 label "" directed 1
			node [ id 0 label "Campus" isGroup 1 ]
			node [ id 1 graphics [ fill "#FFCC00" ] LabelGraphics [ text "core" ] gid 0 ]
			node [ id 2 label "two
			lines" ]
			edge [ source 1 target 2 label "1 Gb/s" graphics [ Line [ point [ x 0 y 0 ] ] ] ] ]`, "core two-lines; core two-lines 1Gbit", `dropped the group "Campus"`},
		{"networkx", `graph [ multigraph 1 node [ id 0 label "&#26481;&#20140;" lat NAN lon NAN ] node [ id 1 label "R&#38;D" lat 1.E-01 lon -3 ]
			edge [ source 0 target 1 key 0 capacity_bps 1.E+10 delay "5 ms" weight +INF ] ]`, "東京 R-D[0.1 -3]; 東京 R-D 10Gbit 5ms", ""},
		{"igraph", "Creator \"igraph version 0.10.2\"\nVersion 1\ngraph\n[\n directed 0 node [ id 0 name \"a\" ] node [ id 1 ] edge [ source 1 target 0 delayms 2.5 ] ]", "a 1; 1 a 2.5ms", ""},
		{"Gephi", `graph [ Creator Gephi directed 0 node [ id "x y" ] node [ id z ] edge [ id 0 source "x y" target z value 1.0 ] ]`, "x-y z; x-y z", ""},
		{"terse", `GRAPH[Node[ID 1]node[id 2]edge[source 1 target 2]edge[source 2 target 1]directed 1]`, "1 2; 1 2", "become one link"},
	})
}

func TestGMLRefusals(t *testing.T) {
	testRefusals(t, map[string]string{
		"graph [\n node [ ] ]":                   "f:2:2: this node has no id",
		"graph [ node [ id 1\nid 2 ] ]":          "f:2:1: this is a second id",
		"graph [\nedge [ source 1 ] ]":           "f:2:1: this edge lacks an end",
		"graph [ node [ id 1 label New York ] ]": `f:1:31: the key "York" has no value`,
		"graph [ node [ id 1 ] ]\n]":             `f:2:1: expected a key here`,
	})
}

func FuzzGML(f *testing.F) { fuzzReader(f, sample(f, "north.gml"), (*builder).readGML) }

package importer

import "testing"

const north = "Oslo[59.91 10.75] Tromsø-Senja[69.65 18.96] Bodø NO; Oslo Tromsø-Senja 155Mbit; Tromsø-Senja Oslo 40Gbit; Bodø Oslo"

func TestGraphML(t *testing.T) {
	testReadings(t, []reading{
		{"sample", sample(t, "north.graphml"), north, "f:15: warning: dropped a self loop at Bodø"},
		{"yEd", `<graphml xmlns:y="http://www.yworks.com/xml/graphml">
			<key for="node" id="d6" yfiles.type="nodegraphics"/><key for="edge" id="d9" yfiles.type="edgegraphics"/>
			<graph edgedefault="directed" id="G">
			<node id="n0" yfiles.foldertype="group">
				<data key="d6"><y:GroupNode><y:NodeLabel>Campus</y:NodeLabel></y:GroupNode></data>
				<graph id="n0:"><node id="n0::n0"><data key="d6"><y:ShapeNode>
					<y:NodeLabel hasText="false"/><y:NodeLabel>Core
					one<y:LabelModel><y:SmartNodeLabelModel/></y:LabelModel></y:NodeLabel>
				</y:ShapeNode></data></node></graph>
			</node>
			<node id="n1"/>
			<edge source="n0::n0" target="n1"><data key="d9"><y:PolyLineEdge><y:EdgeLabel>10 Gbps</y:EdgeLabel></y:PolyLineEdge></data></edge>
			</graph></graphml>`, "Core-one n1; Core-one n1 10Gbit", `f:4: warning: dropped the group "Campus"`},
		{"networkx", `<?xml version='1.0' encoding='utf-8'?><graphml>
			<key id="d1" for="edge" attr.name="delay_ms" attr.type="double"/><key id="d0" for="edge" attr.name="bandwidth_mbps" attr.type="long"/>
			<graph edgedefault="directed"><node id="São Paulo"/><node id="(0, 1)"/>
			<edge source="São Paulo" target="(0, 1)"><data key="d0">100</data><data key="d1">1e-02</data></edge>
			<edge source="(0, 1)" target="São Paulo"><data key="d0">20</data></edge>
			<edge source="(0, 1)" target="São Paulo"/>
			</graph></graphml>`, "São-Paulo 0-1; São-Paulo 0-1 20Mbit 10µs; 0-1 São-Paulo", "f:5: warning: this edge and its opposite on line 4 become one link"},
		{"igraph", `<graphml><!-- Created by igraph -->
			<key id="v_name" for="node" attr.name="name"/><key id="v_lat" for="node" attr.name="lat"/><key id="e_d" for="edge" attr.name="delay_ms"/>
			<graph id="G" edgedefault="undirected">
			<node id="n0"><data key="v_name">a</data><data key="v_lat">NaN</data></node><node id="n1"><data key="v_name"></data></node>
			<edge source="n0" target="n1"><data key="e_d">NaN</data></edge></graph></graphml>`, "a n1; a n1", ""},
		{"Gephi", `<graphml><key attr.name="label" for="node" id="label"/><key attr.name="Edge Label" for="edge" id="edgelabel"/>
			<graph edgedefault="undirected"><node id="1"><data key="label">a</data><data key="size">10.0</data></node><node id="2"/>
			<edge source="1" target="2"><data key="edgelabel">e1</data></edge>
			<edge source="1" target="2"><data key="edgelabel">2Mbit</data></edge></graph></graphml>`, "a 2; a 2; a 2 2Mbit", ""},
		{"key in the graph", `<graphml><graph><key id="d0" attr.name="label"/><node id="1"><data key="d0"><![CDATA[a<b]]></data></node></graph></graphml>`, "a-b", ""},
		{"declared encoding", "<?xml version='1.0' encoding='ISO-8859-2'?><graphml><graph><node id='\xa3\xf3d\xbc'/></graph></graphml>", "Łódź", ""},
		{"two graphs", `<graphml><graph><node id="a"/></graph><graph><node id="b"/></graph></graphml>`, "a", secondGraph},
		{"pixels", `<graphml><graph><node id="a"><data key="lat">400</data><data key="lon">3</data></node></graph></graphml>`, "a", `dropped the location "400", "3"`},
	})
}

func TestGraphMLRefusals(t *testing.T) {
	const start, end = "<graphml><graph><node id='a'/>\n", "</graph></graphml>"
	testRefusals(t, map[string]string{
		start + "<node id='a'/>" + end:                   `f:2:1: the node on line 1 also has the id "a"`,
		start + "<node/>" + end:                          "f:2:1: this node has no id",
		start + "<edge source='a'/>" + end:               "f:2:1: this edge lacks an end",
		start + "<edge source='a' target='b'/>" + end:    `f:2:1: this edge ends at "b", which is no node's id`,
		start + "<hyperedge/>" + end:                     "f:2:1: a hyperedge can't be a link",
		start + "<locator href='other.xml'/>" + end:      "f:2:1: this points to another file",
		start + "</node>" + end:                          "f:2:8: this is not well-formed XML",
		start + end + "\n<graphml/>":                     "f:3:1: a second document",
		"<gexf/>":                                        `f:1:1: this XML starts with "gexf"`,
		"<graphml><graph/></graphml>":                    "f:1:1: the topology has no nodes",
		"<!DOCTYPE g [<!ENTITY e 'x'>]>" + start + "&e;": "f:2:4: invalid character entity &e;",
	})
}

func FuzzGraphML(f *testing.F) { fuzzReader(f, sample(f, "north.graphml"), (*builder).readGraphML) }

package importer

import "testing"

const twoContainers = "topology:\n  nodes: {a: {}, b: {}}\n  links:\n  - "

func TestContainerlab(t *testing.T) {
	testReadings(t, []reading{
		{"sample", sample(t, "fabric.clab.yml"),
			"spine[59.91 10.75] leaf[60.39 5.32] br0 007; spine leaf [e1-1 eth1]; leaf spine [eth2 ] 9500; leaf br0 10Gbit 2ms [eth3 leaf3]; 007 br0 [eth1 bond]",
			"f:4: warning: dropped what VNS does not import: kinds, kind, mac"},
		{"any variables", twoContainers + `{endpoints: ["a:eth1", "b:eth1"], vars: {speed: [1G, 10G], delay: {a: 1}, rate: , name: x}}`, "a b; a b [eth1 eth1]", ""},
		{"addresses", twoContainers + `{endpoints: ["a:eth1", "b:eth1"], ipv4: [10.0.0.1/30, ""]}`, "a b; a b [eth1 eth1]", "import: ipv4"},
		{"loop", twoContainers + `endpoints: ["a:eth1", "a:eth2"]`, "a b", "f:4: warning: dropped a self loop at a"},
		{"dummy", twoContainers + `{type: dummy, endpoint: {node: a, interface: eth1}}`, "a b", `dropped a link to "dummy"`},
		{"anchors", "topology:\n  nodes:\n    a: &x\n      image: alpine:${V:=3}\n    host:\n      <<: *x\n  links: [endpoints: [a:lo, host:eth1]]", "a host; a host [ eth1]", `dropped the interface name "lo"`},
		{"no-break spaces", "topology:\u00a0{nodes:\u00a0{a: {}}}", "a", ""},
		{"JSON", `{"name": "x", "topology": {"nodes": {"a": null}}}`, "a", ""},
	})
}

func TestContainerlabRefusals(t *testing.T) {
	testRefusals(t, map[string]string{
		"version: 1\nrouters: {}": `f:1:1: this YAML has no "topology"`,
		"name: x\ntopology: {}":   `f:2:11: this topology has no "nodes"`,
		"topology:\n  nodes:\n{{- range $i := seq 1 3 }}\n    n{{$i}}:": "f:3:1: this is a template",
		twoContainers + "endpoints: [a:e1]":                             "f:4:5: a link needs two endpoints, not 1",
		twoContainers + "endpoints: [a:e1, c:e1]":                       `f:4:23: no node is named "c"`,
		twoContainers + "endpoints: [a:e1, b]":                          "f:4:23: an endpoint needs a node and an interface",
		twoContainers + "endpoints: [a:e1, a:e1]":                       `f:4:23: the link on line 4 also uses "e1" of "a"`,
		twoContainers + "{endpoints: [a:e1, b:e1], mtu: big}":           `f:4:36: the mtu can't be "big"`,
		twoContainers + `endpoints: ["a:e1", "b:`:                       "f:4:",
		twoContainers + `endpoints: ["a:e1",`:                           "f:4:",
		twoContainers + "endpo":                                         "f:4:5:",
	})
}

func FuzzContainerlab(f *testing.F) {
	fuzzReader(f, sample(f, "fabric.clab.yml"), (*builder).readContainerlab)
}

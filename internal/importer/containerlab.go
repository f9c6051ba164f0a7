package importer

import (
	"bytes"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// A containerlab reads a topology file. Most of one is about containers, so unknown keys are no mistake.
type containerlab struct {
	*builder
	ports map[[2]string]source.Value // by node and interface
}

func (b *builder) readContainerlab(text []byte) error {
	file := source.NewFile(b.report.file)
	file.Least = `"topology"`
	c := &containerlab{b, make(map[[2]string]source.Value)}
	err := c.topology(file.Parse(text, vpn.MaxFileSize))
	if file.Err() == nil {
		return err
	}
	if before, _, ok := bytes.Cut(text, []byte("{{")); ok && len(c.Nodes) == 0 {
		return c.errorf(placeAfter(before), "this is a template, which VNS does not fill in; import the file that containerlab renders from it")
	}
	return file.Err()
}

func placeOf(v source.Value) place { return place{v.Line(), 1} }

// fields returns a mapping's values by their keys, in lower case.
func fields(v source.Value) map[string]source.Value {
	values := make(map[string]source.Value)
	for key, value := range v.Entries() {
		name, _ := key.Text("name")
		values[strings.ToLower(name)] = value
	}
	return values
}

// warnOfOthers names the keys that are not among those read.
func (c *containerlab) warnOfOthers(values map[string]source.Value, read ...string) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(read, key) {
			c.ignore(placeOf(values[key]), key)
		}
	}
}

func (c *containerlab) topology(file source.Value) error {
	top := fields(file)
	c.Name, _ = top["name"].Verbatim("lab")
	if !top["topology"].Given() {
		if file.IsMapping() {
			file.Errorf(`this YAML has no "topology", so it is not containerlab's; is it the right file, and all of it?`)
		}
		return nil
	}
	topology := fields(top["topology"])
	if !topology["nodes"].HasEntries() {
		top["topology"].Errorf(`this topology has no "nodes"; add them, as in "nodes: {a: {}, b: {}}"`)
		return nil
	}
	c.warnOfOthers(top, "name", "topology")
	c.warnOfOthers(topology, "nodes", "links")
	for key, value := range topology["nodes"].Entries() {
		name, _ := key.Text("srl1")
		node := fields(value)
		c.warnOfOthers(node, "labels")
		if err := c.addNode(Node{Location: c.location(placeOf(key), labels(node["labels"])), id: name, at: placeOf(key)}); err != nil {
			return err
		}
	}
	links, _ := topology["links"].List()
	for link := range links {
		if err := c.edge(link); err != nil {
			return err
		}
	}
	return nil
}

// labels reads mappings that may hold anything.
func labels(mappings ...source.Value) attributes {
	a := attributes{}
	for _, mapping := range mappings {
		for key, value := range mapping.Entries() {
			if name, _ := key.Text("name"); parseKey(name).name != "" && value.IsText() {
				text, _ := value.Verbatim("10")
				a.set(parseKey(name), text)
			}
		}
	}
	return a
}

func (c *containerlab) edge(v source.Value) error {
	link, at := fields(v), placeOf(v)
	if link["endpoint"].Given() {
		kind, _ := link["type"].Text("host")
		c.warnf(at, leadsOut, source.Quote(kind))
		return nil
	}
	items, n := link["endpoints"].List()
	if n != 2 {
		if n >= 0 && v.IsMapping() {
			v.Errorf(`a link needs two endpoints, not %d; write, for example, "endpoints: [a:eth1, b:eth1]"`, n)
		}
		return nil
	}
	e := edge{Link: c.link(at, labels(link["vars"], link["labels"]))}
	for i, end := range slices.Collect(items) {
		node, port := c.endpoint(end)
		if _, declared := c.index[node]; !declared {
			if slices.Contains([]string{"host", "macvlan", "mgmt-net"}, node) {
				c.warnf(at, leadsOut, source.Quote(node))
			} else if node != "" {
				end.Errorf("no node is named %s; add it under \"nodes\", or mend the name", source.Quote(node))
			}
			return nil
		}
		e.ids[i], e.Ports[i] = node, c.port(end, node, port)
	}
	if text, ok := link["mtu"].Text("1500"); ok {
		var err error
		if e.MTU, err = strconv.Atoi(text); err != nil {
			link["mtu"].Errorf("the mtu can't be %s; write a number of bytes, such as 1500", link["mtu"])
		}
	}
	c.warnOfOthers(link, "type", "endpoints", "mtu", "vars", "labels")
	return c.addEdge(e)
}

const leadsOut = "dropped a link to %s, which is outside the topology"

// endpoint reads the brief form or the extended one.
func (c *containerlab) endpoint(v source.Value) (node, port string) {
	if v.HasEntries() {
		end := fields(v)
		c.warnOfOthers(end, "node", "interface")
		node, _ = end["node"].Text("srl1")
		port, _ = end["interface"].Text("eth1")
	} else if text, ok := v.Text("srl1:eth1"); ok {
		node, port, _ = strings.Cut(text, ":")
	}
	if node, port = strings.TrimSpace(node), strings.TrimSpace(port); node == "" || port == "" {
		v.Errorf(`an endpoint needs a node and an interface; write "a:eth1", or {node: a, interface: eth1}`)
		return "", ""
	}
	return node, port
}

var (
	linuxDevice = regexp.MustCompile(`^\w[\w.-]{0,14}$`)
	takenDevice = regexp.MustCompile(`^(lo$|all$|default$|v[talsped]\d+-)`) // by Linux, or by VNS
)

// port returns "" for an interface that no router can have.
func (c *containerlab) port(at source.Value, node, port string) string {
	if first := c.ports[[2]string{node, port}]; first.Given() {
		at.Errorf("the link on line %d also uses %s of %s; give each link its own interface", first.Line(), source.Quote(port), source.Quote(node))
	}
	c.ports[[2]string{node, port}] = at
	if !linuxDevice.MatchString(port) || takenDevice.MatchString(port) {
		c.warnf(placeOf(at), "dropped the interface name %s, which a router's port can't have", source.Quote(port))
		return ""
	}
	return port
}

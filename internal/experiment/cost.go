package experiment

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/source"
)

// withCost rewrites a network file, to give a cost to the virtual link at some
// place in each of some VPNs.
func withCost(rev Revision, places map[string]int, cost int) (*Revision, error) {
	var document yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(string(source.Plain(rev.Source)))); document.Content == nil || document.Content[0].Kind != yaml.MappingNode; {
		if err := decoder.Decode(&document); err != nil {
			return nil, err
		}
	}
	root := expand(document.Content[0])
	for _, name := range slices.Sorted(maps.Keys(places)) {
		links := lookUp(lookUp(lookUp(root, "vpns", strings.EqualFold), name, func(a, b string) bool { return a == b }), "links", strings.EqualFold)
		if places[name] >= len(links.Content) {
			return nil, fmt.Errorf("the virtual links of vpn %q are designed, and not in its file; list them there", name)
		}
		link, value := links.Content[places[name]], yaml.Node{Kind: yaml.ScalarNode, Value: strconv.Itoa(cost)}
		if old := lookUp(link, "cost", strings.EqualFold); !old.IsZero() {
			*old = value
		} else {
			link.Content = append(link.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: "cost"}, &value)
		}
	}
	var err error
	if rev.Source, err = yaml.Marshal(root); err != nil {
		return nil, err
	}
	return compile(rev.File, rev.Network)
}

// expand returns a copy without aliases, in which an edit changes one place only.
// The file has been compiled, so its expanded size is bounded.
func expand(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	c := &yaml.Node{Kind: n.Kind, Style: n.Style, Tag: n.Tag, Value: n.Value}
	for _, child := range n.Content {
		c.Content = append(c.Content, expand(child))
	}
	return c
}

// lookUp returns the value of a key, the mapping's own or a merged one, or else a zero node.
func lookUp(mapping *yaml.Node, key string, same func(a, b string) bool) *yaml.Node {
	var merged []*yaml.Node
	for pair := range slices.Chunk(mapping.Content, 2) {
		switch {
		case pair[0].Tag != "!!merge":
			if same(norm.NFC.String(strings.TrimSpace(pair[0].Value)), key) {
				return pair[1]
			}
		case pair[1].Kind == yaml.SequenceNode:
			merged = pair[1].Content
		default:
			merged = pair[1:]
		}
	}
	for _, m := range merged {
		if value := lookUp(m, key, same); !value.IsZero() {
			return value
		}
	}
	return new(yaml.Node)
}

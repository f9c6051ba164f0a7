package source

import (
	"iter"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Entries yields the keys and values of a mapping whose keys the user chooses,
// in file order. The keys are valid for [Value.Text]. Null is an empty mapping.
func (v Value) Entries() iter.Seq2[Value, Value] {
	return func(yield func(Value, Value) bool) {
		for _, e := range v.entries(false) {
			if !yield(v.child(e.key, v.label), v.child(e.value, Quote(e.name))) {
				return
			}
		}
	}
}

type entry struct {
	name       string
	key, value *yaml.Node
}

// IsMapping reports whether v is a mapping, or null.
func (v Value) IsMapping() bool {
	return v.Given() && (v.node.Kind == yaml.MappingNode || isNull(v.node))
}

// HasEntries reports whether v is a mapping that is not empty.
func (v Value) HasEntries() bool {
	return v.IsMapping() && len(v.node.Content) > 0
}

func (v Value) entries(anyCase bool) []entry {
	if !v.IsMapping() {
		if v.Given() {
			v.Errorf(`%s needs "key: value" entries here, but this is %s`, v.label, v.kind())
		}
		return nil
	}
	return v.flatten(nil, make(map[string]*yaml.Node), anyCase)
}

// flatten appends the entries of a mapping, and in place of "<<" those that it
// merges. Its own keys beat merged ones, and earlier merges beat later ones.
func (v Value) flatten(entries []entry, taken map[string]*yaml.Node, anyCase bool) []entry {
	for _, e := range v.own(taken, anyCase) {
		if e.key.Tag != "!!merge" {
			entries = append(entries, e)
			continue
		}
		sources := []*yaml.Node{e.value}
		if e.value.Kind == yaml.SequenceNode {
			sources = e.value.Content
		}
		for merged := range v.each(sources) {
			if merged.IsMapping() {
				entries = merged.flatten(entries, taken, anyCase)
			} else {
				merged.Errorf(`"<<" merges "key: value" entries, but this is %s; write an alias, such as *defaults`, merged.kind())
			}
		}
	}
	return entries
}

// own returns the entries written in the mapping itself that are not yet
// taken, and takes them.
func (v Value) own(taken map[string]*yaml.Node, anyCase bool) []entry {
	var entries []entry
	written := make(map[string]*yaml.Node)
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := v.child(pair[0], "a key")
		name, ok := key.Text("a name")
		if !ok {
			continue
		}
		if anyCase {
			name = strings.ToLower(name)
		}
		if first := written[name]; first != nil {
			key.Errorf("key %s is already on line %d; keep only one", key, first.Line)
			continue
		}
		written[name] = pair[0]
		if taken[name] == nil || key.node.Tag == "!!merge" {
			taken[name] = key.node
			entries = append(entries, entry{name, key.node, resolve(pair[1])})
		}
	}
	return entries
}

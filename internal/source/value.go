package source

import (
	"iter"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/unicode/norm"
)

// maxText is far longer than any valid value, and short enough to work on.
const maxText = 1024

// A Value is a part of a file. The zero Value is one that the file leaves out:
// reading it yields nothing, and is no problem.
type Value struct {
	file  *File
	node  *yaml.Node // never an alias
	with  *yaml.Node
	label string
}

func (v Value) child(n *yaml.Node, label string) Value {
	return Value{file: v.file, node: resolve(n), label: label}
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool {
	return n.Kind == yaml.ScalarNode && n.Tag == "!!null"
}

// Given reports whether the file has this value.
func (v Value) Given() bool { return v.node != nil }

// Label returns what to call the value in a message: usually, its key.
func (v Value) Label() string { return v.label }

// Line returns the line on which a given value starts.
func (v Value) Line() int { return v.node.Line }

// String returns the text of a given value, quoted for a message.
func (v Value) String() string { return Quote(v.node.Value) }

// Errorf reports a problem at a given value, once for each format. Text from
// the file must be checked or quoted first.
func (v Value) Errorf(format string, args ...any) {
	v.Blamef(nil, format, args...)
}

// Blamef is Errorf for a problem that also lies in other things, whose names a
// program can then point at.
func (v Value) Blamef(names []string, format string, args ...any) {
	v.file.report(problem{problemKey{positionOf(v.node), v.with, format}, args, names})
}

// With returns v for reporting a problem that lies in its combination with w.
// If aliases combine v with several values, each has a problem of its own.
func (v Value) With(w Value) Value {
	v.with = w.node
	return v
}

// Text returns a single value as it is written, whatever type YAML would give
// it, but trimmed and in Unicode's composed form. The example is for messages.
func (v Value) Text(example string) (text string, ok bool) {
	switch {
	case !v.Given():
	case v.node.Kind != yaml.ScalarNode:
		v.Errorf("%s needs one value here, such as %s, but this is %s", v.label, example, v.kind())
	case len(v.node.Value) > maxText:
		v.Errorf("%s is too long; %s needs a value such as %s", v, v.label, example)
	default:
		if text = norm.NFC.String(strings.TrimSpace(v.node.Value)); text == "" {
			v.Errorf("%s has no value; give it one, such as %s", v.label, example)
		}
	}
	return text, text != ""
}

// Verbatim is Text for a value that another program reads, and that may be empty.
func (v Value) Verbatim(example string) (text string, ok bool) {
	if !v.Given() || v.node.Kind != yaml.ScalarNode {
		return v.Text(example)
	}
	return v.node.Value, true
}

// IsText reports whether v is a single value, and not null.
func (v Value) IsText() bool { return v.Given() && v.node.Kind == yaml.ScalarNode && !isNull(v.node) }

func (v Value) kind() string {
	switch v.node.Kind {
	case yaml.MappingNode:
		return `"key: value"`
	case yaml.SequenceNode:
		return "a list"
	default:
		return v.String()
	}
}

// List returns the items of a list, and how many there are, or -1 if v is no
// list. Null is an empty list.
func (v Value) List() (items iter.Seq[Value], n int) {
	switch {
	case !v.Given() || isNull(v.node):
		return v.each(nil), 0
	case v.node.Kind != yaml.SequenceNode:
		v.Errorf(`%s needs a list, but this is %s; start each item with "- ", or write [a, b]`, v.label, v.kind())
		return v.each(nil), -1
	}
	v.label = "an item of " + v.label
	return v.each(v.node.Content), len(v.node.Content)
}

// Several is like List, but takes a single value as a list of one.
func (v Value) Several() (items iter.Seq[Value], n int) {
	if v.Given() && v.node.Kind == yaml.ScalarNode {
		return v.each([]*yaml.Node{v.node}), 1
	}
	return v.List()
}

func (v Value) each(nodes []*yaml.Node) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for _, n := range nodes {
			if !yield(v.child(n, v.label)) {
				return
			}
		}
	}
}

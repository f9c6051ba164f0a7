// Package source reads a YAML file that a person wrote. Its values know where
// they stand in the file, and a mistake in one doesn't stop the reading: the
// [File] collects them all, to be reported together.
package source

import (
	"bytes"
	"errors"
	"io"

	"go.yaml.in/yaml/v3"
)

// A File is a source file and the problems found in it so far.
type File struct {
	Least string // the keys that an empty one lacks

	name     string
	problems []problem // those that may yet be among the first maxShown
	seen     map[problemKey]bool
	reports  int
	guesses  map[*yaml.Node]string
}

// NewFile returns a File whose problems begin with name.
func NewFile(name string) *File {
	return &File{Least: `"version: 1" and "routers"`, name: name, seen: make(map[problemKey]bool), guesses: make(map[*yaml.Node]string)}
}

// Complaints grows with each problem, and again whenever an alias repeats it.
func (f *File) Complaints() int { return f.reports }

// Parse returns the file's one document. If there is nothing that can safely
// be read, it reports why, and the Value is not given.
func (f *File) Parse(data []byte, maxSize int) Value {
	if len(data) > maxSize {
		f.errorf(start, "the file is larger than %d MiB, the most that VNS reads; is it the right file?", maxSize>>20)
		return Value{}
	}
	text, ok := f.decode(data)
	if !ok || !f.checkLength(text) {
		return Value{}
	}
	root := f.document(text)
	if root == nil || !f.checkTree(root) {
		return Value{}
	}
	return Value{file: f, node: root, label: "the file"}
}

func (f *File) document(text []byte) (root *yaml.Node) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			if root == nil {
				f.errorf(start, "the file is empty; it needs at least %s", f.Least)
			}
			return root
		case err != nil:
			f.explainSyntax(text, decoder, err)
			return nil
		case isNull(document.Content[0]):
		case root == nil:
			root = document.Content[0]
		default:
			f.errorf(positionOf(&document), `a second YAML document starts here; remove the "---" and join the two`)
			return root
		}
	}
}

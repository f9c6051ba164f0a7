package source

import (
	"bytes"

	"go.yaml.in/yaml/v3"
)

const (
	maxLines   = 2_000_000
	maxMarks   = 1_000_000
	maxItems   = 100_000   // in one list or mapping
	maxAliased = 4_000_000 // values that aliases add
	maxDepth   = 32
)

// checkLength bounds the parser's work beforehand, since it can't be stopped.
// It spends some 200 bytes on a value that takes two to write, but it makes
// at most two values for each mark of punctuation.
func (f *File) checkLength(text []byte) bool {
	lines, marks, offset := 0, 0, 0
	for line := range bytes.Lines(text) {
		if lines++; lines > maxLines {
			f.errorf(position{int32(lines), 1}, "the file has more than %d lines, the most that VNS reads; share what repeats through anchors", maxLines)
			return false
		}
		if marks += countMarks(line); marks > maxMarks {
			f.errorf(positionAfter(text[:offset]), "the file has more than %d keys and list items, the most that VNS reads; share what repeats through anchors", maxMarks)
			return false
		}
		offset += len(line)
	}
	return true
}

func countMarks(line []byte) (marks int) {
	// What looks like a comment may be the end of a quoted string, with more after it.
	if bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("#")) && bytes.IndexByte(line, '"') < 0 && bytes.IndexByte(line, '\'') < 0 {
		return 0
	}
	for i, b := range line {
		switch b {
		case ',', ':', '?', '[', '{':
			marks++
		case '-':
			if i+1 == len(line) || line[i+1] <= ' ' {
				marks++
			}
		}
	}
	return marks
}

// checkTree makes sure that a reader can follow every alias without care.
func (f *File) checkTree(root *yaml.Node) bool {
	w := walker{file: f, sizes: make(map[*yaml.Node]int)}
	_, ok := w.measure(root, 0)
	return ok
}

type walker struct {
	file    *File
	sizes   map[*yaml.Node]int // of anchors whose end has been reached
	aliased int
}

// measure returns the size that n would have with its aliases written out.
func (w *walker) measure(n *yaml.Node, depth int) (size int, ok bool) {
	if n.Kind == yaml.AliasNode {
		return w.measureAlias(n)
	}
	if depth > maxDepth {
		w.file.errorf(positionOf(n), tooDeep)
		return 0, false
	}
	if items := len(n.Content); items > 2*maxItems || items > maxItems && n.Kind == yaml.SequenceNode {
		w.file.errorf(positionOf(n), "this has more than %d items, the most that VNS reads in one place; split it", maxItems)
		return 0, false
	}
	if n.Style&yaml.TaggedStyle != 0 && !plainTags[n.Tag] {
		w.file.errorf(positionOf(n), "the YAML tag %s has no meaning here; remove it", Quote(n.Tag))
	}
	size = 1 + len(n.Value)/16 // long text is slow to read again, too
	for _, child := range n.Content {
		childSize, ok := w.measure(child, depth+1)
		if !ok {
			return 0, false
		}
		size += childSize
	}
	if n.Anchor != "" {
		w.sizes[n] = size
	}
	return size, true
}

func (w *walker) measureAlias(n *yaml.Node) (size int, ok bool) {
	size, ok = w.sizes[n.Alias]
	if !ok {
		w.file.errorf(positionOf(n), "alias %s is inside the value that it stands for; write that part out", Quote(n.Value))
		return 0, false
	}
	if w.aliased += size; w.aliased > maxAliased {
		w.file.errorf(positionOf(n), "by here, aliases stand for more than %d values, the most that VNS reads; use fewer aliases of aliases", maxAliased)
		return 0, false
	}
	return size, true
}

// plainTags say nothing that would change how a value is read.
var plainTags = map[string]bool{
	"!!map": true, "!!seq": true, "!!str": true, "!!int": true, "!!float": true, "!!bool": true, "!!null": true, "!!merge": true,
}

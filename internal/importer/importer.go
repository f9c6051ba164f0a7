// Package importer turns other tools' topologies into network files. A reader
// for each format fills a [Graph], which prints itself as routers or as a VPN.
package importer

import (
	"bytes"
	"cmp"
	"context"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
)

// Read takes a topology in any of the formats. The file's name is for messages,
// and names a graph that has no name of its own. Errors start with FILE:LINE:COLUMN.
func Read(ctx context.Context, file string, data []byte) (*Graph, error) {
	b := newBuilder(file)
	text, err := b.decode(data)
	if err != nil {
		return nil, err
	}
	if err := b.read(ctx, text); err != nil {
		return nil, err
	}
	stem, _, _ := strings.Cut(filepath.Base(file), ".")
	b.Name = cmp.Or(toName(b.Name), toName(stem), "imported")
	return b.finish()
}

var (
	startsYAML = regexp.MustCompile(`^(---|%YAML|\{|["']?[\w-]+["']?[\s\pZ]*:([\s\pZ]|$))`)
	startsGML  = regexp.MustCompile(`^(?i:graph|creator|version)\b`)
	startsTcl  = regexp.MustCompile(`^(set|source|proc)\s`)
	holdsGML   = regexp.MustCompile(`(?im)^\s*graph\s*\[`)
)

// read tells the format by how the file starts, since any words may be in its labels.
func (b *builder) read(ctx context.Context, text []byte) error {
	switch start := skipComments(text); {
	case len(start) == 0:
		return b.errorf(lastPlace(text), "the file ends before any topology; is it cut short?")
	case bytes.HasPrefix(start, []byte("```")):
		return b.errorf(placeAfter(text[:len(text)-len(start)]), "this is a Markdown code fence; remove the lines that start with ```")
	case start[0] == '<':
		return b.readGraphML(text)
	case startsYAML.Match(start):
		return b.readContainerlab(text)
	case startsGML.Match(start):
		return b.readGML(text)
	case startsTcl.Match(start) || bytes.Contains(start, []byte("new Simulator")):
		return b.readNS(ctx, text)
	case holdsGML.Match(start):
		return b.readGML(text)
	default:
		return b.errorf(placeAfter(text[:len(text)-len(start)]), "this is not GraphML, GML, an NS file or a containerlab topology; export it as one of those")
	}
}

// skipComments also skips space.
func skipComments(text []byte) []byte {
	for {
		if text = bytes.TrimLeftFunc(text, unicode.IsSpace); !bytes.HasPrefix(text, []byte("#")) {
			return text
		}
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
}

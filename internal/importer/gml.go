package importer

import (
	"bytes"
	"cmp"
	"html"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

// A gml reads lists of keys and values. A value is a word, a string or a [list].
type gml struct {
	*builder
	text, rest []byte
	at         place // of rest
	depth      int
}

// A gmlEntry is a key and its value. A list's entries are still to be read.
type gmlEntry struct {
	at         place
	key, value string
	list       bool
}

func (b *builder) readGML(text []byte) error {
	g := &gml{builder: b, text: text, rest: text, at: place{1, 1}}
	graphs := 0
	err := g.entries(func(e gmlEntry) error {
		if e.key == "graph" && e.list {
			if graphs++; graphs == 1 {
				return g.graph()
			}
			g.warnf(e.at, secondGraph)
		}
		return g.skip(e)
	})
	if err == nil && graphs == 0 {
		return g.errorf(lastPlace(text), `the file ends with no "graph [ ... ]"; is it cut short?`)
	}
	return err
}

// take consumes n bytes.
func (g *gml) take(n int) []byte {
	taken := g.rest[:n]
	if after := placeAfter(taken); after.line > 1 {
		g.at = place{g.at.line + after.line - 1, after.column}
	} else {
		g.at.column += after.column - 1
	}
	g.rest = g.rest[n:]
	return taken
}

// token returns a bracket, a word, a string with its quotes, or "" at the end.
func (g *gml) token() (string, place, error) {
	g.take(len(g.rest) - len(skipComments(g.rest)))
	at := g.at
	n := bytes.IndexFunc(g.rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[]"#`, r) })
	switch {
	case n < 0:
		n = len(g.rest)
	case g.rest[0] == '"':
		if n = bytes.IndexByte(g.rest[1:], '"') + 2; n == 1 {
			return "", at, g.errorf(at, "this string has no closing quote; is the file cut short?")
		}
	case n == 0:
		n = 1
	}
	return string(g.take(n)), at, nil
}

// entries reads to the end of the open list, or of the file. visit must read a list that it is given.
func (g *gml) entries(visit func(gmlEntry) error) error {
	if g.depth++; g.depth > maxDepth {
		return g.tooMany(g.at, maxDepth, "levels")
	}
	defer func() { g.depth-- }()
	for {
		key, at, err := g.token()
		if err != nil || key == "" && g.depth == 1 || key == "]" && g.depth > 1 {
			return err
		}
		if first, _ := utf8.DecodeRuneInString(key); key != "" && !unicode.IsLetter(first) && first != '_' {
			return g.errorf(at, `expected a key here, such as label, but found %s; within a string, write a quote as &quot;`, source.Quote(key))
		}
		value, _, err := g.token()
		switch {
		case err != nil:
			return err
		case value == "":
			return g.errorf(lastPlace(g.text), `the file ends before its closing "]"; is it cut short?`)
		case value == "]":
			return g.errorf(at, "the key %s has no value; give it one, and put text with spaces in quotes", source.Quote(key))
		}
		if err := visit(gmlEntry{at, strings.ToLower(key), unquoteGML(value), value == "["}); err != nil {
			return err
		}
	}
}

// entity needs its semicolon, or "R&copy" would change.
var entity = regexp.MustCompile(`&#?\w+;`)

func unquoteGML(value string) string {
	return entity.ReplaceAllStringFunc(strings.Trim(value, `"`), html.UnescapeString)
}

func (g *gml) skip(e gmlEntry) error {
	if !e.list {
		return nil
	}
	return g.entries(g.skip)
}

func (g *gml) graph() error {
	a, directed := attributes{}, false
	err := g.entries(func(e gmlEntry) error {
		switch {
		case e.key == "node" && e.list:
			return g.node(e.at)
		case e.key == "edge" && e.list:
			return g.edge(e.at)
		case e.key == "directed":
			directed = e.value == "1"
		case !e.list:
			a.set(parseKey(e.key), e.value)
		}
		return g.skip(e)
	})
	for i := range g.edges {
		g.edges[i].directed = directed
	}
	g.Name = a.first(titleKeys)
	return err
}

// element returns the attributes of a node or an edge, and the values of two keys of GML's own.
func (g *gml) element(keys [2]string) (a attributes, values [2]string, err error) {
	a = attributes{}
	err = g.entries(func(e gmlEntry) error {
		if e.list && e.key == "labelgraphics" {
			return g.drawing(a)
		} else if e.list {
			return g.skip(e)
		}
		for i, key := range keys {
			if e.key != key {
				continue
			} else if values[i] != "" {
				return g.errorf(e.at, `this is a second %s; is a "]" missing before it?`, key)
			}
			values[i] = strings.TrimSpace(e.value)
		}
		a.set(parseKey(e.key), e.value)
		return nil
	})
	return a, values, err
}

// drawing finds the first label in what yEd says of an element's looks.
func (g *gml) drawing(a attributes) error {
	return g.entries(func(e gmlEntry) error {
		if e.key == "text" && !e.list && a[drawnLabel.name] == "" {
			a.set(drawnLabel, e.value)
		}
		return g.skip(e)
	})
}

func (g *gml) node(at place) error {
	a, values, err := g.element([2]string{"id", "isgroup"})
	if err != nil {
		return err
	}
	label := a.first(labelKeys)
	id := cmp.Or(values[0], label)
	if id == "" {
		return g.errorf(at, `this node has no id; write, for example, "node [ id 1 ]"`)
	}
	return g.addNode(Node{Label: label, Location: g.location(at, a), id: id, at: at, group: values[1] == "1"})
}

func (g *gml) edge(at place) error {
	a, ids, err := g.element([2]string{"source", "target"})
	if err != nil {
		return err
	}
	if ids[0] == "" || ids[1] == "" {
		return g.errorf(at, `this edge lacks an end; write, for example, "edge [ source 1 target 2 ]"`)
	}
	return g.addEdge(edge{Link: g.link(at, a), ids: ids})
}

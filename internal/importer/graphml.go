package importer

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

// A graphML reads elements by their local names, since files differ in namespaces.
type graphML struct {
	*builder
	text    []byte
	decoder *xml.Decoder
	at      place // of the last token
	depth   int

	keys     map[[2]string]attributeKey // by the kind of element, and id
	defaults map[string]attributes      // by the kind of element
}

func (b *builder) readGraphML(text []byte) error {
	g := &graphML{
		builder: b, text: text, decoder: xml.NewDecoder(bytes.NewReader(text)),
		keys:     make(map[[2]string]attributeKey),
		defaults: map[string]attributes{"graph": {}, "node": {}, "edge": {}},
	}
	g.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	roots := 0
	err := g.children(func(root xml.StartElement) error {
		if roots++; roots > 1 {
			return g.errorf(g.at, "a second document starts here; import each from a file of its own")
		} else if root.Name.Local != "graphml" {
			return g.errorf(g.at, "this XML starts with %s, not with graphml; export the graph as GraphML or GML", source.Quote(root.Name.Local))
		}
		return g.root()
	})
	if err == nil && roots == 0 {
		return g.cutShort()
	}
	return err
}

func (g *graphML) cutShort() error {
	return g.errorf(lastPlace(g.text), "the file ends before its closing </graphml>; is it cut short?")
}

// walk passes on what is directly inside the open element. child must read to its element's end.
func (g *graphML) walk(child func(xml.StartElement) error, text func([]byte)) error {
	if g.depth++; g.depth > maxDepth {
		return g.tooMany(g.at, maxDepth, "levels")
	}
	defer func() { g.depth-- }()
	for {
		g.at.line, g.at.column = g.decoder.InputPos()
		token, err := g.decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return g.explain(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if err := child(token); err != nil {
				return err
			}
		case xml.CharData:
			text(token)
		case xml.EndElement:
			return nil
		}
	}
}

func (g *graphML) explain(err error) error {
	at, message := placeAfter(g.text[:g.decoder.InputOffset()]), strings.TrimPrefix(err.Error(), "xml: ")
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		message = syntax.Msg
	}
	switch {
	case strings.Contains(message, "unexpected EOF"):
		return g.cutShort()
	case strings.Contains(message, "entity"):
		return g.errorf(at, "%s; write the character itself, or &amp; for &, since VNS expands only XML's own entities", tidy(message))
	}
	return g.errorf(at, "this is not well-formed XML: %s", tidy(message))
}

func (g *graphML) children(child func(xml.StartElement) error) error {
	return g.walk(child, func([]byte) {})
}

func (g *graphML) skip(xml.StartElement) error { return g.children(g.skip) }

// content returns an element's own text.
func (g *graphML) content(child func(xml.StartElement) error) (string, error) {
	var text strings.Builder
	err := g.walk(child, func(part []byte) { text.Write(part) })
	return text.String(), err
}

func attr(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

func (g *graphML) root() error {
	graphs := 0
	return g.children(func(e xml.StartElement) error {
		switch e.Name.Local {
		case "key":
			if graphs > 0 && parseKey(attr(e, "attr.name")).name != "" {
				return g.errorf(g.at, "this key comes after the graph that would use it; move it before <graph>")
			}
			return g.key(e)
		case "graph":
			if graphs++; graphs == 1 {
				a, err := g.graph(e, false)
				g.Name = a.first(titleKeys)
				return err
			}
			g.warnf(g.at, secondGraph)
		}
		return g.skip(e)
	})
}

func (g *graphML) key(e xml.StartElement) error {
	id, scope := attr(e, "id"), cmp.Or(attr(e, "for"), "all")
	key, fallback := parseKey(cmp.Or(attr(e, "attr.name"), id)), ""
	err := g.children(func(e xml.StartElement) (err error) {
		if e.Name.Local != "default" {
			return g.skip(e)
		}
		fallback, err = g.content(g.skip)
		return err
	})
	for kind, defaults := range g.defaults {
		if scope == kind || scope == "all" {
			g.keys[[2]string{kind, id}] = key
			defaults.set(key, fallback)
		}
	}
	return err
}

// element returns the attributes of a graph, node or edge, and passes on its other children.
func (g *graphML) element(kind string, child func(xml.StartElement) error) (attributes, error) {
	a := maps.Clone(g.defaults[kind])
	return a, g.children(func(e xml.StartElement) error {
		switch e.Name.Local {
		case "data":
			key, declared := g.keys[[2]string{kind, attr(e, "key")}]
			if !declared {
				key = parseKey(attr(e, "key"))
			}
			value, err := g.content(func(e xml.StartElement) error { return g.drawing(e, a) })
			a.set(key, value)
			return err
		case "hyperedge":
			return g.errorf(g.at, "a hyperedge can't be a link, which joins two nodes; replace it with a node, and an edge to each of its ends")
		case "locator":
			return g.errorf(g.at, "this points to another file, which VNS does not follow; put that graph here")
		}
		return child(e)
	})
}

// drawing finds the first label in what yEd says of an element's looks.
func (g *graphML) drawing(e xml.StartElement, a attributes) error {
	text, err := g.content(func(e xml.StartElement) error { return g.drawing(e, a) })
	if slices.Contains([]string{"NodeLabel", "EdgeLabel", "Label", "Label.Text"}, e.Name.Local) && a[drawnLabel.name] == "" {
		a.set(drawnLabel, cmp.Or(attr(e, "Text"), text))
	}
	return err
}

func (g *graphML) graph(e xml.StartElement, directed bool) (attributes, error) {
	if way := attr(e, "edgedefault"); way != "" {
		directed = strings.EqualFold(way, "directed")
	}
	return g.element("graph", func(e xml.StartElement) error {
		switch e.Name.Local {
		case "node":
			return g.node(e, directed)
		case "edge":
			return g.edge(e, directed)
		case "key":
			return g.key(e)
		}
		return g.skip(e)
	})
}

func (g *graphML) node(e xml.StartElement, directed bool) error {
	id, at, i := attr(e, "id"), g.at, len(g.Nodes)
	if id == "" {
		return g.errorf(at, `this node has no id; write, for example, <node id="a"/>`)
	}
	if err := g.addNode(Node{id: id, at: at}); err != nil {
		return err
	}
	a, err := g.element("node", func(e xml.StartElement) error { return g.nested(e, directed) })
	g.Nodes[i].Label, g.Nodes[i].Location = a.first(labelKeys), g.location(at, a)
	g.Nodes[i].group = len(g.Nodes) > i+1
	return err
}

func (g *graphML) nested(e xml.StartElement, directed bool) error {
	if e.Name.Local != "graph" {
		return g.skip(e)
	}
	_, err := g.graph(e, directed)
	return err
}

func (g *graphML) edge(e xml.StartElement, directed bool) error {
	ids, at := [2]string{attr(e, "source"), attr(e, "target")}, g.at
	if ids[0] == "" || ids[1] == "" {
		return g.errorf(at, `this edge lacks an end; write, for example, <edge source="a" target="b"/>`)
	}
	a, err := g.element("edge", func(e xml.StartElement) error { return g.nested(e, directed) })
	if err != nil {
		return err
	}
	if way := attr(e, "directed"); way != "" {
		directed = strings.EqualFold(way, "true") || way == "1"
	}
	return g.addEdge(edge{g.link(at, a), ids, directed})
}

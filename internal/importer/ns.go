package importer

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

//go:embed ns.tcl
var nsTcl string

// An nsFile collects the calls of an Emulab NS file. A LAN is a node with a wire to each member.
type nsFile struct {
	*builder
	objects map[string]*nsObject // by id, and by name
	wires   []*nsWire
	between map[[2]*nsObject]*nsWire // the first, from either end
	ran     bool

	call record
	err  error // the first in the call's arguments
}

type nsObject struct {
	kind  string // node, LAN or link
	node  int    // in Nodes
	wires []*nsWire
}

// An nsWire is a link, whose two directions can differ.
type nsWire struct {
	ends    [2]*nsObject
	from    [2]Link // each end
	simplex bool
}

// nsCommands are by their names, with the arguments that they need.
var nsCommands = map[string]struct {
	usage string
	do    func(*nsFile, []string)
}{
	"node":         {"ID", func(f *nsFile, a []string) { f.addObject(a[0], "node") }},
	"duplex-link":  {"ID NODE NODE BANDWIDTH DELAY", func(f *nsFile, a []string) { f.addLink(a, false) }},
	"simplex-link": {"ID NODE NODE BANDWIDTH DELAY", func(f *nsFile, a []string) { f.addLink(a, true) }},
	"make-lan":     {"ID NODES BANDWIDTH DELAY", (*nsFile).addLAN},
	"label":        {"ID NAME", (*nsFile).label},
	"alias":        {"ID NAME", func(f *nsFile, a []string) { f.objects[a[1]] = f.objects[a[0]] }},
	"ignore":       {"WORD", func(f *nsFile, a []string) { f.ignore(f.call.at, a[0]) }},
	"run":          {"", func(f *nsFile, _ []string) { f.ran = true }},
	"rtproto":      {"PROTOCOL", (*nsFile).rtproto},
	"link": {"ID NODE NODE", func(f *nsFile, a []string) {
		f.objects[a[0]] = &nsObject{kind: "link", wires: f.joining(a[1], a[2], "node")}
	}},
	"cost":      {"NODE NODE COST", func(f *nsFile, a []string) { f.set(f.joining(a[0], a[1], "node"), f.cost(a[2])) }},
	"link-cost": {"LINK COST", func(f *nsFile, a []string) { f.set(f.find(a[0], "link").wires, f.cost(a[1])) }},

	"tb-set-link-loss":           {"LINK LOSS", (*nsFile).linkLoss},
	"tb-set-lan-loss":            {"LAN LOSS", (*nsFile).lanLoss},
	"tb-set-link-simplex-params": {"LINK NODE DELAY BANDWIDTH LOSS", (*nsFile).linkSimplex},
	"tb-set-lan-simplex-params":  {"LAN NODE DELAY BANDWIDTH LOSS DELAY BANDWIDTH LOSS", (*nsFile).lanSimplex},
	"tb-set-node-lan-delay":      {"NODE LAN DELAY", func(f *nsFile, a []string) { f.set(f.joining(a[0], a[1], "LAN"), f.delay(a[2], 1)) }},
	"tb-set-node-lan-bandwidth":  {"NODE LAN BANDWIDTH", func(f *nsFile, a []string) { f.set(f.joining(a[0], a[1], "LAN"), f.rate(a[2])) }},
	"tb-set-node-lan-loss":       {"NODE LAN LOSS", func(f *nsFile, a []string) { f.set(f.joining(a[0], a[1], "LAN"), f.loss(a[2], 1)) }},
	"tb-set-node-lan-params":     {"NODE LAN DELAY BANDWIDTH LOSS", func(f *nsFile, a []string) { f.set(f.joining(a[0], a[1], "LAN"), f.params(a[2:])) }},
}

func (b *builder) readNS(ctx context.Context, text []byte) error {
	f := newNSFile(b)
	if err := b.evaluate(ctx, defaultLimits, nsTcl, text, f.take); err != nil {
		return err
	}
	return f.end(lastPlace(text))
}

// end makes edges of the wires, which no call can change now.
func (f *nsFile) end(at place) error {
	if !f.ran {
		return f.errorf(at, `the file ends without "$ns run"; add that, unless the file is cut short`)
	}
	for _, w := range f.wires {
		l, back := w.from[0], w.from[1]
		if !w.simplex && (l.Rate != back.Rate || *l.Delay != *back.Delay || l.Loss != back.Loss) {
			f.warnf(l.at, "this link's directions differ, so both become like the worse one")
			l.join(back)
		}
		f.edges = append(f.edges, edge{l, [2]string{f.Nodes[w.ends[0].node].id, f.Nodes[w.ends[1].node].id}, w.simplex})
	}
	return nil
}

func newNSFile(b *builder) *nsFile {
	return &nsFile{builder: b, objects: make(map[string]*nsObject), between: make(map[[2]*nsObject]*nsWire)}
}

func (f *nsFile) take(call record) error {
	f.call = call
	switch command, known := nsCommands[call.verb]; {
	case !known:
		f.ignore(call.at, call.verb)
	case f.ran:
		if call.verb != "label" && call.verb != "alias" {
			f.warnf(call.at, `dropped this, which comes after "$ns run"`)
		}
	case len(call.args) < len(strings.Fields(command.usage)):
		f.failf("%s needs %s", call.verb, strings.TrimPrefix(command.usage, "ID "))
	default:
		command.do(f, call.args)
	}
	return f.err
}

func (f *nsFile) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *nsFile) failf(format string, args ...any) { f.fail(f.errorf(f.call.at, format, args...)) }

// find returns a stand-in if it fails.
func (f *nsFile) find(name, kind string) *nsObject {
	if o := f.objects[strings.TrimSpace(name)]; o != nil && o.kind == kind {
		return o
	}
	f.failf("%s needs a %s where it has %s; give it a variable that holds one, with its $", f.call.verb, kind, source.Quote(name))
	return new(nsObject)
}

// joining returns the first wire from a node to something of that kind, if there is one.
func (f *nsFile) joining(node, other, kind string) []*nsWire {
	if w := f.between[[2]*nsObject{f.find(node, "node"), f.find(other, kind)}]; w != nil {
		return []*nsWire{w}
	}
	f.failf("nothing joins %s and %s so far; make their link or LAN first", source.Quote(node), source.Quote(other))
	return nil
}

func (f *nsFile) addObject(id, kind string) *nsObject {
	f.objects[id] = &nsObject{kind: kind, node: len(f.Nodes)}
	f.fail(f.addNode(Node{Label: fmt.Sprint(strings.ToLower(kind), len(f.Nodes)), id: id, at: f.call.at}))
	return f.objects[id]
}

func (f *nsFile) label(a []string) {
	if o := f.objects[a[0]]; o != nil && o.kind != "link" {
		f.Nodes[o.node].Label = a[1]
	}
}

func (f *nsFile) addWire(a, b *nsObject) *nsWire {
	if len(f.wires) == maxEdges {
		f.fail(f.tooMany(f.call.at, maxEdges, "edges"))
	}
	w := &nsWire{ends: [2]*nsObject{a, b}, from: [2]Link{{at: f.call.at}, {at: f.call.at}}}
	f.wires = append(f.wires, w)
	for _, ends := range [][2]*nsObject{{a, b}, {b, a}} {
		if f.between[ends] == nil {
			f.between[ends] = w
		}
	}
	return w
}

func (f *nsFile) addLink(a []string, simplex bool) {
	w := f.addWire(f.find(a[1], "node"), f.find(a[2], "node"))
	w.simplex, f.objects[a[0]] = simplex, &nsObject{kind: "link", wires: []*nsWire{w}}
	f.set([]*nsWire{w}, f.rate(a[3]), f.delay(a[4], 1))
}

// addLAN takes a delay from member to member, which is over two wires.
func (f *nsFile) addLAN(a []string) {
	lan := f.addObject(a[0], "LAN")
	for member := range strings.FieldsSeq(a[1]) {
		if lan.wires = append(lan.wires, f.addWire(f.find(member, "node"), lan)); f.err != nil {
			return
		}
	}
	f.set(lan.wires, f.rate(a[2]), f.delay(a[3], 2))
}

// rtproto passes over Static, whose shortest paths are what VNS does anyway.
func (f *nsFile) rtproto(a []string) {
	if !strings.EqualFold(a[0], "static") {
		f.ignore(f.call.at, "rtproto "+a[0])
	}
}

// linkLoss takes a link, or its two nodes.
func (f *nsFile) linkLoss(a []string) {
	if len(a) > 2 {
		f.set(f.joining(a[0], a[1], "node"), f.loss(a[2], 1))
	} else {
		f.set(f.find(a[0], "link").wires, f.loss(a[1], 1))
	}
}

func (f *nsFile) lanLoss(a []string) { f.set(f.find(a[0], "LAN").wires, f.loss(a[1], 2)) }

func (f *nsFile) linkSimplex(a []string) {
	for _, w := range f.find(a[0], "link").wires {
		if end := slices.Index(w.ends[:], f.find(a[1], "node")); end >= 0 {
			f.params(a[2:])(&w.from[end])
		} else {
			f.failf("%s is at neither end of %s; name the node that sends", source.Quote(a[1]), source.Quote(a[0]))
		}
	}
}

func (f *nsFile) lanSimplex(a []string) {
	for _, w := range f.joining(a[1], a[0], "LAN") {
		f.params(a[2:])(&w.from[0])
		f.params(a[5:])(&w.from[1])
	}
}

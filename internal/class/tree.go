// Package class works out how a VPN's bandwidth is divided on each virtual link: by
// the classes of the file, and by those that are added at run time. It is pure.
package class

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/vpn"
)

// An Added class is one that a node has got at run time, for what it sends.
type Added struct {
	vpn.Class          // which holds no others: they name it as their Parent
	Parent    string   `json:"parent,omitzero"` // a path
	Links     []uint16 `json:"links"`           // the virtual links that have it
	Owner     string   `json:"owner,omitzero"`  // a delegate; without one it is a reservation

	// In an encrypted VPN its packets have its tag, and pass between these edges' loopbacks.
	// Without To, that is any edge. Only the edge From has the Match, and gives the tag.
	From netip.Addr `json:"from,omitzero"`
	To   netip.Addr `json:"to,omitzero"`

	Order *Order `json:"order,omitzero"` // on the node where a reservation starts
}

// Path is a class's name behind those of the classes that enclose it.
func (a Added) Path() string { return join(a.Parent, a.Name) }

// Kind is what users are told that a is.
func (a Added) Kind() string {
	if a.Owner == "" {
		return "reservation"
	}
	return "added"
}

func join(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "/" + name
}

// A Set holds what has been added to one VPN, by sending node. A router has its own
// nodes' classes, and copies of those whose virtual links cross it.
type Set map[string][]Added

// A Tree is a class on one direction of one virtual link. The root is that link itself.
type Tree struct {
	Path        string
	Rate, Limit vpn.Rate
	Needs       vpn.Rate // its rate, or the higher one that holds for its delay
	Delay       time.Duration
	Added       *Added // nil if it is the file's
	Children    []*Tree
}

// Free is what t's children leave of it.
func (t *Tree) Free() vpn.Rate {
	free := t.Rate
	for _, c := range t.Children {
		free -= min(c.Needs, free)
	}
	return free
}

// All yields t and all below it, parents first.
func (t *Tree) All(yield func(*Tree) bool) { t.walk(yield) }

func (t *Tree) walk(yield func(*Tree) bool) bool {
	return yield(t) && !slices.ContainsFunc(t.Children, func(c *Tree) bool { return !c.walk(yield) })
}

// A Refusal says why a class has no place on a virtual link.
type Refusal struct {
	Path   string
	Link   uint16
	Needs  vpn.Rate // if it is for want of bandwidth
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

const (
	mostDepth  = 6
	mostValues = 2048 // in the added matches of one direction of a virtual link: each costs every packet time
)

// Grow returns the tree of a virtual link of v, with as many of the added classes as
// fit, taken in order. So no tree is ever over-committed, whatever it is given.
func Grow(v *vpn.VPN, l *vpn.VirtualLink, added []Added) (root *Tree, refused []*Refusal) {
	root = &Tree{Rate: l.Bandwidth, Limit: l.Limit, Needs: l.Bandwidth}
	if v.Classes == nil && added == nil {
		return root, nil
	}
	g := grower{VPN: v, link: l, byPath: map[string]*Tree{"": root}, depth: make(map[*Tree]int)}
	g.declare(root, v.Classes)
	for i := range added {
		if a := &added[i]; slices.Contains(a.Links, l.Number) {
			if r := g.add(a); r != nil {
				r.Path, r.Link = a.Path(), l.Number
				refused = append(refused, r)
			}
		}
	}
	return root, refused
}

type grower struct {
	*vpn.VPN
	link          *vpn.VirtualLink
	byPath        map[string]*Tree
	depth         map[*Tree]int
	added, values int
}

func (g *grower) attach(parent *Tree, c vpn.Class) *Tree {
	t := &Tree{Path: join(parent.Path, c.Name), Rate: c.Rate.Of(parent.Rate), Limit: c.Limit.Of(parent.Rate), Needs: c.Needs(parent.Rate, g.Encryption), Delay: c.Delay}
	parent.Children, g.byPath[t.Path], g.depth[t] = append(parent.Children, t), t, g.depth[parent]+1
	return t
}

func (g *grower) declare(parent *Tree, classes []vpn.Class) {
	for _, c := range classes {
		g.declare(g.attach(parent, c), c.Classes)
	}
}

func (g *grower) add(a *Added) *Refusal {
	refuse := func(format string, args ...any) *Refusal { return &Refusal{Reason: fmt.Sprintf(format, args...)} }
	parent, values := g.byPath[a.Parent], 0
	if a.Match != nil {
		values = a.Match.Values()
	}
	switch {
	case parent == nil:
		return refuse("there is no class %q to hold it", a.Parent)
	case g.byPath[a.Path()] != nil:
		return refuse("the network file has a class of that name; choose another")
	case parent.Delay != 0 || parent.Rate == 0:
		return refuse("class %q can hold no others, since it has a delay or no rate", a.Parent)
	case a.Delay != 0 && g.link.Strands != nil:
		return refuse("the virtual link is split over several paths, and can keep no delay; ask for a rate alone")
	case g.depth[parent] == mostDepth:
		return refuse("classes nest %d deep at most", mostDepth)
	case g.added == g.link.MostAdded():
		return refuse("it has %d added classes and reservations, the most that it can; remove one", g.added)
	case g.values+values > mostValues:
		return refuse("its added matches would have more than %d values; write ranges or shorter prefixes", mostValues)
	}
	if err := a.Check(parent.Rate); err != nil {
		return refuse("%v", err)
	}
	if needs, free := a.Needs(parent.Rate, g.Encryption), parent.Free(); needs > free {
		why := ""
		if needs > a.Rate.Of(parent.Rate) {
			why = fmt.Sprintf(" to send a packet of %d bytes within %v", a.Packet, a.Delay)
		}
		return &Refusal{Needs: needs, Reason: fmt.Sprintf("it needs %v%s, but only %v of %v is free", needs, why, free, parent.Rate)}
	}
	g.attach(parent, a.Class).Added, g.added, g.values = a, g.added+1, g.values+values
	return nil
}

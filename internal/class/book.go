package class

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const mostPerNode = 1024

// A Book is the classes that one node has added. Reservations and delegates' classes
// are admitted here alike. Each change makes a new slice, so an old Book stays as it was.
type Book struct {
	*layout.Node
	Added []Added // oldest first
}

// Find returns the added class with a path.
func (b *Book) Find(path string) (Added, bool) {
	if i := b.index(path); i >= 0 {
		return b.Added[i], true
	}
	return Added{}, false
}

func (b *Book) index(path string) int {
	return slices.IndexFunc(b.Added, func(a Added) bool { return a.Path() == path })
}

// End returns the node's end of a virtual link, or nil.
func (b *Book) End(number uint16) *layout.End {
	if i := slices.IndexFunc(b.Ends, func(e layout.End) bool { return e.Number == number }); i >= 0 {
		return &b.Ends[i]
	}
	return nil
}

// Hop names a virtual link as the node sends on it, with its number if it has a parallel one.
func (b *Book) Hop(number uint16) string {
	peer := b.End(number).Peer
	if slices.ContainsFunc(b.Ends, func(e layout.End) bool { return e.Peer == peer && e.Number != number }) {
		return fmt.Sprint(b.Name, ">", peer, "#", number)
	}
	return b.Name + ">" + peer
}

// Put adds a class or changes it, on all its links or on none. It gives a tag to one
// that needs it. An error that concerns one link is a [*Refusal].
func (b *Book) Put(a Added) (Added, error) {
	next, i := Book{b.Node, slices.Clone(b.Added)}, b.index(a.Path())
	top, _, _ := strings.Cut(a.Path(), "/")
	switch head, _ := ParseID(top); {
	case !b.VPN.AddsClasses():
		return a, errors.New("this VPN has neither signaling nor delegates of its own")
	case a.Owner != "" && head != 0:
		return a, errors.New("names like that are kept for reservations; choose another")
	case i >= 0 && b.Added[i].Owner != a.Owner:
		return a, fmt.Errorf("delegate %s has a class of that name; choose another", b.Added[i].Owner)
	case i < 0 && len(b.Added) == mostPerNode:
		return a, fmt.Errorf("node %s has %d added classes and reservations, the most that it can; remove one", b.Name, mostPerNode)
	}
	if err := a.Check(0); err != nil {
		return a, err
	} else if err := b.tag(&a); err != nil {
		return a, err
	}
	var before []uint16
	if i < 0 {
		next.Added = append(next.Added, a)
	} else {
		before, next.Added[i] = b.Added[i].Links, a
	}
	for _, number := range slices.Concat(a.Links, before) {
		if r := next.refusal(a, number); r != nil {
			return a, r
		}
	}
	b.Added = next.Added
	return a, nil
}

// refusal returns what goes wrong on one link now that the book has a.
func (b *Book) refusal(a Added, link uint16) *Refusal {
	e := b.End(link)
	if e == nil {
		return &Refusal{Path: a.Path(), Link: link, Reason: "the node has no such virtual link"}
	}
	_, refused := Grow(b.VPN, e.VirtualLink, b.Added)
	if refused == nil {
		return nil
	} else if refused[0].Path == a.Path() && refused[0].Needs == 0 {
		return refused[0]
	}
	// A class that grows pushes a later one out. What is free shows when it comes last.
	others := slices.DeleteFunc(slices.Clone(b.Added), func(o Added) bool { return within(o.Path(), a.Path()) })
	if _, last := Grow(b.VPN, e.VirtualLink, append(others, a)); last != nil {
		return last[0]
	}
	return &Refusal{Path: a.Path(), Link: link, Reason: fmt.Sprintf("class %q would lose its place: %v", refused[0].Path, refused[0])}
}

func within(path, outer string) bool { return path == outer || strings.HasPrefix(path, outer+"/") }

// Remove takes a class away, with those that it holds.
func (b *Book) Remove(path string) {
	b.Added = slices.DeleteFunc(slices.Clone(b.Added), func(a Added) bool { return within(a.Path(), path) })
}

// tag checks a's tag, or chooses one. The file's count up, so these count down.
func (b *Book) tag(a *Added) error {
	switch {
	case b.VPN.Encryption == vpn.Unencrypted && (a.Tag != 0 || a.From.IsValid() || a.To.IsValid()):
		return errors.New("without encryption there are no tags, and every hop takes a match")
	case b.VPN.Encryption == vpn.Unencrypted || a.Match == nil && a.Tag == 0:
		return nil
	case a.Match != nil && (b.Tunnels == nil || a.From != b.Loopback):
		return errors.New("only the edge where packets enter sees their cleartext; here, give the tag that it chose")
	case a.To.IsValid() && a.To == a.From:
		return errors.New("nothing that the node sends goes from that edge to itself; name the far one")
	case a.Tag > vpn.MaxTag:
		return fmt.Errorf("tag %d is too high; the most is %d", a.Tag, vpn.MaxTag)
	}
	holders := make(map[uint8]string)
	for _, r := range flat(declared(b.VPN.Classes, "")) {
		holders[r.Tag] = r.Path
	}
	for _, o := range b.Added {
		if o.Path() != a.Path() && o.From == a.From && (o.To == a.To || !o.To.IsValid() || !a.To.IsValid()) {
			holders[o.Tag] = o.Path()
		}
	}
	for tag := uint8(vpn.MaxTag); a.Tag == 0 && tag > 0; tag-- {
		if holders[tag] == "" {
			a.Tag = tag
		}
	}
	if a.Tag == 0 {
		return fmt.Errorf("these edges have %d classes and reservations, which is all that a tag can tell apart; remove one", vpn.MaxTag)
	} else if holder := holders[a.Tag]; holder != "" {
		return fmt.Errorf("tag %d is that of %q; choose another", a.Tag, holder)
	}
	return nil
}

// Replan admits the classes afresh, oldest first, to the node as a new plan has it. The
// file comes before all of them. It returns those that have lost their place, and why.
func (b *Book) Replan(n *layout.Node) (lost map[string]error) {
	if b.Node != nil && b.Name == n.Name && reflect.DeepEqual(b.VPN, n.VPN) {
		b.Node = n
		return nil
	}
	old, lost := b.Added, make(map[string]error)
	*b = Book{Node: n}
	var untagged []Added
	for _, a := range old {
		a.Links = slices.DeleteFunc(slices.Clone(a.Links), func(number uint16) bool { return b.End(number) == nil })
		if err := b.refresh(&a); err != nil {
			lost[a.Path()] = err
		} else if _, err := b.Put(a); err != nil && a.Order == nil {
			lost[a.Path()] = err
		} else if a.Links = nil; err != nil { // it is asked for again
			if _, err := b.Put(a); err != nil {
				untagged = append(untagged, a)
			}
		}
	}
	for _, a := range untagged { // last, so that it takes no other's
		a.Tag = 0
		if _, err := b.Put(a); err != nil {
			b.Added = append(b.Added, a) // it waits for one
		}
	}
	return lost
}

// refresh has a reservation follow its sites. It returns what a depends on that the plan no longer has.
func (b *Book) refresh(a *Added) (err error) {
	isNode := func(loopback netip.Addr) bool {
		return !loopback.IsValid() || slices.ContainsFunc(b.VPN.Nodes, func(n vpn.Node) bool { return n.Loopback == loopback })
	}
	switch {
	case a.Owner == "" && b.VPN.Signaling == "":
		return errors.New("signaling is off")
	case a.Order != nil:
		*a, err = b.Between(*a)
	case !isNode(a.From) || !isNode(a.To):
		return errors.New("one of its edges has gone")
	case len(a.Links) == 0:
		return errors.New("its virtual links have gone")
	}
	return err
}

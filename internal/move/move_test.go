package move

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

var routers = []string{"a", "b", "c", "d"}

// mesh links every router to every other, and has three VPNs from a to d.
func mesh(t rapid.TB, previous *vpn.Network, vias ...string) *vpn.Network {
	file := "version: 1\nrouters: {a: {}, b: {}, c: {}, d: {}}\nlinks:\n"
	for i, a := range routers {
		for _, b := range routers[:i] {
			file += fmt.Sprintf("  - {between: [%s, %s], bandwidth: 1Gbit}\n", a, b)
		}
	}
	file += "vpns:\n"
	for i, via := range vias {
		file += fmt.Sprintf("  v%d: {links: [{between: [a, d], bandwidth: 1Mbit, via: %s}, {between: [a, d], bandwidth: 1Mbit, via: [b]}]}\n", i, via)
	}
	n, err := vpn.Compile("f", []byte(file), vpn.Options{Previous: previous})
	if err != nil {
		t.Fatalf("%v", err)
	}
	return n
}

func TestBothPathsFitSideBySide(t *testing.T) {
	vias := rapid.SliceOfN(rapid.SampledFrom([]string{"[]", "[b]", "[c]", "[b, c]", "[c, b]", "[], protect: true", "[b], protect: true", "[c], protect: true"}), 3, 3)
	rapid.Check(t, func(t *rapid.T) {
		from, to := vias.Draw(t, "from"), vias.Draw(t, "to")
		old := mesh(t, mesh(t, nil, vias.Draw(t, "earlier")...), from...)
		next := mesh(t, old, to...)
		var want []vpn.VirtualLinkID
		for i, v := range next.VPNs {
			if !slices.Equal(routes(old.VPNs[i].Links[0]), routes(v.Links[0])) {
				want = append(want, vpn.VirtualLinkID{VPN: v.ID, Number: v.Links[0].Number})
			}
		}
		moved := Between(old, next)
		if !slices.Equal(moved, want) || !slices.Equal(Between(next, old), want) {
			t.Fatalf("moved %v, and back %v; want %v", moved, Between(next, old), want)
		}
		for _, r := range routers {
			a, b := old.Plans()[r], next.Plans()[r]
			before, after := layout.Of(Beside(a, b, moved)), layout.Of(Beside(b, a, moved))
			// The commit only switches the ends: it makes and breaks no segment.
			all := segments(t, before)
			if !slices.Equal(all, segments(t, after)) {
				t.Fatalf("%s has %v, and then %v", r, all, segments(t, after))
			}
			for _, s := range slices.Concat(segments(t, layout.Of(a)), segments(t, layout.Of(b))) {
				if !slices.Contains(all, s) {
					t.Fatalf("%s lacks %s among %v", r, s, all)
				}
			}
			if !reflect.DeepEqual(before.Nodes, layout.Of(a).Nodes) {
				t.Fatalf("on %s, an end sends on a path that only stands by", r)
			}
		}
	})
}

func routes(l vpn.VirtualLink) (all []string) {
	for _, path := range l.Paths() {
		all = append(all, fmt.Sprint(path.Path))
	}
	slices.Sort(all)
	return all
}

func segments(t *rapid.T, l *layout.Layout) (all []string) {
	taken := make(map[string]bool)
	for _, s := range l.Segments {
		for _, name := range []string{s.Device, fmt.Sprint(s.Link.Name, s.Slot)} {
			if taken[name] {
				t.Fatalf("two segments have %s", name)
			}
			taken[name] = true
		}
		all = append(all, strings.Join([]string{s.Device, s.Link.Name, s.Next}, " "))
	}
	slices.Sort(all)
	return all
}

func TestPathsThatShareANumberCannotBothExist(t *testing.T) {
	// As after a rollback to a revision long past, which reuses indexes.
	if moved := Between(mesh(t, nil, "[b]"), mesh(t, nil, "[c]")); moved != nil {
		t.Errorf("got %v", moved)
	}
}

// bundle has one virtual link from a to d, which takes another path for each 9Mbit.
func bundle(t rapid.TB, previous *vpn.Network, mbit int) *vpn.Network {
	n, err := vpn.Compile("f", fmt.Appendf(nil, `version: 1
routers: {a: {}, b: {}, c: {}, d: {}}
links: [{between: [a, d], bandwidth: 10M}, {between: [a, b], bandwidth: 10M}, {between: [b, d], bandwidth: 10M}, {between: [a, c], bandwidth: 10M}, {between: [c, d], bandwidth: 10M}]
vpns: {v: {links: [{between: [a, d], bandwidth: %dM, split: true}]}}`, mbit), vpn.Options{Previous: previous})
	if err != nil {
		t.Fatalf("%v", err)
	}
	return n
}

func TestASplitLinkGainsAndLosesPathsBesideThoseInUse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.SampledFrom([]int{5, 12, 18, 27}), 3, 3).Draw(t, "sizes")
		old := bundle(t, bundle(t, nil, sizes[0]), sizes[1])
		next := bundle(t, old, sizes[2])
		moved := Between(old, next)
		for _, r := range routers {
			a, b := old.Plans()[r], next.Plans()[r]
			before, after := layout.Of(Beside(a, b, moved)), layout.Of(Beside(b, a, moved))
			if !slices.Equal(segments(t, before), segments(t, after)) {
				t.Fatalf("%s has %v, and then %v", r, segments(t, before), segments(t, after))
			}
			if !reflect.DeepEqual(before.Nodes, layout.Of(a).Nodes) {
				t.Fatalf("on %s, an end sends on a path that only stands by", r)
			}
			// A path that stands by has its own rate already.
			for _, s := range layout.Of(b).Segments {
				early := before.Segments[slices.IndexFunc(before.Segments, func(e *layout.Segment) bool { return e.Device == s.Device })]
				if isNew := !slices.Contains(segments(t, layout.Of(a)), s.Device+" "+s.Link.Name+" "+s.Next); isNew && (early.Bandwidth != s.Bandwidth || early.Strand != 0) {
					t.Fatalf("%s stands by with %v as path %d, and will have %v", s.Device, early.Bandwidth, early.Strand, s.Bandwidth)
				}
			}
		}
	})
}

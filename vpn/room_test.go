package vpn

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func mustFindRoom(t tester, file, a, b string) *Room {
	t.Helper()
	r, err := FindRoom("f", []byte(file), Options{}, a, b, false)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return r
}

func TestRoomIsWhatAdmissionAccepts(t *testing.T) {
	moved, wider := 0, 0
	for seed := range 12 {
		file := rapid.Custom(func(t *rapid.T) string {
			file := drawProvider(t)
			for i := range 3 {
				if longer := file + drawVPN(t, fmt.Sprint("v", i)); compiles(longer) {
					file = longer
				}
			}
			return file
		}).Example(seed)
		a, b := fmt.Sprint("r", seed%drawnRouters), fmt.Sprint("r", seed/2%drawnRouters)
		r := mustFindRoom(t, file, a, b)
		for keys, f := range map[string]Fit{"": r.Single, "protect: true": r.Protected, "split: true": r.Split} {
			if a == b && keys != "" {
				continue
			}
			with := func(rate Rate) string {
				return file + fmt.Sprintf("  w: {nodes: {x: {router: %s}}, links: [{between: [%s, x], bandwidth: %v, %s}]}\n", b, a, rate, keys)
			}
			if more := max(f.Bandwidth+1, minRate); f.Bandwidth < f.Free || compiles(with(more)) || compiles(with(more+more/8)) {
				t.Fatalf("more fits than %+v:\n%s", f, with(more))
			}
			if f.Bandwidth == 0 {
				continue
			}
			n := mustCompile(t, with(f.Bandwidth), nil)
			checkNetwork(t, n)
			equal(t, slices.EqualFunc(n.VPNs[len(n.VPNs)-1].Links[0].Paths(), f.Paths, func(l VirtualLink, s Strand) bool {
				return l.Bandwidth == s.Bandwidth && slices.Equal(l.Path, s.Path)
			}), true)
			if f.Free > 0 {
				n = mustCompile(t, with(f.Free), nil)
				equal(t, crossings(&Network{VPNs: n.VPNs[:len(n.VPNs)-1]}), crossings(mustCompile(t, file, nil)))
			}
			if f.Bandwidth > f.Free {
				moved++
			}
		}
		if r.Split.Bandwidth > r.Single.Bandwidth {
			wider++
		}
	}
	if moved == 0 || wider == 0 {
		t.Errorf("the cases are too tame: others moved in %d, and splitting helped in %d", moved, wider)
	}
}

func compiles(file string) bool {
	_, err := Compile("f", []byte(file), Options{})
	return err == nil
}

func TestFreeRoomAgainstEveryPathAndCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		file := drawProvider(t)
		n := mustCompile(t, file+"  v: {links: [{between: [r0, r3], bandwidth: 5M, protect: true}, {between: [r1, r4], bandwidth: 2M}]}", nil)
		free := make(map[string]Rate)
		for _, l := range n.Links {
			free[l.Name] = l.Bandwidth - l.Control()
		}
		for l := range n.VPNs[0].paths {
			for _, s := range l.Segments {
				free[s.Link] -= l.Bandwidth
			}
		}
		width := func(links []string) Rate {
			return free[slices.MinFunc(links, func(a, b string) int { return int(free[a]) - int(free[b]) })]
		}
		a, b := drawPair(t)
		single, protected, cut := Rate(0), Rate(0), maxRate
		paths := everyPath(n, candidate{routers: []string{n.Routers[a].Name}}, n.Routers[b].Name, func(Link) bool { return true })
		for _, p := range paths {
			single = max(single, width(p.links))
			for _, q := range paths {
				if !slices.ContainsFunc(p.links, func(l string) bool { return slices.Contains(q.links, l) }) {
					protected = max(protected, min(width(p.links), width(q.links)))
				}
			}
		}
		for set := range 1 << drawnRouters {
			var sum Rate
			for _, l := range n.Links {
				if set>>(l.Ends[0].Router[1]-'0')&1 != set>>(l.Ends[1].Router[1]-'0')&1 {
					sum += free[l.Name]
				}
			}
			if set>>a&1 != set>>b&1 {
				cut = min(cut, sum)
			}
		}
		s := n.survey([2]string{n.Routers[a].Name, n.Routers[b].Name}, n.VPNs)
		equal(t, []Rate{s.single().rate, s.protected().rate, s.split().rate}, []Rate{single, protected, cut})
	})
}

func TestRoomWhereNodesAreScarce(t *testing.T) {
	const file = `version: 1
routers: {hub: {max_nodes: 0}, new0: {max_nodes: 1}, "007": {}, far: {}}
links: [{between: [hub, new0], bandwidth: 10Mbit}, {between: [hub, "007"], bandwidth: 10Mbit}]
vpns: {new1: {nodes: {x: {}}, links: [{between: [x, "007"], bandwidth: 1Mbit}]}}`
	for pair, want := range map[string]string{
		"new0 007":  "9.8Mbit []",
		"hub 007":   "0bit [hub]",
		"new0 new0": "0bit [new0]",
		"007 007":   maxRate.String() + " []",
		"007 far":   "0bit []",
	} {
		a, b, _ := strings.Cut(pair, " ")
		r := mustFindRoom(t, file, a, b)
		equal(t, pair+": "+fmt.Sprint(r.Single.Bandwidth, r.Full), pair+": "+want)
	}
	_, err := FindRoom("f", []byte(file), Options{}, "hub", "nowhere", false)
	equal(t, fmt.Sprint(err), `f has no router "nowhere"`)
}

func TestBracketsCloseWhateverAdmissionSays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		most := Rate(rapid.Uint64Range(uint64(minRate), uint64(maxRate)).Draw(t, "most"))
		b := bracket{admitted: minRate - 1, bound: maxRate}
		for tries, rate := 0, b.next(0); rate != 0; tries, rate = tries+1, b.next(0) {
			if tries > 300 || rate <= b.admitted || rate > b.bound {
				t.Fatalf("try %d is %v, in %+v", tries, rate, b)
			}
			if fluke := rapid.IntRange(0, 7).Draw(t, "fluke") == 7; rate <= most && !fluke {
				b.admitted = rate
			} else {
				b.refuse(rate, rate > most && !fluke)
			}
		}
		equal(t, b.admitted == b.bound || slices.Contains(b.refused, b.admitted+1), true)
	})
}

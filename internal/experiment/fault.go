package experiment

import (
	"cmp"
	"iter"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// Faults are what a timeline has asked for so far, and what has been done about it.
// They overlap: mending a router leaves down a link that was cut by itself.
type faults struct {
	links, routers map[string]State
	virtual        map[vpn.VirtualLinkID]State

	cables map[string]State
	drills map[vpn.VirtualLinkID]State
}

func newFaults() faults {
	return faults{map[string]State{}, map[string]State{}, map[vpn.VirtualLinkID]State{}, map[string]State{}, map[vpn.VirtualLinkID]State{}}
}

// settle returns what remains to be done. A live network gets no cable cut, but a
// drill of each virtual link that the cut would have failed.
func (f faults) settle(n *vpn.Network, vpns []string, live bool) (cables []Cable, drills []Drill) {
	isThere := make(map[any]bool)
	for _, l := range n.Links {
		state := worst(f.links[l.Name], f.routers[l.Ends[0].Router], f.routers[l.Ends[1].Router])
		if state != cmp.Or(f.cables[l.Name], Up) && !live {
			cables = append(cables, Cable{l, state})
		}
		f.cables[l.Name], isThere[l.Name] = state, true
	}
	for _, name := range vpns {
		v := VPNOf(n, name)
		for d := range Drills(v) {
			id := vpn.VirtualLinkID{VPN: v.ID, Number: d.Link.Number}
			if d.State = worst(f.virtual[id]); live && !slices.ContainsFunc(d.Link.Paths(), f.isWhole) {
				d.State = Down
			}
			if isThere[id] = true; d.State != cmp.Or(f.drills[id], Up) {
				f.drills[id], drills = d.State, append(drills, d)
			}
		}
	}
	// What an apply removes takes its failure with it, and is whole if it comes back.
	for id := range f.drills {
		if !isThere[id] {
			delete(f.drills, id)
			delete(f.virtual, id)
		}
	}
	for name := range f.cables {
		if !isThere[name] {
			delete(f.cables, name)
			delete(f.links, name)
		}
	}
	return cables, drills
}

// Drills yields the one that mends each of a VPN's virtual links.
func Drills(v vpn.VPN) iter.Seq[Drill] {
	return func(yield func(Drill) bool) {
		pairOf := func(l vpn.VirtualLink) [2]string {
			return [2]string{min(l.Between[0], l.Between[1]), max(l.Between[0], l.Between[1])}
		}
		all, seen := make(map[[2]string]int), make(map[[2]string]int)
		for _, l := range v.Links {
			all[pairOf(l)]++
		}
		for _, l := range v.Links {
			if all[pairOf(l)] > 1 {
				seen[pairOf(l)]++
			}
			if !yield(Drill{v.Name, l, seen[pairOf(l)], Up}) {
				return
			}
		}
	}
}

func (f faults) isWhole(l vpn.VirtualLink) bool {
	return !slices.ContainsFunc(l.Segments, func(s vpn.Segment) bool { return f.cables[s.Link] == Down })
}

func worst(states ...State) State {
	for _, s := range []State{Down, Silent} {
		if slices.Contains(states, s) {
			return s
		}
	}
	return Up
}

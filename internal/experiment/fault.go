package experiment

import (
	"cmp"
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
	for _, l := range n.Links {
		state := worst(f.links[l.Name], f.routers[l.Ends[0].Router], f.routers[l.Ends[1].Router])
		if state != cmp.Or(f.cables[l.Name], Up) && !live {
			cables = append(cables, Cable{l, state})
		}
		f.cables[l.Name] = state
	}
	for _, name := range vpns {
		v, seen := VPNOf(n, name), make(map[[2]string]int)
		for _, l := range v.Links {
			pair, id := [2]string{min(l.Between[0], l.Between[1]), max(l.Between[0], l.Between[1])}, vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}
			seen[pair]++
			state := worst(f.virtual[id])
			if live && !slices.ContainsFunc(l.Paths(), f.isWhole) {
				state = Down
			}
			if state != cmp.Or(f.drills[id], Up) {
				f.drills[id], drills = state, append(drills, Drill{name, l, seen[pair], state})
			}
		}
	}
	return cables, drills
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

// Package move lets a virtual link change its path without loss. It is pure.
//
// The new path is made on every router while the ends still send on the old one.
// Then each end switches, in its own time, and both paths deliver. Only when all
// have switched is the old path removed.
package move

import (
	"slices"

	"github.com/vns-router/vns/vpn"
)

// Between returns the virtual links that take another path in b than in a, and
// can have both at once. The order of a and b doesn't matter.
func Between(a, b *vpn.Network) []vpn.VirtualLinkID {
	inA, inB := survey(a), survey(b)
	var moved []vpn.VirtualLinkID
	for _, v := range b.VPNs {
		for _, now := range v.Links {
			id := vpn.VirtualLinkID{VPN: v.ID, Number: now.Number}
			was, ok := inA.virtualLinks[id]
			if ok && inA.vpns[v.ID] == v.Name && sameEnds(was, now) && len(now.Segments) > 0 {
				made, broken := pathsBeyond(now, was), pathsBeyond(was, now)
				if len(made)+len(broken) > 0 && inA.hasRoom(v.ID, made, inB) && inB.hasRoom(v.ID, broken, inA) {
					moved = append(moved, id)
				}
			}
		}
	}
	return moved
}

// pathsBeyond returns the paths of l that other lacks.
func pathsBeyond(l, other vpn.VirtualLink) []vpn.VirtualLink {
	return slices.DeleteFunc(l.Paths(), func(p vpn.VirtualLink) bool {
		return slices.ContainsFunc(other.Paths(), func(q vpn.VirtualLink) bool {
			return len(p.Segments) == len(q.Segments) && !slices.ContainsFunc(p.Segments, func(s vpn.Segment) bool { return !slices.Contains(q.Segments, s) })
		})
	})
}

// Beside returns p with the paths that the moved links have in other standing by.
// Both plans are one router's. If none of those paths touches it, that is p itself.
func Beside(p, other *vpn.Plan, moved []vpn.VirtualLinkID) *vpn.Plan {
	own := make(map[vpn.VirtualLinkID]vpn.VirtualLink, len(moved)) // zero if p lacks it
	for _, id := range moved {
		own[id] = vpn.VirtualLink{}
	}
	for _, v := range p.VPNs {
		for _, l := range v.Links {
			id := vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}
			if _, isMoved := own[id]; isMoved {
				own[id] = l
			}
		}
	}
	var standby vpn.Network
	lacking := make(map[string]bool) // links
	for _, v := range other.VPNs {
		paths := v.Crossing(nil)
		for _, l := range v.Links {
			have, isMoved := own[vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}]
			for _, path := range pathsBeyond(l, have) {
				if isMoved && slices.Contains(path.Path, p.Router) {
					paths.Links = append(paths.Links, alone(path, l))
					for _, s := range path.Segments {
						lacking[s.Link] = true
					}
				}
			}
		}
		if paths.Links != nil {
			standby.VPNs = append(standby.VPNs, paths)
		}
	}
	if standby.VPNs == nil {
		return p
	}
	for _, l := range p.Links {
		delete(lacking, l.Name)
	}
	standby.Links = slices.DeleteFunc(slices.Clone(other.Links), func(l vpn.Link) bool { return !lacking[l.Name] })
	both := *p
	both.Standby = standby
	return &both
}

// alone returns one path of l as a virtual link. If l is split, the rest of it stays as a
// strand without a path, since classes are fitted into the whole.
func alone(path, l vpn.VirtualLink) vpn.VirtualLink {
	if path.Backup = nil; l.Strands != nil {
		path.Strands = []vpn.Strand{{Bandwidth: l.Bandwidth - path.Bandwidth}}
		path.Bandwidth, path.Limit = l.Bandwidth, l.Limit
	}
	return path
}

// Toward returns p with the router's links that next puts on other subnets as
// coming. If there are none, that is p itself.
func Toward(p, next *vpn.Plan) *vpn.Plan {
	var coming []vpn.Link
	for _, l := range next.Links {
		overlaps := func(have vpn.Link) bool { return have.Ends[0].Address.Overlaps(l.Ends[0].Address) }
		if (l.Ends[0].Router == p.Router || l.Ends[1].Router == p.Router) &&
			!slices.ContainsFunc(p.Links, overlaps) && !slices.ContainsFunc(p.Standby.Links, overlaps) {
			coming = append(coming, l)
		}
	}
	if coming == nil {
		return p
	}
	both := *p
	both.Coming = coming
	return &both
}

// sameEnds reports whether the same two devices would serve both.
func sameEnds(a, b vpn.VirtualLink) bool {
	type end struct{ node, router, address string }
	ends := func(l vpn.VirtualLink) (first, last end) {
		return end{l.Between[0], l.Path[0], l.Addresses[0].String()}, end{l.Between[1], l.Path[len(l.Path)-1], l.Addresses[1].String()}
	}
	a0, a1 := ends(a)
	b0, b1 := ends(b)
	return a0 == b0 && a1 == b1 || a0 == b1 && a1 == b0
}

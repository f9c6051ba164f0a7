package move

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// A usage is what a network has taken, of all that a second path would need.
type usage struct {
	routers      map[string]bool
	links        map[string]vpn.Link
	vpns         map[uint16]string
	virtualLinks map[vpn.VirtualLinkID]vpn.VirtualLink
	taken        map[any]bool // of the types below
}

type (
	port  struct{ router, name string }
	index struct {
		router string
		vpn    uint16
		index  uint8
	}
	slot struct {
		link string
		slot uint16
	}
	subnet netip.Prefix
)

func survey(n *vpn.Network) usage {
	u := usage{make(map[string]bool), make(map[string]vpn.Link), make(map[uint16]string), make(map[vpn.VirtualLinkID]vpn.VirtualLink), make(map[any]bool)}
	for _, r := range n.Routers {
		u.routers[r.Name] = true
	}
	for _, l := range n.Links {
		u.links[l.Name] = l
		u.take(linkNeeds(l))
	}
	for _, v := range n.VPNs {
		u.vpns[v.ID] = v.Name
		for _, l := range v.Links {
			u.virtualLinks[vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}] = l
			for _, path := range l.Paths() {
				u.take(pathNeeds(v.ID, path))
			}
		}
		routerOf := make(map[string]string)
		for _, node := range v.Nodes {
			routerOf[node.Name] = node.Router
		}
		for _, s := range v.Sites {
			u.taken[port{routerOf[s.Node], s.Port}] = true
		}
		if e := v.Internet; e != nil {
			u.taken[port{routerOf[e.Node], e.Port}] = true
		}
	}
	return u
}

func (u usage) take(needs []any) {
	for _, need := range needs {
		u.taken[need] = true
	}
}

func linkNeeds(l vpn.Link) []any {
	a, b := l.Ends[0], l.Ends[1]
	return []any{port{a.Router, a.Port}, port{b.Router, b.Port}, subnet(a.Address.Masked())}
}

func pathNeeds(id uint16, l vpn.VirtualLink) (needs []any) {
	for i, s := range l.Segments {
		needs = append(needs, index{l.Path[i], id, s.Index}, index{l.Path[i+1], id, s.Index}, slot{s.Link, s.Slot})
	}
	return needs
}

// hasRoom reports whether paths of the network that home surveys could be made in
// this one as well.
func (u usage) hasRoom(id uint16, paths []vpn.VirtualLink, home usage) bool {
	return !slices.ContainsFunc(paths, func(l vpn.VirtualLink) bool { return !u.fits(id, l, home) })
}

func (u usage) fits(id uint16, l vpn.VirtualLink, home usage) bool {
	needs := pathNeeds(id, l)
	for i, s := range l.Segments {
		theirs := home.links[s.Link]
		switch ours, ok := u.links[s.Link]; {
		case !u.routers[l.Path[i]]:
			return false
		case !ok:
			needs = append(needs, linkNeeds(theirs)...)
		case ours.Ends != theirs.Ends && ours.Ends != [2]vpn.LinkEnd{theirs.Ends[1], theirs.Ends[0]}:
			return false
		}
	}
	for _, need := range needs {
		if u.taken[need] {
			return false
		}
	}
	return true
}

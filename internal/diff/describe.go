package diff

import (
	"fmt"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Describe says what next is, and how it differs from old, which runs as the
// given revision.
func Describe(revision uint32, old, next *vpn.Network) *api.PlanResponse {
	p := &api.PlanResponse{
		Revision: revision, Changes: Changes(old, next),
		Routers: make(map[string]*api.PlannedRouter), Vpns: make(map[string]*api.PlannedVPN),
	}
	for _, r := range next.Routers {
		p.Routers[r.Name] = &api.PlannedRouter{Address: r.Address.String()}
	}
	before, load, oldLinks := Reserved(old), Reserved(next), linksOf(old)
	for _, l := range next.Links {
		a, b := l.Ends[0], l.Ends[1]
		p.Links = append(p.Links, &api.PlannedLink{
			Name: l.Name, Between: []string{a.Router, b.Router}, Ports: []string{a.Port, b.Port},
			Addresses: []string{a.Address.String(), b.Address.String()},
			Bandwidth: float64(l.Bandwidth), Reservable: reservable(l), Reserved: float64(load[l.Name]),
			ReservableBefore: reservable(oldLinks[l.Name]), ReservedBefore: float64(before[l.Name]),
			BfdIntervalMs: l.BFD.Interval.Seconds() * 1000, BfdMultiplier: uint32(l.BFD.Multiplier),
		})
	}
	links := linksOf(next)
	for i, v := range next.VPNs {
		p.Vpns[v.Name] = describeVPN(&next.VPNs[i], links)
	}
	return p
}

func describeVPN(v *vpn.VPN, links map[string]vpn.Link) *api.PlannedVPN {
	p := &api.PlannedVPN{
		Id: uint32(v.ID), Encryption: string(v.Encryption), Routing: string(v.Routing), Mtu: uint32(layout.CustomerMTU(v)),
		Nodes: make(map[string]string), Sites: make(map[string]*api.PlannedSite),
	}
	for _, d := range v.Delegates {
		p.Delegates = append(p.Delegates, d.Name)
	}
	for _, n := range v.Nodes {
		p.Nodes[n.Name] = n.Router
	}
	for _, l := range v.Links {
		planned := &api.PlannedVirtualLink{Between: l.Between[:], Path: l.Path, Bandwidth: float64(l.Bandwidth), Limit: float64(l.Limit), Cost: l.Cost, Over: over(l.Segments)}
		planned.Paths = strands(l, links)
		planned.DelayMs, planned.JitterMs, planned.Loss = float64(l.Impairment.Delay)/1e6, float64(l.Impairment.Jitter)/1e6, float64(l.Impairment.Loss)
		if p.Links = append(p.Links, planned); l.Backup != nil {
			planned.Backup = l.Backup.Path
		}
	}
	for _, s := range v.Sites {
		p.Sites[s.Name] = &api.PlannedSite{
			At: s.Node, Port: s.Port, Addresses: texts(s.Addresses), Vlan: uint32(s.VLAN), Members: texts(s.Members), Destinations: texts(s.Destinations),
		}
	}
	if e := v.Internet; e != nil {
		p.Internet = &api.PlannedSite{At: e.Node, Port: e.Port, Addresses: texts(e.Addresses)}
	}
	return p
}

func over(segments []vpn.Segment) (links []string) {
	for _, s := range segments {
		links = append(links, s.Link)
	}
	return links
}

func texts[T fmt.Stringer](values []T) (all []string) {
	for _, v := range values {
		all = append(all, v.String())
	}
	return all
}

func reservable(l vpn.Link) float64 {
	return float64(l.Bandwidth - min(l.Control(), l.Bandwidth))
}

// Reserved sums the guarantees on each link.
func Reserved(n *vpn.Network) map[string]vpn.Rate {
	load := make(map[string]vpn.Rate)
	for _, v := range n.VPNs {
		for _, l := range v.Links {
			for _, path := range l.Paths() {
				for _, s := range path.Segments {
					load[s.Link] += path.Bandwidth
				}
			}
		}
	}
	return load
}

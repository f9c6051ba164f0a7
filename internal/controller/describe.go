package controller

import (
	"bytes"
	"encoding/json"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Describe says what next is, and how it differs from old, which runs as the
// given revision.
func Describe(revision uint32, old, next *vpn.Network) *api.PlanResponse {
	p := &api.PlanResponse{
		Revision: revision, Changes: changes(old, next),
		Routers: make(map[string]*api.PlannedRouter), Vpns: make(map[string]*api.PlannedVPN),
	}
	for _, r := range next.Routers {
		p.Routers[r.Name] = &api.PlannedRouter{Address: r.Address.String()}
	}
	load := reserved(next)
	for _, l := range next.Links {
		a, b := l.Ends[0], l.Ends[1]
		p.Links = append(p.Links, &api.PlannedLink{
			Name: l.Name, Between: []string{a.Router, b.Router}, Ports: []string{a.Port, b.Port},
			Addresses: []string{a.Address.String(), b.Address.String()},
			Bandwidth: float64(l.Bandwidth), Reservable: float64(l.Bandwidth - l.Control()), Reserved: float64(load[l.Name]),
		})
	}
	for i, v := range next.VPNs {
		p.Vpns[v.Name] = describeVPN(&next.VPNs[i])
	}
	return p
}

func describeVPN(v *vpn.VPN) *api.PlannedVPN {
	p := &api.PlannedVPN{
		Id: uint32(v.ID), Encryption: string(v.Encryption), Routing: string(v.Routing), Mtu: uint32(layout.CustomerMTU(v)),
		Nodes: make(map[string]string), Sites: make(map[string]*api.PlannedSite),
	}
	for _, n := range v.Nodes {
		p.Nodes[n.Name] = n.Router
	}
	for _, l := range v.Links {
		p.Links = append(p.Links, &api.PlannedVirtualLink{
			Between: l.Between[:], Path: l.Path, Bandwidth: float64(l.Bandwidth), Limit: float64(l.Limit), Cost: l.Cost,
		})
	}
	for _, s := range v.Sites {
		site := &api.PlannedSite{At: s.Node, Port: s.Port}
		for _, a := range s.Addresses {
			site.Addresses = append(site.Addresses, a.String())
		}
		p.Sites[s.Name] = site
	}
	return p
}

// reserved sums the guarantees on each link.
func reserved(n *vpn.Network) map[string]vpn.Rate {
	load := make(map[string]vpn.Rate)
	for _, v := range n.VPNs {
		for _, l := range v.Links {
			for _, s := range l.Segments {
				load[s.Link] += l.Bandwidth
			}
		}
	}
	return load
}

func changes(old, next *vpn.Network) []*api.Change {
	all := differ("router", old.Routers, next.Routers, func(r vpn.Router) string { return r.Name })
	all = append(all, differ("link", old.Links, next.Links, func(l vpn.Link) string { return l.Name })...)
	all = append(all, differ("vpn", old.VPNs, next.VPNs, func(v vpn.VPN) string { return v.Name })...)
	if old.Controller != "" && old.Controller != next.Controller {
		all = append(all, &api.Change{Action: "change", Kind: "controller", Name: next.Controller})
	}
	return all
}

func differ[T any](kind string, old, next []T, nameOf func(T) string) (all []*api.Change) {
	gone := make(map[string]T, len(old))
	for _, item := range old {
		gone[nameOf(item)] = item
	}
	for _, item := range next {
		name := nameOf(item)
		if was, ok := gone[name]; !ok {
			all = append(all, &api.Change{Action: "add", Kind: kind, Name: name})
		} else if !storedAlike(was, item) {
			all = append(all, &api.Change{Action: "change", Kind: kind, Name: name})
		}
		delete(gone, name)
	}
	for _, item := range old {
		if _, ok := gone[nameOf(item)]; ok {
			all = append(all, &api.Change{Action: "remove", Kind: kind, Name: nameOf(item)})
		}
	}
	return all
}

// storedAlike compares as JSON, since one side may have come back from the store,
// which doesn't tell an empty list from none.
func storedAlike(a, b any) bool {
	first, errA := json.Marshal(a)
	second, errB := json.Marshal(b)
	return errA == nil && errB == nil && bytes.Equal(first, second)
}

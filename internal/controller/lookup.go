package controller

import (
	"fmt"
	"strings"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/vpn"
)

func (r *revision) router(name string) (vpn.Router, error) {
	return find("the network", "router", name, r.network.Routers, func(r vpn.Router) string { return r.Name })
}

func (r *revision) vpn(name string) (vpn.VPN, error) {
	return find("the network", "vpn", name, r.network.VPNs, func(v vpn.VPN) string { return v.Name })
}

func findNode(v vpn.VPN, name string) (vpn.Node, error) {
	return find(fmt.Sprintf("vpn %q", v.Name), "node", name, v.Nodes, func(n vpn.Node) string { return n.Name })
}

func findSites(v vpn.VPN, first, second string) (a, b vpn.Site, err error) {
	owner, nameOf := fmt.Sprintf("vpn %q", v.Name), func(s vpn.Site) string { return s.Name }
	if a, err = find(owner, "site", first, v.Sites, nameOf); err == nil {
		b, err = find(owner, "site", second, v.Sites, nameOf)
	}
	return a, b, err
}

// find returns the item with a name that a user typed, or else lists the choices.
func find[T any](owner, kind, name string, items []T, nameOf func(T) string) (none T, err error) {
	const mostChoices = 20
	name = norm.NFC.String(name)
	var choices []string
	for _, item := range items {
		if nameOf(item) == name {
			return item, nil
		} else if len(choices) < mostChoices {
			choices = append(choices, nameOf(item))
		}
	}
	cure := "it has " + strings.Join(choices, ", ")
	if len(items) == 0 {
		cure = "it has none; add one to the file, and apply that"
	} else if len(items) > mostChoices {
		cure += fmt.Sprintf(" and %d more", len(items)-mostChoices)
	}
	return none, connect.NewError(connect.CodeNotFound, fmt.Errorf("%s has no %s %q; %s", owner, kind, name, cure))
}

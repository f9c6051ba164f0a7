package lab

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// A plug is one device of a host.
type plug struct {
	socket
	addresses []netip.Prefix
	gateways  []netip.Addr
}

// A socket is where that is plugged in.
type socket struct {
	port
	shared bool
	vlan   uint16
}

// addHosts adds those of each site and uplink. Sites share one if they are attachments of
// one router, or have it as their member.
func (t topology) addHosts(n *vpn.Network) {
	type member struct {
		port
		address netip.Prefix
	}
	members := make(map[member]string)
	for _, v := range n.VPNs {
		routerOf := make(map[string]string)
		for _, node := range v.Nodes {
			routerOf[node.Name] = node.Router
		}
		if e := v.Internet; e != nil {
			t.addGateway(v.Name+"/internet", port{routerOf[e.Node], e.Port}, e)
		}
		var backups []vpn.Site
		for _, s := range v.Sites {
			name, p := v.Name+"/"+s.Name, plugOf(routerOf[s.Node], s)
			if s.BGP != nil && s.BGP.BackupFor != "" {
				backups = append(backups, s)
				continue
			}
			if s.Members != nil && len(p.addresses) > 0 {
				m := member{p.port, p.addresses[0]}
				if members[m] = cmp.Or(members[m], name); members[m] != name {
					t.aliases[name] = members[m]
					continue
				}
			}
			t.hosts[name] = []plug{p}
		}
		for _, s := range backups {
			first, p := v.Name+"/"+s.BGP.BackupFor, plugOf(routerOf[s.Node], s)
			p.gateways = nil
			t.hosts[first], t.aliases[v.Name+"/"+s.Name] = append(t.hosts[first], p), first
		}
	}
}

// addGateway adds the one host that stands for all behind an uplink, as ROUTER:PORT.
func (t topology) addGateway(alias string, at port, e *vpn.Internet) {
	name := at.router + ":" + at.name
	if t.aliases[alias] = name; t.hosts[name] == nil {
		t.hosts[name] = []plug{{socket: socket{port: at, shared: true}}}
	}
	p := &t.hosts[name][0]
	for i, gateway := range e.Gateways {
		if a := netip.PrefixFrom(gateway, e.Addresses[i].Bits()); !slices.Contains(p.addresses, a) {
			p.addresses = append(p.addresses, a)
		}
	}
}

func plugOf(router string, s vpn.Site) plug {
	p := plug{socket: socket{port{router, s.Port}, s.Number != 0, s.VLAN}, addresses: HostAddresses(s)}
	for _, g := range s.Addresses {
		if slices.ContainsFunc(p.addresses, g.Overlaps) {
			p.gateways = append(p.gateways, g.Addr())
		}
	}
	return p
}

// HostAddresses returns those of a site's host. In each subnet it is the BGP neighbour, or
// else beside the node, or else the first member.
func HostAddresses(s vpn.Site) []netip.Prefix {
	addresses := hostAddresses(s.Addresses)
	for i, p := range addresses {
		if s.BGP != nil {
			if j := slices.IndexFunc(s.BGP.Neighbours, p.Contains); j >= 0 {
				addresses[i] = netip.PrefixFrom(s.BGP.Neighbours[j], p.Bits())
			}
		}
		if !slices.ContainsFunc(s.Members, func(m netip.Prefix) bool { return m.Contains(p.Addr()) }) {
			addresses[i] = cmp.Or(firstMember(s, p), addresses[i])
		}
	}
	return addresses
}

func firstMember(s vpn.Site, subnet netip.Prefix) netip.Prefix {
	for _, m := range s.Members {
		for a := m.Addr(); m.Contains(a) && subnet.Contains(a); a = a.Next() {
			if p := netip.PrefixFrom(a, subnet.Bits()); usable(a, subnet) && !slices.Contains(s.Addresses, p) {
				return p
			}
		}
	}
	return netip.Prefix{}
}

// hostAddresses returns the addresses of a site's host, given the node's: the
// one after each or, where that can't be a host's, the one before.
func hostAddresses(node []netip.Prefix) []netip.Prefix {
	taken := make(map[netip.Addr]bool)
	for _, p := range node {
		taken[p.Addr()] = true
	}
	var host []netip.Prefix
	for _, p := range node {
		for _, a := range []netip.Addr{p.Addr().Next(), p.Addr().Prev()} {
			if !taken[a] && usable(a, p) {
				taken[a] = true
				host = append(host, netip.PrefixFrom(a, p.Bits()))
				break
			}
		}
	}
	return host
}

// usable reports whether a host in subnet may have the address a.
func usable(a netip.Addr, subnet netip.Prefix) bool {
	if !subnet.Contains(a) {
		return false
	}
	pointToPoint := subnet.Bits() == a.BitLen()-1 // RFC 3021, RFC 6164
	first, last := !subnet.Contains(a.Prev()), !subnet.Contains(a.Next())
	return pointToPoint || !first && (!last || a.Is6())
}

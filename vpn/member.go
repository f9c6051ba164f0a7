package vpn

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/pool"
)

const (
	maxVLAN        = 4094
	maxMemberSites = 256 // on one port
	maxSiteNumber  = 65535
)

// readSitePort reads the port, and how the site is told from others on it.
func (c *compiler) readSitePort(s *siteDecl, f source.Fields) {
	vlan, destinations := f.Get("vlan"), f.Get("destinations")
	s.VLAN = uint16(readInt(vlan, 1, maxVLAN, 0))
	switch s.at.members = f.Get("members"); {
	case s.at.members.Given() && vlan.Given():
		s.at.members.With(vlan).Errorf(`"members" picks hosts on an untagged port, and site %q has a "vlan" to itself; remove one of them`, s.Name)
	case s.at.members.Given():
		c.readMembers(s, destinations)
	case destinations.Given():
		destinations.Errorf(`"destinations" narrows "members", and site %q has none; add, for example, "members: [10.1.1.0/25]"`, s.Name)
	}

	at := f.Get("port")
	port, ok := at.Text("eth2")
	if !ok || !checkPort(at, port) {
		return
	}
	if s.Port = port; s.node == nil || !s.node.checkNamed(at, "a port") || s.node.router == nil {
		return
	}
	use := alone
	if vlan.Given() || s.at.members.Given() {
		use = bySites
	}
	if p := s.node.router.usePort(port, use, "site "+s.vpn.Name+"/"+s.Name, at); p != nil && s.VLAN != 0 {
		p.addVLAN(s, vlan)
	} else if p != nil && s.Members != nil {
		p.addMembers(s)
	}
}

func (c *compiler) readMembers(s *siteDecl, destinations source.Value) {
	behind := make(map[netip.Prefix]bool) // whether a member is
	for _, c := range s.claims {
		behind[c.prefix] = false
	}
	var claims []claim
	s.Members = c.readPrefixes(s.at.members, func(at source.Value, p netip.Prefix) {
		claims = append(claims, claim{p, s.title(), at})
		if network := enclosing(behind, p); network.IsValid() {
			behind[network] = true
		} else if s.complete {
			at.Errorf(`member %v lies in no subnet or route of site %q; write a part of %v, or add it to the site's "routes"`, p, s.Name, s.Addresses[0].Masked())
		}
	})
	s.Destinations = c.readPrefixes(destinations, nil)
	for _, r := range s.Routes {
		if behind[r.Prefix] && r.Gateway.IsValid() {
			behind[enclosing(s.subnets, hostPrefix(r.Gateway))] = true
		}
	}
	for _, c := range s.claims {
		if !behind[c.prefix] && s.Members != nil {
			c.at.Errorf(`no member of site %q lies in %v, so nothing would use this; add one to "members", or remove it`, s.Name, c.prefix)
		}
	}
	for _, p := range s.Members {
		if s.Destinations != nil && !hasFamily(s.Destinations, p.Addr()) {
			destinations.With(s.at.members).Errorf("member %v has nowhere to send to; add an %s prefix here", p, family(p.Addr()))
		}
	}
	for _, a := range s.Addresses {
		claims = append(claims, claim{hostPrefix(a.Addr()), s.title(), s.at.name})
	}
	if s.claims = claims; destinations.Given() && s.Destinations == nil {
		s.Members = nil // or they would seem to overlap others'
	}
}

func (p *portDecl) addVLAN(s *siteDecl, at source.Value) {
	if first := p.vlans[s.VLAN]; first != nil {
		at.With(s.at.name).Errorf("VLAN %d on port %s of router %q is taken by site %s/%s (line %d); give each site its own",
			s.VLAN, s.Port, s.node.Router, first.vpn.Name, first.Name, first.at.name.Line())
		return
	}
	if p.vlans == nil {
		p.vlans = make(map[uint16]*siteDecl)
	}
	p.vlans[s.VLAN] = s
}

// addMembers makes sure that no packet on the port could belong to two sites.
func (p *portDecl) addMembers(s *siteDecl) {
	if len(p.members) == maxMemberSites {
		s.at.members.Errorf(`port %s of router %q has %d sites with "members", which is the most; use VLANs, or another port`, s.Port, s.node.Router, maxMemberSites)
		return
	}
	for _, other := range p.members {
		if packets := s.ambiguity(other); packets != "" {
			s.at.members.With(s.at.name).Errorf("%s on port %s of router %q could belong to site %s/%s or to %s/%s (line %d);\n"+
				`give them "members" that don't overlap, or give both "destinations" that don't`,
				packets, s.Port, s.node.Router, s.vpn.Name, s.Name, other.vpn.Name, other.Name, other.at.name.Line())
			break
		}
	}
	p.members = append(p.members, s)
}

// ambiguity describes packets that both sites would take, if there are any.
func (s *siteDecl) ambiguity(other *siteDecl) string {
	for _, is6 := range []bool{false, true} {
		from := shared(s.Members, other.Members, is6)
		if !from.IsValid() {
			continue
		}
		if s.Destinations == nil || other.Destinations == nil {
			return fmt.Sprint("packets from ", from)
		}
		if to := shared(s.Destinations, other.Destinations, is6); to.IsValid() {
			return fmt.Sprint("packets from ", from, " to ", to)
		}
	}
	return ""
}

// numberSites numbers those that need a device of their own.
func (v *vpnDecl) numberSites() {
	numbers := pool.Pool{Max: maxSiteNumber}
	for _, s := range v.previous.Sites {
		numbers.Retire(int(s.Number))
	}
	previous := indexBy(v.previous.Sites, func(s Site) string { return s.Name })
	sharing := slices.DeleteFunc(sortedBy(v.sites, func(s *siteDecl) string { return s.Name }), func(s *siteDecl) bool { return s.VLAN == 0 && s.Members == nil })
	for _, s := range sharing {
		s.Number = uint16(numbers.Claim(int(previous[s.Name].Number)))
	}
	for _, s := range sharing {
		if s.Number != 0 {
			continue
		}
		if s.Number = uint16(numbers.Take()); s.Number == 0 {
			s.at.name.Errorf("vpn %q has more than %d sites on shared ports; split it", v.Name, maxSiteNumber)
			return
		}
	}
}

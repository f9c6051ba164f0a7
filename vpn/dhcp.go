package vpn

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	leastLease, defaultLease, mostLease = time.Minute, 12 * time.Hour, 365 * 24 * time.Hour

	maxLeases = 65536
	maxDNS    = 6
)

var dhcpKeys = source.Keys{Of: "dhcp", Known: []string{"range", "lease"}}

// readServices reads what the node tells the site's hosts.
func (s *siteDecl) readServices(f source.Fields) {
	dhcp, advertise := f.Get("dhcp"), f.Get("router_advertisements")
	serves := dhcp.HasEntries() || readBool(dhcp)
	has6 := hasFamily(s.Addresses, netip.IPv6Unspecified())
	switch {
	case !serves || !s.complete:
	case s.at.members.Given():
		dhcp.With(s.at.members).Errorf(`a host's address says which site it is a member of, so "dhcp" can't give it one; remove that, or use a "vlan"`)
	case !hasFamily(s.Addresses, netip.IPv4Unspecified()):
		dhcp.Errorf(`DHCP is for IPv4, and site %q has no such address; add one, or remove "dhcp", since router advertisements serve IPv6`, s.Name)
	default:
		s.readDHCP(dhcp)
	}

	asked := readBool(advertise)
	switch s.Quiet = has6 && advertise.Given() && !asked; {
	case !asked || !s.complete:
	case s.at.members.Given():
		advertise.With(s.at.members).Errorf(`every host on the port would hear these, not only the "members"; remove this, or use a "vlan"`)
	case !has6:
		advertise.Errorf(`router advertisements are for IPv6, and site %q has no such address; add one, such as "2001:db8:1::1/64"`, s.Name)
	}

	items, n := f.Get("dns").Several()
	if n > maxDNS {
		f.Get("dns").Errorf("dns lists %d servers, but the most is %d; remove some", n, maxDNS)
		return
	}
	for item := range items {
		switch a := readAddress(item); {
		case a.Is4() && !serves:
			item.Errorf(`only DHCP can tell hosts of %v; add "dhcp: true", or remove this`, a)
		case a.Is6() && s.complete && (!has6 || s.Quiet || s.at.members.Given()):
			item.Errorf("only router advertisements can tell hosts of %v, and site %q gets none; remove this", a, s.Name)
		case a.IsValid() && !slices.Contains(s.DNS, a):
			s.DNS = append(s.DNS, a)
		}
	}
}

func (s *siteDecl) readDHCP(v source.Value) {
	subnet := s.Addresses[slices.IndexFunc(s.Addresses, func(p netip.Prefix) bool { return p.Addr().Is4() })].Masked()
	first, last := 1, size(subnet)-2
	if subnet.Bits() == 31 {
		first, last = 0, 1
	} else if subnet.Bits() < 29 {
		first = max(size(subnet)/2, last+1-maxLeases) // the lower half is for hosts that are set up by hand
	}
	s.DHCP = &DHCP{nth(subnet, first), nth(subnet, last), defaultLease}
	if !v.HasEntries() {
		return
	}
	f := v.Fields(&dhcpKeys)
	if d, ok := readDuration(f.Get("lease"), leastLease, mostLease, "12h"); ok {
		s.DHCP.Lease = d.Truncate(time.Second)
	}
	at, example := f.Get("range"), s.DHCP.First.String()+"-"+s.DHCP.Last.String()
	text, ok := at.Text(example)
	if !ok {
		return
	}
	from, to, _ := strings.Cut(text, "-")
	a, _ := netip.ParseAddr(strings.TrimSpace(from))
	b, _ := netip.ParseAddr(strings.TrimSpace(to))
	switch subnet = enclosing(s.subnets, hostPrefix(a)); {
	case !a.Is4() || !b.Is4() || b.Less(a):
		at.Errorf("%s is no range of IPv4 addresses; write the first and the last, as in %s", at, example)
	case !subnet.Contains(b) || !isHost(a, subnet) || !isHost(b, subnet):
		at.Errorf("range %s is not among the hosts of one subnet of site %q; write one such as %s", at, s.Name, example)
	case offsetIn(subnet, b)-offsetIn(subnet, a) >= maxLeases:
		at.Errorf("range %s has more than %d addresses; write a shorter one", at, maxLeases)
	case a == b && s.hosts[a]:
		at.Errorf("range %s holds only the node's own address; write one such as %s", at, example)
	default:
		s.DHCP.First, s.DHCP.Last = a, b
	}
}

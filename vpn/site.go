package vpn

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
)

var siteKeys = source.Keys{
	Of:    "a site",
	Known: []string{"at", "port", "addresses", "routes", "vlan", "members", "destinations", "dhcp", "dns", "router_advertisements", "bgp", "bandwidth", "description"},
}

type siteDecl struct {
	Site
	vpn    *vpnDecl
	node   *nodeDecl // nil if it couldn't be read
	claims []claim

	hosts    map[netip.Addr]bool // the node's addresses
	subnets  map[netip.Prefix]bool
	complete bool // all those could be read

	at struct{ name, node, members, backupFor, bandwidth source.Value }
}

func (s *siteDecl) title() string { return fmt.Sprintf("site %q", s.Name) }

func (c *compiler) readSites(v *vpnDecl, sites source.Value) {
	var descriptions map[string]string
	for key, value := range sites.Entries() {
		if !c.totals.sites.spend(1, key) {
			break
		}
		f := value.Fields(&siteKeys)
		s := &siteDecl{vpn: v}
		s.Name, s.at.name, s.at.node = readName(key), key, f.Need("at", c.routers[0].Name)
		s.node, s.Node = c.findEdge(v, s.at.node, s.title())
		if c.strict && value.IsMapping() && !f.Get("port").Given() {
			key.Errorf(`site %q has no port, and only a lab makes one up; add, for example, "port: eth2"`, s.Name)
		}
		s.readBandwidth(f.Get("bandwidth"))
		c.readSiteAddresses(s, f.Need("addresses", "[10.1.1.1/24]"))
		c.readSiteRoutes(s, f.Get("routes"))
		c.readSitePort(s, f)
		s.readServices(f)
		c.readSiteBGP(s, f.Get("bgp"))
		readDescription(f, &descriptions, s.Name)
		v.sites, v.claims = append(v.sites, s), append(v.claims, s.claims...)
	}
	if descriptions != nil {
		put(&c.notes.Sites, v.Name, descriptions)
	}
	v.checkBackups()
	v.numberSites()
}

func (c *compiler) readSiteAddresses(s *siteDecl, v source.Value) {
	s.hosts, s.subnets = make(map[netip.Addr]bool), make(map[netip.Prefix]bool)
	items, n := v.Several()
	if n == 0 && v.Given() {
		v.Errorf("site %q has no address; give the node's address on the port, such as 10.1.1.1/24", s.Name)
	}
	for item := range items {
		if !c.totals.prefixes.spend(1, item) {
			break
		}
		switch p := readPortAddress(item); {
		case !p.IsValid():
		case s.hosts[p.Addr()]:
			item.Errorf("site %q already has the address %v; keep only one", s.Name, p.Addr())
		default:
			s.hosts[p.Addr()], s.subnets[p.Masked()] = true, true
			s.Addresses = append(s.Addresses, p)
			s.claims = append(s.claims, claim{p.Masked(), s.title(), item})
		}
	}
	s.complete = n > 0 && len(s.Addresses) == n
}

func (c *compiler) readSiteRoutes(s *siteDecl, routes source.Value) {
	seen := make(map[netip.Prefix]bool) // IPv6 has several spellings
	for key, value := range routes.Entries() {
		if !c.totals.prefixes.spend(1, key) {
			break
		}
		r := SiteRoute{readNetwork(key), readAddress(value)}
		s.checkNeighbour(r.Gateway, value, "gateway")
		switch subnet := enclosing(s.subnets, r.Prefix); {
		case !isRoutable(key, r.Prefix):
		case subnet.IsValid():
			key.Errorf("%v lies in site %q's own subnet %v, which needs no route; remove it", r.Prefix, s.Name, subnet)
		case seen[r.Prefix]:
			key.Errorf("site %q already has a route to %v; keep only one", s.Name, r.Prefix)
		case r.Gateway.IsValid() && r.Gateway.Is6() != r.Prefix.Addr().Is6():
			value.Errorf("gateway %v can't lead to %v; give the %s address of the customer's router", r.Gateway, r.Prefix, family(r.Prefix.Addr()))
		default:
			s.Routes, seen[r.Prefix] = append(s.Routes, r), true
			s.claims = append(s.claims, claim{r.Prefix, s.title(), key})
		}
	}
	slices.SortFunc(s.Routes, func(a, b SiteRoute) int { return a.Prefix.Compare(b.Prefix) })
}

// checkNeighbour makes sure that the customer's router can have an address.
func (s *siteDecl) checkNeighbour(a netip.Addr, at source.Value, role string) {
	if !a.IsValid() || !s.complete {
		return
	}
	switch subnet := enclosing(s.subnets, hostPrefix(a)); {
	case s.hosts[a]:
		at.Errorf("%s %v is the node's own address; use that of the customer's router at site %q", role, a, s.Name)
	case !subnet.IsValid() || !isHost(a, subnet):
		same := max(0, slices.IndexFunc(s.Addresses, everything(a).Overlaps))
		at.Errorf("%s %v is not a host in any subnet of site %q; use one in %v", role, a, s.Name, s.Addresses[same].Masked())
	}
}

// checkPrefixes makes sure that each address in the VPN leads to one place.
func (v *vpnDecl) checkPrefixes() {
	var claims, defaults []claim
	for _, c := range v.claims {
		if c.prefix.Bits() == 0 {
			defaults = append(defaults, c)
			continue
		}
		claims = append(claims, c)
		if v.Encryption == Unencrypted && c.prefix.Overlaps(v.transit) {
			c.at.Errorf("%v of %s overlaps %v, the transit addresses of vpn %q, and without encryption they share a table;\n"+
				`renumber the site, or give the VPN another "transit"`, c.prefix, c.owner, v.transit, v.Name)
		}
	}
	overlaps(claims, func(later, earlier claim) {
		later.at.Errorf("%v of %s overlaps %v of %s (line %d) in vpn %q; give each site addresses of its own",
			later.prefix, later.owner, earlier.prefix, earlier.owner, earlier.at.Line(), v.Name)
	})
	overlaps(defaults, func(later, earlier claim) {
		later.at.Errorf("vpn %q already has a default route at %s (line %d); keep only one", v.Name, earlier.owner, earlier.at.Line())
	})
}

// own returns the networks where the VPN's own hosts can be.
func (v *vpnDecl) own() map[netip.Prefix]bool {
	own := make(map[netip.Prefix]bool)
	add := func(prefixes []netip.Prefix) {
		for _, p := range prefixes {
			own[p] = true
		}
	}
	for _, s := range v.sites {
		if add(slices.DeleteFunc(s.Prefixes(), func(p netip.Prefix) bool { return p.Bits() == 0 })); s.BGP != nil {
			add(s.BGP.Accept)
		}
	}
	if v.RemoteUsers != nil {
		add(v.RemoteUsers.Addresses)
	}
	return own
}

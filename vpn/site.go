package vpn

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
)

var siteKeys = source.Keys{
	Of:       "a site",
	Known:    []string{"at", "port", "addresses", "routes"},
	Reserved: []string{"vlan", "bandwidth", "members", "destinations", "dhcp", "bgp"},
}

type siteDecl struct {
	Site
	node   *nodeDecl // nil if it couldn't be read
	claims []claim

	at struct{ name, node source.Value }
}

func (c *compiler) readSites(v *vpnDecl, sites source.Value) {
	for key, value := range sites.Entries() {
		if !c.totals.sites.spend(1, key) {
			break
		}
		f := value.Fields(&siteKeys)
		s := new(siteDecl)
		s.Name, s.at.name, s.at.node = readName(key), key, f.Need("at", c.routers[0].Name)
		if s.node = c.findNode(v, s.at.node); s.node != nil {
			s.Node, s.node.edge = s.node.Name, true
		}
		if c.strict && value.IsMapping() && !f.Get("port").Given() {
			key.Errorf(`site %q has no port, and only a lab makes one up; add, for example, "port: eth2"`, s.Name)
		}
		if f.Get("bandwidth").Given() {
			v.lostLinks++ // it is refused already, and would have stood for one
		}
		s.readPort(v, f)
		own, complete := c.readSiteAddresses(s, f.Need("addresses", "[10.1.1.1/24]"))
		c.readSiteRoutes(s, f.Get("routes"), own, complete)
		v.sites = append(v.sites, s)
	}
}

func (s *siteDecl) readPort(v *vpnDecl, f source.Fields) {
	at := f.Get("port")
	port, ok := at.Text("eth2")
	if !ok || !checkPort(at, port) {
		return
	}
	s.Port = port
	// These keys are refused already, and with them sharing a port would be no mistake.
	shared := f.Get("vlan").Given() || f.Get("members").Given()
	if !shared && s.node != nil && s.node.router != nil {
		s.node.router.usePort(port, "site "+v.Name+"/"+s.Name, at)
	}
}

// siteAddresses are the node's addresses on a site's port, and their subnets.
type siteAddresses struct {
	hosts   map[netip.Addr]bool
	subnets map[netip.Prefix]bool
}

// readSiteAddresses also reports whether it could read them all.
func (c *compiler) readSiteAddresses(s *siteDecl, v source.Value) (own siteAddresses, complete bool) {
	own = siteAddresses{make(map[netip.Addr]bool), make(map[netip.Prefix]bool)}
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
		case own.hosts[p.Addr()]:
			item.Errorf("site %q already has the address %v; keep only one", s.Name, p.Addr())
		default:
			own.hosts[p.Addr()], own.subnets[p.Masked()] = true, true
			s.Addresses = append(s.Addresses, p)
			s.claims = append(s.claims, claim{p.Masked(), s.Name, item})
		}
	}
	return own, n > 0 && len(s.Addresses) == n
}

func (c *compiler) readSiteRoutes(s *siteDecl, routes source.Value, own siteAddresses, complete bool) {
	for key, value := range routes.Entries() {
		if !c.totals.prefixes.spend(1, key) {
			break
		}
		r := SiteRoute{readNetwork(key), readAddress(value)}
		if r.Gateway.IsValid() && complete {
			s.checkGateway(r.Gateway, value, own)
		}
		// A summary such as 0.0.0.0/1 covers martians by the way, and is no mistake.
		if !r.Prefix.IsValid() || r.Prefix.Bits() >= 4 && !checkUnicast(key, r.Prefix) {
			continue
		}
		if subnet := enclosing(own.subnets, r.Prefix); subnet.IsValid() {
			key.Errorf("%v lies in site %q's own subnet %v, which needs no route; remove it", r.Prefix, s.Name, subnet)
			continue
		}
		s.Routes = append(s.Routes, r)
		s.claims = append(s.claims, claim{r.Prefix, s.Name, key})
	}
	slices.SortFunc(s.Routes, func(a, b SiteRoute) int { return a.Prefix.Compare(b.Prefix) })
}

func (s *siteDecl) checkGateway(gateway netip.Addr, at source.Value, own siteAddresses) {
	switch subnet := enclosing(own.subnets, hostPrefix(gateway)); {
	case own.hosts[gateway]:
		at.Errorf("gateway %v is the node's own address; use that of the customer's router at site %q", gateway, s.Name)
	case !subnet.IsValid() || !isHost(gateway, subnet):
		at.Errorf("gateway %v is not a host in any subnet of site %q; use one in %v", gateway, s.Name, s.Addresses[0].Masked())
	}
}

// checkPrefixes makes sure that each address in the VPN leads to one site.
func (v *vpnDecl) checkPrefixes() {
	var claims, defaults []claim
	for _, s := range v.sites {
		for _, c := range s.claims {
			if c.prefix.Bits() == 0 {
				defaults = append(defaults, c)
				continue
			}
			claims = append(claims, c)
			if v.Encryption == Unencrypted && c.prefix.Overlaps(v.transit) {
				c.at.Errorf("%v of site %q overlaps %v, the transit addresses of vpn %q, and without encryption they share a table;\n"+
					`renumber the site, or give the VPN another "transit"`, c.prefix, c.owner, v.transit, v.Name)
			}
		}
	}
	overlaps(claims, func(later, earlier claim) {
		later.at.Errorf("%v of site %q overlaps %v of site %q (line %d) in vpn %q; give each site addresses of its own",
			later.prefix, later.owner, earlier.prefix, earlier.owner, earlier.at.Line(), v.Name)
	})
	overlaps(defaults, func(later, earlier claim) {
		later.at.Errorf("vpn %q already has a default route at site %q (line %d); keep only one", v.Name, earlier.owner, earlier.at.Line())
	})
}

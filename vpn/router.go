package vpn

import (
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/pool"
)

var routerKeys = source.Keys{
	Of:       "a router",
	Known:    []string{"address", "internal", "max_nodes", "endpoint", "location", "description"},
	Reserved: []string{"fast_path"},
}

type routerDecl struct {
	Router
	index    int // among the routers, by name
	maxNodes int

	ports    map[string]*portDecl // those that the file names
	labPorts pool.Pool

	at struct{ name, address, internal source.Value }
}

func (c *compiler) readRouters(v source.Value) {
	for key, value := range v.Entries() {
		if c.totals.routers.spend(1, key) {
			c.readRouter(key, value)
		}
	}
	if len(c.routers) == 0 {
		if v.IsMapping() {
			v.Errorf(`there are no routers; add at least one, such as "west: {}"`)
		}
		return
	}
	c.controller = c.routers[0].Name
	c.routers = sortedBy(c.routers, func(r *routerDecl) string { return r.Name })
	for i, r := range c.routers {
		r.index = i
	}
}

func (c *compiler) readRouter(key, value source.Value) {
	f := value.Fields(&routerKeys)
	r := &routerDecl{ports: make(map[string]*portDecl), labPorts: pool.Pool{Max: maxLabPorts}}
	r.at.name, r.at.address, r.at.internal = key, f.Get("address"), f.Get("internal")
	r.Name = readName(key)
	r.Address = readAddress(r.at.address)
	r.Internal = readRate(r.at.internal, minRate, maxInternal)
	r.Endpoint = readEndpoint(f.Get("endpoint"))
	c.readLocation(r.Name, f.Get("location"))
	readDescription(f, &c.notes.Routers, r.Name)
	r.maxNodes = math.MaxInt
	if n := readInt(f.Get("max_nodes"), 0, 1_000_000, -1); n >= 0 {
		r.maxNodes = n
	}
	if c.strict && value.IsMapping() && !r.at.address.Given() {
		key.Errorf(`router %q has no address, and only a lab makes one up; add, for example, "address: 192.0.2.1"`, r.Name)
	}
	c.routers = append(c.routers, r)
	c.router[r.Name] = r
}

// findRouter returns the router that v names, or nil.
func (c *compiler) findRouter(v source.Value) *routerDecl {
	name := readReference(v)
	r := c.router[name]
	if r == nil && name != "" {
		v.Unknown("router", maps.Keys(c.router))
	}
	return r
}

// checkProviderAddresses makes sure that each address of a router or a link
// leads to one place.
func (c *compiler) checkProviderAddresses() {
	c.checkFamilies()
	var claims []claim
	subnets := make(map[netip.Prefix]*linkDecl)
	for _, l := range c.links {
		if subnet := l.subnet(); subnet.IsValid() {
			claims = append(claims, claim{subnet, l.Name, l.at.addresses})
			subnets[subnet] = l
		}
	}
	overlaps(claims, func(later, earlier claim) {
		later.at.Errorf("%v of link %s overlaps %v of link %s (line %d); give each link a subnet of its own",
			later.prefix, later.owner, earlier.prefix, earlier.owner, earlier.at.Line())
	})

	owners := make(map[netip.Addr]*routerDecl)
	for _, r := range c.routers {
		if !r.Address.IsValid() {
			continue
		}
		if earlier, later := owners[r.Address], r; earlier != nil {
			if later.at.name.Line() < earlier.at.name.Line() {
				earlier, later = later, earlier
			}
			later.at.address.Errorf("router %q has the address %v of router %q (line %d); give each router its own",
				later.Name, r.Address, earlier.Name, earlier.at.name.Line())
			continue
		}
		owners[r.Address] = r
		if l := subnets[enclosing(subnets, hostPrefix(r.Address))]; l != nil && !l.gives(r) {
			r.at.address.Errorf("%v lies in %v of link %s (line %d), but is not router %q's address there; use one outside that subnet",
				r.Address, l.subnet(), l.Name, l.at.addresses.Line(), r.Name)
		}
	}
}

// routerOnIPv6 returns one, if there is any.
func (c *compiler) routerOnIPv6() *routerDecl {
	if i := slices.IndexFunc(c.routers, func(r *routerDecl) bool { return r.Address.Is6() }); i >= 0 {
		return c.routers[i]
	}
	return nil
}

// checkFamilies makes sure that routers can call each other over any link. IPv4 can be
// routed by an IPv6 gateway, but not the other way round.
func (c *compiler) checkFamilies() {
	six := c.routerOnIPv6()
	for _, r := range c.routers {
		if six != nil && r.Address.Is4() {
			r.at.address.Errorf("router %q has an IPv4 address, and could not call router %q (line %d); give all routers addresses of one family", r.Name, six.Name, six.at.name.Line())
			return
		}
	}
	for _, l := range c.links {
		a := l.subnet().Addr()
		if six != nil && a.Is4() {
			l.at.addresses.Errorf("link %s is IPv4, and can't carry the calls of routers that have IPv6 addresses; give it IPv6 ones", l.Name)
		} else if (six != nil || a.Is6()) && l.MTU < leastIPv6MTU {
			l.at.link.Errorf(`link %s is IPv6, which needs an "mtu" of %d, and has %d; raise it`, l.Name, leastIPv6MTU, l.MTU)
		}
	}
}

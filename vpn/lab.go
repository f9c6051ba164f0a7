package vpn

import (
	"net/netip"

	"github.com/vns-router/vns/vpn/internal/pool"
)

// What a lab fills in comes from the shared address space of RFC 6598.
var (
	labRouters = netip.MustParsePrefix("100.64.0.0/16")
	labLinks   = netip.MustParsePrefix("100.65.0.0/16")
)

// widen gives a lab on IPv6 the same addresses, behind a unique local prefix.
func widen(a netip.Addr) netip.Addr {
	b := a.As4()
	return netip.AddrFrom16([16]byte{0: 0xfd, 0x56, 0x4e, 0x53, 0, 1, 12: b[0], b[1], b[2], b[3]})
}

// fillAddresses gives an address to each router and link end that has none.
func (c *compiler) fillAddresses() {
	if c.strict {
		return
	}
	used := make(map[netip.Prefix]bool)
	for _, r := range c.routers {
		used[hostPrefix(r.Address)] = true
	}
	for _, l := range c.links {
		used[l.subnet()] = true
	}
	c.fillRouterAddresses(c.newBlocks(labRouters, 0, used))
	c.fillLinkAddresses(c.newBlocks(labLinks, 1, used))
}

func (c *compiler) fillRouterAddresses(b *blocks) {
	b.claim(b.within.Addr())
	previous := indexBy(c.previous.Routers, func(r Router) string { return r.Name })
	for _, r := range c.routers {
		if !r.at.address.Given() {
			r.Address = b.claim(previous[r.Name].Address)
		}
	}
	for _, r := range c.routers {
		if !r.at.address.Given() && !r.Address.IsValid() {
			if r.Address = b.take(); !r.Address.IsValid() {
				r.at.name.Errorf(`no address is left in %v for router %q; give it an "address"`, b.within, r.Name)
			}
		}
	}
}

func (c *compiler) fillLinkAddresses(b *blocks) {
	previous := indexBy(c.previous.Links, func(l Link) string { return l.Name })
	var open []*linkDecl
	for _, l := range c.topology.links {
		if !l.at.addresses.Given() && !l.setSubnet(b.claim(previous[l.Name].Ends[0].Address.Addr())) {
			open = append(open, l)
		}
	}
	for _, l := range open {
		if !l.setSubnet(b.take()) {
			l.at.link.Errorf(`no subnet is left in %v for link %s; give it "addresses"`, b.within, l.Name)
		}
	}
}

// setSubnet gives the link the /31 at low, if that is valid.
func (l *linkDecl) setSubnet(low netip.Addr) bool {
	if low.IsValid() {
		pair := addressPair(low, l.Ends[0].Router, l.Ends[1].Router)
		l.Ends[0].Address, l.Ends[1].Address = pair[0], pair[1]
	}
	return low.IsValid()
}

// addressPair shares out the /31 at low between a and b. It goes by their names,
// so that the order in which the file writes them changes nothing on the wire.
func addressPair(low netip.Addr, a, b string) [2]netip.Prefix {
	first, second := netip.PrefixFrom(low, low.BitLen()-1), netip.PrefixFrom(low.Next(), low.BitLen()-1)
	if b < a {
		first, second = second, first
	}
	return [2]netip.Prefix{first, second}
}

// blocks is a pool of the equal parts of a prefix, each known by its first address.
type blocks struct {
	within  netip.Prefix
	size    int
	numbers pool.Pool
}

func (c *compiler) newBlocks(within netip.Prefix, hostBits int, used map[netip.Prefix]bool) *blocks {
	if c.routerOnIPv6() != nil {
		within = netip.PrefixFrom(widen(within.Addr()), 96+within.Bits())
	}
	b := &blocks{within: within, size: 1 << hostBits}
	b.numbers.Max = size(within) / b.size
	for p := range used {
		b.each(p, func(n int) { b.numbers.Claim(n) })
	}
	for _, r := range c.previous.Routers {
		b.each(hostPrefix(r.Address), b.numbers.Retire)
	}
	for _, l := range c.previous.Links {
		b.each(l.Ends[0].Address.Masked(), b.numbers.Retire)
	}
	return b
}

// each visits the number of every block that p overlaps.
func (b *blocks) each(p netip.Prefix, visit func(n int)) {
	if !p.Overlaps(b.within) {
		return
	}
	if p.Bits() < b.within.Bits() {
		p = b.within
	}
	first := offsetIn(b.within, p.Addr())
	for offset := first; offset < first+size(p); offset += b.size {
		visit(offset/b.size + 1)
	}
}

func (b *blocks) address(n int) netip.Addr {
	if n == 0 {
		return netip.Addr{}
	}
	return nth(b.within, (n-1)*b.size)
}

// claim takes the block that holds a, or returns the zero Addr.
func (b *blocks) claim(a netip.Addr) netip.Addr {
	if !b.within.Contains(a) {
		return netip.Addr{}
	}
	return b.address(b.numbers.Claim(offsetIn(b.within, a)/b.size + 1))
}

func (b *blocks) take() netip.Addr { return b.address(b.numbers.Take()) }

package vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

const (
	maxForwards = 1024 // of one VPN
	tcp, udp    = 6, 17
)

var (
	internetKeys = source.Keys{Of: "internet", Known: []string{"at", "port", "addresses", "gateway", "forwards", "bgp"}}
	forwardKeys  = source.Keys{Of: "a forward", Known: []string{"protocol", "port", "to"}}
)

// An exitDecl is a VPN's way to the Internet.
type exitDecl struct {
	Internet
	vpn  *vpnDecl
	node *nodeDecl // nil if it couldn't be read

	at struct {
		all, port, addresses, gateway, bgp, block source.Value
		forwards                                  []source.Value
	}
}

func (c *compiler) readInternet(v *vpnDecl, at source.Value) {
	if !at.Given() {
		return
	}
	f, e := at.Fields(&internetKeys), &exitDecl{vpn: v}
	e.at.all, e.at.port, e.at.addresses, e.at.gateway, e.at.bgp = at, f.Get("port"), f.Get("addresses"), f.Get("gateway"), f.Get("bgp")
	v.exit, v.Internet = e, &e.Internet
	e.node, e.Node = c.findEdge(v, f.Need("at", c.routers[0].Name), "the internet")
	if c.strict {
		f.Need("port", "eth3")
	}
	if c.strict || e.at.addresses.Given() || e.at.gateway.Given() {
		f.Need("addresses", "[203.0.113.2/24]")
		f.Need("gateway", "203.0.113.1")
	}
	if port, ok := e.at.port.Text("eth3"); ok && checkPort(e.at.port, port) {
		if e.Port = port; e.node != nil && e.node.checkNamed(e.at.port, "a port") && e.node.router != nil {
			e.node.router.usePort(port, byUplinks, "the internet of vpn "+v.Name, e.at.port)
		}
	}
	e.readAddresses()
	c.readForwards(e, f.Get("forwards"))
	c.readOutsideBGP(e)
}

func (e *exitDecl) readAddresses() {
	e.Addresses = readOneOfEach(e.at.addresses, "203.0.113.2/24", func(item source.Value) (netip.Prefix, netip.Addr) {
		p := readPortAddress(item)
		return p, p.Addr()
	})
	e.Gateways = readOneOfEach(e.at.gateway, "203.0.113.1", func(item source.Value) (_, _ netip.Addr) {
		a := readAddress(item)
		if !a.IsValid() || e.Addresses == nil {
			return a, a
		}
		switch i := slices.IndexFunc(e.Addresses, func(p netip.Prefix) bool { return p.Contains(a) && isHost(a, p) }); {
		case i < 0:
			item.Errorf(`gateway %v is not a host in a subnet of the "addresses"; use one in %v`, a, e.Addresses[0].Masked())
		case e.Addresses[i].Addr() == a:
			item.Errorf("gateway %v is the VPN's own public address; use that of the router upstream", a)
		default:
			return a, a
		}
		return netip.Addr{}, netip.Addr{}
	})
	for _, p := range e.Addresses {
		if e.Gateways != nil && !slices.ContainsFunc(e.Gateways, p.Contains) {
			e.at.gateway.With(e.at.addresses).Errorf("%v has no gateway; add an %s one to the list", p, family(p.Addr()))
		}
	}
}

func (c *compiler) readForwards(e *exitDecl, v source.Value) {
	items, n := v.List()
	if n > maxForwards {
		v.Errorf(`there are %d forwards, but the most is %d; give the servers public addresses, with "bgp"`, n, maxForwards)
		return
	}
	for item := range items {
		f := item.Fields(&forwardKeys)
		protocol := readChoice(f.Get("protocol"), []string{"tcp", "udp"})
		port, at := uint16(readInt(f.Need("port", "8080"), 1, 65535, 0)), f.Need("to", `10.1.1.2:80`)
		text, ok := at.Text("10.1.1.2:80")
		to, err := netip.ParseAddrPort(text)
		if a, aerr := netip.ParseAddr(strings.Trim(text, "[]")); aerr == nil {
			to, err = netip.AddrPortFrom(a, max(port, 1)), nil
		}
		if ok && (err != nil || to.Port() == 0 || to.Addr().Zone() != "") {
			at.Errorf(`%s is no host and port; write it like 10.1.1.2:80 or "[2001:db8:1::2]:80"`, at)
		} else if ok && protocol != "" && port != 0 && c.totals.prefixes.spend(1, item) {
			e.Forwards, e.at.forwards = append(e.Forwards, Forward{protocols[protocol], port, to}), append(e.at.forwards, item)
		}
	}
}

// check needs the addresses, which a lab may have filled in.
func (e *exitDecl) check() {
	if e.Addresses == nil {
		return
	}
	v := e.vpn
	for _, a := range e.Addresses {
		if a.Addr().Is4() || v.carriesIPv6() {
			v.claims = append(v.claims, claim{everything(a.Addr()), "the internet", e.at.all})
		}
	}
	if e.Addresses[0].Addr().Is6() && !v.carriesIPv6() && v.readsWell && e.at.addresses.Given() {
		e.at.addresses.With(v.at.name).Errorf("vpn %q has no IPv6, so nothing could leave by %v; add an IPv4 address and gateway", v.Name, e.Addresses[0])
	}
	own := v.own()
	for i, f := range e.Forwards {
		if to := f.To.Addr(); !hasFamily(e.Addresses, to) {
			e.at.forwards[i].Errorf(`a forward to %v needs a public %s address; add one to "addresses"`, to, family(to))
		} else if !enclosing(own, hostPrefix(to)).IsValid() && v.readsWell {
			e.at.forwards[i].With(v.at.name).Errorf("%v is at no site of vpn %q; forward to one of its hosts", to, v.Name)
		} else if i, at := slices.IndexFunc(v.sites, func(s *siteDecl) bool { return s.isNoHost(to) }), e.at.forwards[i]; i >= 0 {
			at.With(v.at.name).Errorf("%v is the node's own or a broadcast address at site %q; forward to one of its hosts", to, v.sites[i].Name)
		}
	}
	if e.BGP == nil {
		return
	}
	for _, p := range e.BGP.Block {
		if !hasFamily(e.Addresses, p.Addr()) {
			e.at.block.Errorf(`no session could carry %v; add an %s address and gateway to "internet"`, p, family(p.Addr()))
		}
	}
}

func (s *siteDecl) isNoHost(a netip.Addr) bool {
	return s.hosts[a] || slices.ContainsFunc(s.Addresses, func(p netip.Prefix) bool { return p.Contains(a) && !isHost(a, p) })
}

// String describes f: tcp 8080 to 10.1.1.2:80.
func (f Forward) String() string {
	return fmt.Sprintf("%s %d to %v", map[uint8]string{tcp: "tcp", udp: "udp"}[f.Protocol], f.Port, f.To)
}

package vpn

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/vpn/internal/pool"
)

const (
	maxUplinks = 255 // on one router
	bgpPort    = 179
)

var labUplinks = netip.MustParsePrefix("100.66.0.0/16")

// An uplink is the exits that share a port, in file order.
type uplink []*exitDecl

// uplinks groups the exits by port. Those of a router that name none share one.
func (c *compiler) uplinks() (all []uplink) {
	index := make(map[[2]string]int)
	for _, v := range c.vpns {
		e := v.exit
		if e == nil || e.node == nil || e.node.router == nil {
			continue
		}
		key := [2]string{e.node.Router, e.Port}
		if _, ok := index[key]; !ok {
			index[key], all = len(all), append(all, nil)
		}
		all[index[key]] = append(all[index[key]], e)
	}
	return all
}

// previous returns the exit by which one of u's VPNs left that router before, if any did.
func (u uplink) previous() Internet {
	for _, e := range u {
		if was := e.vpn.previous.Internet; was != nil && e.vpn.previousNodes[was.Node].Router == e.node.Router && (u[0].Port == "" || u[0].Port == was.Port) {
			return *was
		}
	}
	return Internet{}
}

// settleUplinks numbers them, and makes sure that their VPNs can share them.
func (c *compiler) settleUplinks(all []uplink) {
	numbers := routerPools{max: maxUplinks}
	for _, v := range c.previous.VPNs {
		for _, n := range v.Nodes {
			if v.Internet != nil && n.Name == v.Internet.Node {
				numbers.on(n.Router).Retire(int(v.Internet.Uplink))
			}
		}
	}
	for _, u := range all {
		u[0].Uplink = uint16(numbers.on(u[0].node.Router).Claim(int(u.previous().Uplink)))
	}
	var blocks []claim
	homes := make(map[[2]any]*exitDecl) // by router and public address
	for _, u := range all {
		u.number(numbers.on(u[0].node.Router))
		u.fillAddresses()
		u.checkGateways()
		u.checkSessions()
		for _, e := range u {
			e.check()
			for _, a := range e.Addresses {
				if key := [2]any{e.node.Router, a.Addr()}; homes[key] == nil {
					homes[key] = e
				} else if first := homes[key]; first.Port != e.Port {
					e.at.all.Errorf("%v is on port %s of router %q already (line %d); give each port addresses of its own", a.Addr(), first.Port, e.node.Router, first.at.all.Line())
				}
			}
			if e.BGP != nil {
				for _, p := range e.BGP.Block {
					blocks = append(blocks, claim{p, e.vpn.Name, e.at.block})
				}
			}
		}
		u.checkForwards()
	}
	overlaps(blocks, func(later, earlier claim) {
		later.at.Errorf("block %v of vpn %q overlaps %v of vpn %q (line %d); give each VPN a block of its own", later.prefix, later.owner, earlier.prefix, earlier.owner, earlier.at.Line())
	})
}

func (u uplink) number(numbers *pool.Pool) {
	first := u[0]
	if first.Uplink == 0 {
		first.Uplink = uint16(numbers.Take())
	}
	if first.Uplink == 0 {
		first.at.all.Errorf("router %q has more than %d ports to the internet; let VPNs share them", first.node.Router, maxUplinks)
	}
	for _, e := range u {
		e.Uplink, e.Port = first.Uplink, first.Port
	}
}

// fillAddresses gives an exit that has none those of another, or else a lab's.
func (u uplink) fillAddresses() {
	subnet := netip.PrefixFrom(nth(labUplinks, int(u[0].Uplink)<<8), 24)
	addresses := []netip.Prefix{netip.PrefixFrom(nth(subnet, 2), 24), netip.PrefixFrom(widen(nth(subnet, 2)), 120)}
	gateways := []netip.Addr{nth(subnet, 1), widen(nth(subnet, 1))}
	if i := slices.IndexFunc(u, func(e *exitDecl) bool { return e.Addresses != nil }); i >= 0 {
		addresses, gateways = u[i].Addresses, u[i].Gateways
	} else if !slices.ContainsFunc(u, func(e *exitDecl) bool { return e.vpn.carriesIPv6() }) {
		addresses, gateways = addresses[:1], gateways[:1]
	}
	for _, e := range u {
		if !e.at.addresses.Given() && !e.at.gateway.Given() {
			e.Addresses, e.Gateways = addresses, gateways
		}
	}
}

// checkGateways makes sure that the port has one subnet and one way out for each family.
func (u uplink) checkGateways() {
	firsts := make(map[bool]*exitDecl)
	way := func(e *exitDecl, is6 bool) (subnet netip.Prefix, gateway netip.Addr) {
		for i, a := range e.Addresses {
			if a.Addr().Is6() == is6 && len(e.Gateways) == len(e.Addresses) {
				subnet, gateway = a.Masked(), e.Gateways[i]
			}
		}
		return subnet, gateway
	}
	for _, e := range u {
		for _, is6 := range []bool{false, true} {
			subnet, gateway := way(e, is6)
			if !gateway.IsValid() {
				continue
			} else if firsts[is6] == nil {
				firsts[is6] = e
			}
			if s, g := way(firsts[is6], is6); s != subnet || g != gateway {
				e.at.all.Errorf("port %s of router %q is in %v with the gateway %v for vpn %q (line %d); write the same here, or use another port",
					e.Port, e.node.Router, s, g, firsts[is6].vpn.Name, firsts[is6].at.all.Line())
			}
		}
	}
}

// checkSessions makes sure that one session can serve all, whichever of them remain.
func (u uplink) checkSessions() {
	var first *exitDecl
	for _, e := range u {
		if e.BGP == nil || e.BGP.AS == 0 || e.BGP.LocalAS == 0 || e.Addresses == nil {
			continue
		} else if first == nil {
			first = e
		}
		if e.BGP.Peering != first.BGP.Peering || !slices.Equal(e.Addresses, first.Addresses) {
			e.at.bgp.With(e.at.all).Errorf(`vpn %q shares the BGP session on port %s of router %q with vpn %q (line %d);`+"\n"+
				`give both the same "as", "local_as" and "hold", and the same "addresses"`, e.vpn.Name, e.Port, e.node.Router, first.vpn.Name, first.at.bgp.Line())
		}
		for _, p := range e.BGP.Block {
			if i := slices.IndexFunc(e.Addresses, p.Overlaps); i >= 0 {
				e.at.block.Errorf("block %v overlaps %v, the subnet of the port; give the VPN addresses that are routed to it", p, e.Addresses[i].Masked())
			}
		}
	}
}

func (u uplink) checkForwards() {
	type door struct {
		protocol uint8
		public   netip.AddrPort
	}
	taken := make(map[door]*exitDecl)
	for _, e := range u {
		for _, a := range e.Addresses {
			if e.BGP != nil {
				taken[door{tcp, netip.AddrPortFrom(a.Addr(), bgpPort)}] = e
			}
		}
	}
	for _, e := range u {
		for i, f := range e.Forwards {
			j := slices.IndexFunc(e.Addresses, everything(f.To.Addr()).Overlaps)
			if j < 0 {
				continue
			}
			d := door{f.Protocol, netip.AddrPortFrom(e.Addresses[j].Addr(), f.Port)}
			if first := taken[d]; first != nil {
				e.at.forwards[i].With(e.at.all).Errorf("%v is taken by vpn %q (line %d); forward another port, or use another public address", d.public, first.vpn.Name, first.at.all.Line())
			} else {
				taken[d] = e
			}
		}
	}
}

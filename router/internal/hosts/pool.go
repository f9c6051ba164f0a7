package hosts

import (
	"net/netip"
	"time"

	"github.com/vns-router/vns/vpn"
)

const mostLeases = 4096 // of a site, offers and declined addresses included

// A lease stays after it has ended, so that a client which returns gets the same address.
type lease struct {
	Client string    `json:"client,omitzero"` // empty if one has found the address in use
	Until  time.Time `json:"until"`
}

// A pool knows who has which address of a site's range.
type pool struct {
	vpn.DHCP
	subnet   netip.Prefix // with the node's address
	reserved map[netip.Addr]bool
	leases   map[netip.Addr]lease
	byClient map[string]netip.Addr
}

func newPool(s vpn.Site, stored map[netip.Addr]lease) *pool {
	p := &pool{DHCP: *s.DHCP, reserved: make(map[netip.Addr]bool), leases: make(map[netip.Addr]lease), byClient: make(map[string]netip.Addr)}
	for _, a := range s.Addresses {
		if p.reserved[a.Addr()] = true; a.Contains(p.First) && !p.subnet.IsValid() {
			p.subnet = a
		}
	}
	for _, r := range s.Routes {
		p.reserved[r.Gateway] = true
	}
	for _, a := range s.DNS {
		p.reserved[a] = true
	}
	if s.BGP != nil {
		for _, a := range s.BGP.Neighbours {
			p.reserved[a] = true
		}
	}
	for a, l := range stored {
		if p.has(a) {
			p.set(a, l)
		}
	}
	return p
}

func (p *pool) has(a netip.Addr) bool {
	return a.Is4() && !a.Less(p.First) && !p.Last.Less(a) && !p.reserved[a]
}

// mayTake reports whether a client can have a without taking it from another.
func (p *pool) mayTake(now time.Time, client string, a netip.Addr) bool {
	if l, known := p.leases[a]; known {
		return l.Client == client || !l.Until.After(now)
	}
	return p.has(a) && len(p.leases) < mostLeases
}

// choose follows RFC 2131 §4.3.1. It reuses an address only when all have been
// used, and then the one that has been free for longest.
func (p *pool) choose(now time.Time, client string, wish netip.Addr) (oldest netip.Addr, ok bool) {
	if a, ok := p.byClient[client]; ok {
		return a, true
	} else if p.mayTake(now, client, wish) {
		return wish, true
	}
	for a := p.First; len(p.leases) < mostLeases && a.IsValid() && !p.Last.Less(a); a = a.Next() {
		if _, used := p.leases[a]; !used && !p.reserved[a] {
			return a, true
		}
	}
	ended := now
	for a, l := range p.leases {
		if !l.Until.After(ended) {
			oldest, ended = a, l.Until
		}
	}
	return oldest, oldest.IsValid()
}

// set leaves a client with one address at most.
func (p *pool) set(a netip.Addr, l lease) {
	delete(p.byClient, p.leases[a].Client)
	if l.Client != "" {
		delete(p.leases, p.byClient[l.Client])
		p.byClient[l.Client] = a
	}
	p.leases[a] = l
}

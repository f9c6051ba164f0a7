package rsvp

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	mostSenders = 1024
	mostFlows   = 16 // in one message
	hostTTL     = 64

	longestRefresh = 5 * time.Minute

	// After a restart, this gives a host with RFC 2205's default period time for a Path.
	// Its Resv is no error until then, and its trunk stays for a lifetime.
	hostRefresh  = 30 * time.Second
	hostPatience = 2 * hostRefresh
)

type hostKey struct {
	session session
	sender  netip.AddrPort
}

// A sender is an edge's state for one sender of a host's session. Each refresh is passed
// on as it comes, so only timeouts need a clock.
type sender struct {
	hostKey
	path      *message // the last
	pathUntil time.Time
	from, to  vpn.Site

	resv      *message // the last, with this sender's flow alone; nil without a reservation
	resvUntil time.Time
	granted   *message // the last Resv whose trunk was whole
	trunk     string   // at the edge where its packets enter, unless they leave there too
	told      bool     // the previous hop has had this Resv, or the next hop an error
}

// fromHost takes a message of a host's session, and reports whether it made sense.
func (s *Speaker) fromHost(now time.Time, p Packet, m *message) bool {
	if !m.hasOneFamily() {
		return false
	}
	m.tag, m.terms = 0, nil
	to := s.book.SiteOf(m.session.to)
	// It comes from where it says, and can have no other site answered.
	claimed := m.hop.address
	if !claimed.IsValid() {
		claimed = p.From
	}
	if at := s.book.SiteOf(claimed); m.kind != resvConf && (at.Name == "" || p.Site != "" && at.Name != p.Site || p.Site == "" && at.Node == s.book.Name) {
		return false
	}
	if len(m.flows) > mostFlows {
		s.Excess++
		return true
	}
	switch m.kind {
	case path:
		return s.hostPath(now, p, m, to)
	case resv:
		s.hostResv(now, m)
	case resvConf:
		if at := s.book.SiteOf(m.confirm); at.Name != "" && (p.Site != "" || at.Node == s.book.Name) {
			s.pass(m, s.nextHop(at, m.confirm), false)
		}
	default:
		for key, h := range s.senders {
			if m.kind != pathTear || m.flows != nil {
				break
			} else if key.session == m.session { // it names no sender, so it is for all behind its hop
				s.relay(now, h, m, flow{})
			}
		}
		for _, f := range m.flows {
			if h := s.senders[hostKey{m.session, f.sender}]; h != nil {
				s.relay(now, h, m, f)
			}
		}
	}
	return true
}

// hasOneFamily holds for hosts' messages. A trunk's has transit addresses, whatever its session.
func (m *message) hasOneFamily() bool {
	all := []netip.Addr{m.hop.address, m.confirm}
	for _, f := range m.flows {
		all = append(all, f.sender.Addr())
	}
	return !slices.ContainsFunc(all, func(a netip.Addr) bool { return a.IsValid() && a.Is4() != m.session.to.Is4() })
}

func (s *Speaker) hostPath(now time.Time, p Packet, m *message, to vpn.Site) bool {
	key := hostKey{m.session, m.flows[0].sender}
	from, h := s.book.SiteOf(key.sender.Addr()), s.senders[key]
	switch {
	case from.Name == "" || p.Site != "" && from.Name != p.Site || p.Site == "" && (to.Node != s.book.Name || from.Node == s.book.Name):
		return false
	case m.unknown != 0:
		s.reject(m, pathErr, codeUnknownClass, m.unknown)
	case to.Name == "" || to.Name == from.Name || isGateway(to, m.session.to):
		s.reject(m, pathErr, codeRouting, valueNoRoute)
	case h == nil && len(s.senders) >= mostSenders:
		s.Excess++
	default:
		if h == nil {
			h = &sender{hostKey: key}
			s.senders[key] = h
		}
		h.path, h.pathUntil, h.from, h.to = m, now.Add(lifetime(min(m.refresh, longestRefresh))), from, to
		s.downstream(h, *m)
	}
	return true
}

func (s *Speaker) hostResv(now time.Time, m *message) {
	if m.unknown != 0 {
		s.reject(m, resvErr, codeUnknownClass, m.unknown)
		return
	} else if m.style != fixedFilter {
		s.reject(m, resvErr, codeUnknownStyle, 0)
		return
	}
	for _, f := range m.flows {
		one, h := *m, s.senders[hostKey{m.session, f.sender}]
		switch one.flows = []flow{f}; {
		case h == nil && now.Sub(s.started) < hostPatience:
		case h == nil:
			s.reject(&one, resvErr, codeNoPath, 0)
		case s.book.SiteOf(m.hop.address).Name != h.to.Name:
			s.reject(&one, resvErr, codeNoSender, 0)
		case f.spec.service != serviceControlledLoad:
			s.reject(&one, resvErr, codeTraffic, valueUnsupported)
		default:
			h.resv, h.resvUntil, h.told = &one, now.Add(lifetime(min(m.refresh, longestRefresh))), false
			if h.from.Node == s.book.Name && h.to.Node != s.book.Name {
				s.startTrunk(now, h)
			} else {
				s.upstream(h, one)
			}
		}
	}
}

// startTrunk gives a host's reservation the trunk that it needs, unless it has that.
func (s *Speaker) startTrunk(now time.Time, h *sender) {
	want, ok := s.trunkFor(h)
	if !ok {
		s.endResv(now, h, codeTraffic, valueBadFlowspec)
		return
	}
	if s.trunks[h.trunk] == nil || !s.trunks[h.trunk].head {
		h.trunk = ""
		for id, a := range s.classes { // from before a restart
			if a.Order != nil && a.Order.ByHost && !s.hosted[id] && class.SameMatch(a.Match, want.Match) {
				h.trunk = id
			}
		}
	}
	if a, held := s.classes[h.trunk]; held && a.Rate != want.Rate {
		s.endTrunk(now, h)
	}
	if h.trunk == "" {
		var err error
		if h.trunk, err = s.Reserve(now, want); err != nil {
			s.endResv(now, h, codeAdmission, valueBandwidth)
			return
		}
	}
	s.hosted[h.trunk] = true
}

// trunkFor charges every packet of the least policed size its headers, as RFC 2211 §7 suggests.
func (s *Speaker) trunkFor(h *sender) (a class.Added, ok bool) {
	spec, only := h.resv.flows[0].spec, func(a netip.Addr) []netip.Prefix { return []netip.Prefix{netip.PrefixFrom(a, a.BitLen())} }
	a.Match = &vpn.Match{Protocols: []uint8{h.session.protocol}, Sources: only(h.sender.Addr()), Destinations: only(h.session.to)}
	if port := h.session.port; port != 0 {
		a.Match.DestinationPorts = []vpn.PortRange{{First: port, Last: port}}
	}
	if port := h.sender.Port(); port != 0 {
		a.Match.SourcePorts = []vpn.PortRange{{First: port, Last: port}}
	}
	a.Order = &class.Order{From: h.from.Name, To: h.to.Name, ByHost: true}

	const kbit, least, most = 1000, 8, 1 << 40
	size := float64(spec.least)
	kbits := math.Ceil(8 * float64(spec.rate) * (size + float64(s.book.VPN.Encryption.Overhead())) / size / kbit)
	ok = spec.rate > 0 && spec.least > 0 && spec.least <= spec.most && kbits < most
	return a, ok && new(vpn.Match).UnmarshalText([]byte(a.Match.String())) == nil && a.Rate.UnmarshalText([]byte(vpn.Rate(max(kbits, least)*kbit).String())) == nil
}

// relay passes on an error or a tear, if it comes from the side that can send it.
func (s *Speaker) relay(now time.Time, h *sender, m *message, f flow) {
	one := *m
	switch one.flows = []flow{f}; {
	case m.kind == pathTear && m.hop == h.path.hop:
		s.endSender(now, h)
	case m.kind == pathErr:
		s.upstream(h, one)
	case m.kind == resvTear && h.resv != nil && m.hop.address == h.resv.hop.address:
		s.endResv(now, h, 0, 0)
	case m.kind == resvErr && h.resv != nil && m.hop.address == h.path.hop.address:
		s.pass(&one, h.resv.hop.address, false)
	}
}

// tendSenders passes on how trunks stand, and ends what has timed out.
func (s *Speaker) tendSenders(now time.Time, polling bool) {
	for _, h := range s.senders {
		switch t := s.trunks[h.trunk]; {
		case !now.Before(h.pathUntil) || polling && (!s.isStillAt(h.sender.Addr(), h.from) || !s.isStillAt(h.session.to, h.to)):
			s.endSender(now, h)
		case h.resv == nil:
		case !now.Before(h.resvUntil):
			s.endResv(now, h, 0, 0)
		case h.trunk == "":
		case t == nil || !t.head:
			s.endResv(now, h, codeAdmission, 0)
		case t.standing.problem.text != "":
			s.endResv(now, h, t.standing.problem.code, t.standing.problem.value)
		case t.standing.whole && !h.told:
			h.told, h.granted = true, h.resv
			s.upstream(h, *h.resv)
		}
	}
	for id, a := range s.classes {
		if polling && a.Order != nil && a.Order.ByHost && !s.hosted[id] && now.Sub(s.started) > lifetime(hostRefresh) {
			s.Release(now, id)
		}
	}
}

func (s *Speaker) isStillAt(host netip.Addr, site vpn.Site) bool {
	now := s.book.SiteOf(host)
	return now.Name == site.Name && now.Node == site.Node
}

func (s *Speaker) endTrunk(now time.Time, h *sender) {
	s.Release(now, h.trunk)
	delete(s.hosted, h.trunk)
	h.trunk = ""
}

// endResv tells the receiver too, if there is a code for why. A change that is refused goes
// back to what was granted before (RFC 2205 §3.1.8).
func (s *Speaker) endResv(now time.Time, h *sender, code uint8, value uint16) {
	if s.endTrunk(now, h); code != 0 && h.granted != nil && h.granted.flows[0] != h.resv.flows[0] {
		s.refuse(h.resv, resvErr, fault{flags: flagInPlace, code: code, value: value})
		h.resv, h.told = h.granted, true
		s.startTrunk(now, h)
		return
	} else if code != 0 {
		s.reject(h.resv, resvErr, code, value)
	}
	s.upstream(h, message{kind: resvTear, session: h.session, style: fixedFilter, flows: h.resv.flows})
	h.resv, h.granted = nil, nil
}

func (s *Speaker) endSender(now time.Time, h *sender) {
	s.endTrunk(now, h)
	s.downstream(h, message{kind: pathTear, session: h.session, flows: h.path.flows})
	delete(s.senders, h.hostKey)
}

// reject answers the hop that a message has come from.
func (s *Speaker) reject(m *message, k kind, code uint8, value uint16) {
	s.refuse(m, k, fault{code: code, value: value})
}

func (s *Speaker) refuse(m *message, k kind, f fault) {
	f.node = s.addressFor(m, m.hop.address)
	s.pass(&message{kind: k, session: m.session, style: m.style, flows: m.flows, fault: &f}, m.hop.address, false)
}

func (s *Speaker) upstream(h *sender, m message) {
	m.hop.handle = h.path.hop.handle
	s.pass(&m, h.path.hop.address, false)
}

func (s *Speaker) downstream(h *sender, m message) {
	m.hop.handle = 0
	s.pass(&m, s.nextHop(h.to, h.session.to), h.to.Node == s.book.Name)
}

func isGateway(site vpn.Site, address netip.Addr) bool {
	return slices.ContainsFunc(site.Addresses, func(a netip.Prefix) bool { return a.Addr() == address })
}

// nextHop is a host itself, if its site is here, or else that site's edge.
func (s *Speaker) nextHop(site vpn.Site, host netip.Addr) netip.Addr {
	if site.Node == s.book.Name {
		return host
	}
	return class.AddressAt(site, host)
}

// addressFor returns the node's own at the site that a message goes to or, if that
// is elsewhere, at the site whose host it speaks for.
func (s *Speaker) addressFor(m *message, to netip.Addr) netip.Addr {
	near, loopback := []netip.Addr{to, m.session.to}, s.book.Loopback
	if to.Is6() {
		loopback = layout.Loopback6(loopback)
	}
	for _, f := range m.flows {
		near = append(near, f.sender.Addr())
	}
	for _, host := range near {
		if site := s.book.SiteOf(host); site.Node == s.book.Name {
			if i := slices.IndexFunc(site.Addresses, func(p netip.Prefix) bool { return p.Contains(host) }); i >= 0 {
				return site.Addresses[i].Addr()
			}
			return cmp.Or(class.AddressAt(site, host), loopback)
		}
	}
	return loopback
}

// pass sends a message as this node's. A Path for a site looks as its sender's data would (RFC 2205 §3.1.3).
func (s *Speaker) pass(m *message, to netip.Addr, asData bool) {
	if site := s.book.SiteOf(to); !to.IsValid() || site.Node == s.book.Name && isGateway(site, to) {
		return // its site lacks that family, or it would come straight back
	}
	p := Packet{From: s.addressFor(m, to), To: to, TTL: hostTTL, Alert: asData || m.kind == resvConf && to == m.confirm}
	if m.ttl, m.hop.address = hostTTL, p.From; m.kind == pathErr || m.kind == resvConf {
		m.hop = hop{}
	}
	if asData {
		p.From = m.flows[0].sender.Addr()
	}
	p.Data = m.encode()
	s.send(p)
}

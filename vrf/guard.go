package vrf

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/nft"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

const (
	icmpUnreachable, icmpRedirect, icmpTimeExceeded = 3, 5, 11

	// Of neighbour discovery (RFC 4861 §4).
	routerSolicitation, routerAdvertisement, neighbourSolicitation, neighbourAdvertisement, redirect6 = 133, 134, 135, 136, 137

	dhcpPort, bgpPort, ripPort, bfdPort, bfdEchoPort = 67, 179, 520, 3784, 3785

	beforeTracking = -460 // a chain's priority, which is also before reassembly
)

// A family has what differs between the rules of IPv4 and IPv6.
type family struct {
	nft.Family
	echo, echoReply, unreachable, timeExceeded byte
	tooBig                                     nft.Steps
}

var families = [2]family{
	{nft.IPv4, 8, 0, icmpUnreachable, icmpTimeExceeded, append(nft.IPv4.Types(icmpUnreachable, icmpUnreachable), nft.ICMPCode.Is(4)...)},
	{nft.IPv6, 128, 129, 1, 3, nft.IPv6.Types(2, 2)},
}

func (f family) icmp(kind byte) nft.Steps { return f.Types(kind, kind) }

// twins are a set for each family.
type twins [2]*nft.Set

func newTwins(name string, describe func(family) nft.Set) (t twins) {
	for i, f := range families {
		t[i] = new(describe(f))
		t[i].Name = name + f.Suffix
	}
	return t
}

func (t twins) of(a netip.Addr) *nft.Set {
	if a.Is6() {
		return t[1]
	}
	return t[0]
}

// both returns a rule for each family.
func both(why string, steps func(i int, f family) []nft.Steps) (rules []nft.Rule) {
	for i, f := range families {
		rules = append(rules, nft.NewRule(why, append([]nft.Steps{f.Test()}, steps(i, f)...)...))
	}
	return rules
}

func one(why string, steps ...nft.Steps) []nft.Rule { return []nft.Rule{nft.NewRule(why, steps...)} }

// The guard's rules are the same for any plan; only these sets vary.
type guard struct {
	segments, sources, imported, neighbours, routers, farEnds twins
	ripEnds, ownPorts, memberPorts, experiments               *nft.Set
	veil                                                      veil
}

func (f *Forwarder) guardOf(p *vpn.Plan, l *layout.Layout) nft.Table {
	g := guard{
		segments:    newTwins("segments", func(f family) nft.Set { return nft.Set{Key: []nft.Field{nft.Input, f.Source, nft.VNI}} }),
		sources:     newTwins("sources", func(f family) nft.Set { return nft.Set{Key: []nft.Field{nft.Input, f.Source}, Ranges: true} }),
		neighbours:  newTwins("bgp_neighbours", func(f family) nft.Set { return nft.Set{Key: []nft.Field{nft.Member, f.Source}} }),
		routers:     newTwins("routers", func(f family) nft.Set { return nft.Set{Key: []nft.Field{f.Destination}} }),
		imported:    newTwins("imported", func(f family) nft.Set { return nft.Set{Key: []nft.Field{nft.Output, f.Source}, Ranges: true} }),
		farEnds:     newTwins("far_ends", func(f family) nft.Set { return nft.Set{Key: []nft.Field{f.Quoted}} }),
		memberPorts: &nft.Set{Name: "member_ports", Key: []nft.Field{nft.Input}},
		ripEnds:     &nft.Set{Name: "rip_ends", Key: []nft.Field{nft.Member}},
		ownPorts:    &nft.Set{Name: "own_ports", Key: []nft.Field{nft.Protocol, nft.DestinationPort}},
		experiments: &nft.Set{Name: "experiments", Key: []nft.Field{nft.Input}},
		veil:        newVeil(),
	}
	if g.fill(p, l); f.MetricsPort != 0 {
		g.ownPorts.Add(uint8(unix.IPPROTO_TCP), f.MetricsPort)
	}
	for _, device := range f.Experiments {
		g.experiments.Add(device)
	}
	return nft.Table{
		Name: "vns", Sets: slices.Concat(g.segments[:], g.sources[:], g.imported[:], g.neighbours[:], g.routers[:], g.farEnds[:], []*nft.Set{g.ripEnds, g.ownPorts, g.memberPorts, g.experiments}, g.veil.sets()),
		Chains: []nft.Chain{
			{Name: "from_site", Rules: g.fromSite()},
			{Name: "from_vpn", Rules: g.fromVPN()},
			{Name: "from_outside", Rules: g.fromOutside()},
			{Name: "to_node", Rules: g.veil.rules()},
			{Name: "prerouting", Hook: nftables.ChainHookPrerouting, Priority: beforeTracking, Rules: one("sites", comesBy(groupSitePort, groupDoor), nft.GoTo("from_site"))},
			{Name: "input", Hook: nftables.ChainHookInput, Rules: g.input()},
			{Name: "forward", Hook: nftables.ChainHookForward, Rules: g.forward()},
			{Name: "output", Hook: nftables.ChainHookOutput, Rules: output()},
		},
	}
}

func (g guard) fill(p *vpn.Plan, l *layout.Layout) {
	for _, s := range l.Segments {
		if s.Link != nil {
			far := s.Link.Far.Address.Addr()
			g.segments.of(far).Add(s.Link.Here.Port, far, []byte{byte(s.VNI >> 16), byte(s.VNI >> 8), byte(s.VNI), 0})
		}
	}
	for _, link := range l.Links {
		g.farEnds.of(link.Far.Address.Addr()).Add(link.Far.Address.Addr())
	}
	for _, n := range l.Nodes {
		g.addNode(n)
	}
	g.veil.fill(l.Nodes)
	for _, u := range l.Uplinks {
		for _, a := range u.Gateways {
			if slices.ContainsFunc(u.Nodes, func(n *layout.Node) bool { return n.VPN.Internet.BGP != nil }) {
				g.neighbours.of(a).Add(u.Device, a)
			}
		}
	}
	for _, port := range []uint16{rpc.ControllerPort, rpc.RouterPort, rpc.KeyPort, rpc.MetricsPort} {
		g.ownPorts.Add(uint8(unix.IPPROTO_TCP), port)
	}
	for _, port := range []uint16{layout.SegmentPort, bfdPort, bfdEchoPort} {
		g.ownPorts.Add(uint8(unix.IPPROTO_UDP), port)
	}
	if len(sharedPorts(l)) == 0 {
		return
	}
	for _, r := range p.Routers {
		g.routers.of(r.Address).Add(r.Address)
	}
	for _, link := range p.Links {
		for _, end := range link.Ends {
			g.routers.of(end.Address.Addr()).Add(end.Address.Addr())
		}
	}
}

func (g guard) addNode(n *layout.Node) {
	for device, ranges := range sourcesOf(n) {
		for _, r := range ranges {
			g.sources.of(r.First).Add(device, r)
		}
	}
	for _, d := range n.Doors {
		for _, i := range n.VPN.Imports {
			for _, p := range i.Prefixes {
				if d.IsExit {
					g.imported.of(p.Addr()).Add(d.Device, rangeOf(p))
				}
			}
		}
	}
	for _, s := range n.Sites {
		if s.Members != nil {
			g.memberPorts.Add(s.Port)
		}
		if s.BGP != nil {
			for _, a := range s.BGP.Neighbours {
				g.neighbours.of(a).Add(n.SiteDevice(s), a)
			}
		}
	}
	for _, e := range n.Ends {
		if n.VPN.Routing == vpn.RIP {
			g.ripEnds.Add(e.Device)
		}
	}
}

// Past prerouting, a packet from a VRF comes by the VRF.
func comesBy(first, last uint32) nft.Steps { return nft.InputGroup.Within(first, last) }

var (
	fromVPN     = comesBy(groupCiphertext, groupCleartext)
	fromOutside = comesBy(groupOutside, groupOutside)
	fromShared  = comesBy(groupSharedPort, groupSharedPort)
	stray       = one("fell out of its VRF, or is nobody's", comesBy(groupMember, groupClosedPort), nft.Drop)
	discovery   = icmp6(routerSolicitation, redirect6)
)

func icmp6(first, last byte) nft.Steps {
	return slices.Concat(nft.IPv6.Test(), nft.IPv6.Types(first, last))
}

func (g guard) fromSite() []nft.Rule {
	door := comesBy(groupDoor, groupDoor)
	return slices.Concat(
		both("from an address that it owns", func(i int, _ family) []nft.Steps { return []nft.Steps{g.sources[i].Has(), nft.Accept} }),
		one("neighbour discovery, which is never forwarded", discovery, nft.Accept),
		both("too big for a node behind a door", func(_ int, f family) []nft.Steps { return []nft.Steps{door, f.tooBig, nft.Accept} }),
		one("all else", nft.Drop),
	)
}

func (g guard) bgp() []nft.Rule {
	const ackOrReset = 0x14
	return slices.Concat(
		both("BGP", func(i int, _ family) []nft.Steps {
			return []nft.Steps{nft.To(unix.IPPROTO_TCP, bgpPort), g.neighbours[i].Has(), nft.Accept}
		}),
		both("BGP that the node has opened", func(i int, _ family) []nft.Steps {
			return []nft.Steps{nft.Protocol.Is(unix.IPPROTO_TCP), nft.SourcePort.Is(0, bgpPort), nft.TCPFlags.HasAny(ackOrReset), g.neighbours[i].Has(), nft.Accept}
		}),
	)
}

func acceptICMP(why string, kind func(family) byte) []nft.Rule {
	return both(why, func(_ int, f family) []nft.Steps { return []nft.Steps{f.icmp(kind(f)), nft.Accept} })
}

func (g guard) fromVPN() []nft.Rule {
	ciphertext := comesBy(groupCiphertext, groupCiphertext)
	return slices.Concat(
		one("IPsec", ciphertext, nft.Protocol.Is(unix.IPPROTO_ESP), nft.Mark.Set(layout.InboundMark), nft.Accept),
		one("WireGuard, whose table knows its ports", ciphertext, nft.Protocol.Is(unix.IPPROTO_UDP), nft.Mark.Is(nft.Number(layout.InboundMark)...), nft.Accept),
		one("RIP", nft.IPv4.Test(), nft.To(unix.IPPROTO_UDP, ripPort), g.ripEnds.Has(), nft.Accept),
		one("RSVP, which without signaling has no socket", nft.Protocol.Is(unix.IPPROTO_RSVP), nft.Accept),
		one("an experiment's TCP", g.experiments.Has(), nft.ToRange(unix.IPPROTO_TCP, rpc.FirstTrafficPort, rpc.TrafficPorts), nft.Accept),
		one("an experiment's UDP", g.experiments.Has(), nft.ToRange(unix.IPPROTO_UDP, rpc.FirstTrafficPort, rpc.TrafficPorts), nft.Accept),
		g.bgp(),
		acceptICMP("ping", func(f family) byte { return f.echo }),
		// Not "fragmentation needed": the kernel would apply a forged one to
		// the main table, and so to every VPN's segments.
		acceptICMP("answers to trace", func(f family) byte { return f.echoReply }),
		acceptICMP("hops of trace", func(f family) byte { return f.timeExceeded }),
		both("all other ICMP", func(_ int, f family) []nft.Steps { return []nft.Steps{nft.Protocol.Is(f.ICMP), nft.Drop} }),
		one("DHCP, which is heard before this", nft.To(unix.IPPROTO_UDP, dhcpPort), nft.Drop),
		one("lets traceroute end", nft.Do(&expr.Reject{Type: unix.NFT_REJECT_ICMPX_UNREACH, Code: unix.NFT_REJECT_ICMPX_PORT_UNREACH})),
	)
}

func (g guard) fromOutside() []nft.Rule {
	return slices.Concat(g.bgp(), acceptICMP("ping", func(f family) byte { return f.echo }), one("all else", nft.Drop))
}

func (g guard) input() []nft.Rule {
	vxlan := nft.To(unix.IPPROTO_UDP, layout.SegmentPort)
	return slices.Concat(
		// These alone don't come by their VRF.
		one("neighbour discovery", icmp6(neighbourSolicitation, neighbourAdvertisement), comesBy(groupSitePort, groupUplink), nft.Accept),
		one("router discovery", icmp6(routerSolicitation, routerSolicitation), comesBy(groupSitePort, groupSiteDevice), nft.Accept),
		stray,
		one("customers", fromVPN, nft.GoTo("from_vpn")),
		one("the Internet", fromOutside, nft.GoTo("from_outside")),
		one("customers' neighbours on a port", fromShared, g.ownPorts.Has(), nft.Drop),
		one("those are no routers of ours", icmp6(routerAdvertisement, routerAdvertisement), g.memberPorts.Has(), nft.Drop),
		one("those are no routers of ours", icmp6(redirect6, redirect6), g.memberPorts.Has(), nft.Drop),
		both("the file gives a link's MTU, and a forged one would cut its VPNs", func(i int, f family) []nft.Steps { return []nft.Steps{f.tooBig, g.farEnds[i].Has(), nft.Drop} }),
		both("segments, each from its link's far end", func(i int, _ family) []nft.Steps { return []nft.Steps{vxlan, g.segments[i].Has(), nft.Accept} }),
		one("no other VXLAN", vxlan, nft.Drop),
	)
}

func (g guard) forward() []nft.Rule {
	toDoor := nft.OutputGroup.Within(groupDoor, groupDoor)
	toOwnPorts := func(from nft.Steps) []nft.Rule {
		return both("to VNS on another router", func(i int, _ family) []nft.Steps {
			return []nft.Steps{from, g.ownPorts.Has(), g.routers[i].Has(), nft.Drop}
		})
	}
	return slices.Concat(
		stray,
		one("never from a VRF to the provider's network", comesBy(groupOutside, groupCleartext), nft.OutputGroup.Outside(groupCiphertext, layout.WireGuardGroup), nft.Drop),
		one("its source has not been checked", discovery, fromVPN, nft.Drop),
		both("a place that is out of reach is not on the Internet", func(i int, f family) []nft.Steps {
			return []nft.Steps{toDoor, g.sources[i].Lacks(nft.Output, f.Destination), nft.Do(&expr.Reject{Type: unix.NFT_REJECT_ICMPX_UNREACH, Code: unix.NFT_REJECT_ICMPX_HOST_UNREACH})}
		}),
		both("another VPN has no share in the way out", func(i int, _ family) []nft.Steps { return []nft.Steps{toDoor, g.imported[i].Has(), nft.Drop} }),
		one("TCP must work where ICMP is filtered", fromVPN, clampMSS()),
		one("a designed VPN is one hop", fromVPN, g.veil.inner.Has(), nft.GoTo("to_node")),
		one("that is all for VPNs", fromVPN, nft.Accept),
		one("NAT has not seen it", fromOutside, nft.Mark.IsNot(nft.Number(markSeen)...), nft.Drop),
		one("the mark has served", fromOutside, nft.Mark.Set(0)),
		toOwnPorts(slices.Concat(fromOutside, nft.OutputGroup.Within(groupUplink, groupUplink))),
		toOwnPorts(fromShared),
		one("no outsider gets the control class", fromShared, nft.IPv4.Test(), clearDSCP(0, expr.CsumTypeInet)),
		one("no outsider gets the control class", fromShared, nft.IPv6.Test(), clearDSCP(4, expr.CsumTypeNone)),
	)
}

func output() []nft.Rule {
	// This has the rate that the kernel would have allowed.
	tooMany := nft.Do(&expr.Limit{Type: expr.LimitTypePkts, Rate: 1000, Burst: 50, Unit: expr.LimitTimeSecond, Over: true})
	return slices.Concat(
		one("probes are meant to turn back", nft.IPv4.Test(), nft.IPv4.Types(icmpRedirect, icmpRedirect), nft.OutputGroup.Within(groupMember, groupMember), nft.Drop),
		one("a VPN's errors use its own bandwidth", nft.OutputGroup.Within(groupCiphertext, layout.WireGuardGroup), nft.Accept),
		both("the provider's are limited", func(_ int, f family) []nft.Steps { return []nft.Steps{f.icmp(f.unreachable), tooMany, nft.Drop} }),
		both("the provider's are limited", func(_ int, f family) []nft.Steps { return []nft.Steps{f.icmp(f.timeExceeded), tooMany, nft.Drop} }),
	)
}

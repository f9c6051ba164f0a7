package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/nft"
)

// A connection is tracked in its VPN's zone on the way out, and in none on the way back,
// where the public port tells it apart. Its mark is the index of the VPN's door.
const (
	markBack = 0x564e5302 // of a packet that is for a door
	markSeen = 0x564e5303 // of one that the guard may let out of an uplink's VRF

	// The kernel counts connections one by one at each new one, so a VPN's are counted in
	// buckets. Those that come in have their own, or strangers could use up all.
	buckets, perBucket = 128, 256
	mostConnections    = 2 * buckets * perBucket
)

// Like the guard's, the rules of NAT are the same for any plan.
type nat struct {
	public, blocks, targets, owners  twins
	hops                             hopMap
	zones, doors, marks, connections *nft.Set
	speakers, kept, own              *nft.Set // uplinks with BGP; their ports that are somebody's; whose
}

func newNAT() nat {
	mark, port := []nft.Field{nft.ConnectionMark}, func(f family) []nft.Field { return []nft.Field{f.Destination, nft.Protocol, nft.DestinationPort} }
	return nat{
		public: newTwins("public", func(f family) nft.Set { return nft.Set{Key: mark, Value: []nft.Field{f.Source}} }),
		blocks: newTwins("blocks", func(f family) nft.Set {
			return nft.Set{Key: []nft.Field{nft.Input, f.Source}, Value: mark, Ranges: true}
		}),
		targets: newTwins("forwards", func(f family) nft.Set {
			return nft.Set{Key: port(f), Value: []nft.Field{f.Destination, nft.DestinationPort}}
		}),
		owners:      newTwins("forward_doors", func(f family) nft.Set { return nft.Set{Key: port(f), Value: mark} }),
		zones:       &nft.Set{Name: "zones", Key: []nft.Field{nft.Input}, Value: mark},
		doors:       &nft.Set{Name: "doors", Key: []nft.Field{nft.Member}, Value: mark},
		marks:       &nft.Set{Name: "marks", Key: []nft.Field{nft.Member, nft.ConnectionMark}},
		hops:        newHopMap(),
		speakers:    &nft.Set{Name: "speakers", Key: []nft.Field{nft.Output}},
		kept:        &nft.Set{Name: "kept_ports", Key: []nft.Field{nft.Output, nft.Protocol, nft.SourcePort}},
		own:         &nft.Set{Name: "own_ports", Key: []nft.Field{nft.ConnectionMark, nft.Protocol, nft.SourcePort}},
		connections: &nft.Set{Name: "connections", Key: []nft.Field{nft.Member, nft.ConnectionMark, nft.Bucket(buckets)}, Dynamic: true},
	}
}

func (t nat) add(u *layout.Uplink, n *layout.Node, door uint32) {
	exit, outer := n.VPN.Internet, n.Doors[0].Twin
	t.zones.Add(outer, append(binary.NativeEndian.AppendUint16(nil, n.VPN.ID), 0, 0))
	t.doors.Add(outer, door)
	t.marks.Add(outer, door)
	for _, p := range exit.Addresses {
		a := p.Addr()
		t.public.of(a).Add(door, a)
		for _, f := range exit.Forwards {
			if f.To.Addr().Is6() == a.Is6() {
				t.targets.of(a).Add(a, f.Protocol, f.Port, f.To.Addr(), f.To.Port())
				t.owners.of(a).Add(a, f.Protocol, f.Port, door)
			}
		}
	}
	for _, f := range exit.Forwards {
		t.kept.Add(u.Device, f.Protocol, f.Port)
		t.own.Add(door, f.Protocol, f.Port)
	}
	if exit.BGP != nil {
		t.speakers.Add(u.Device)
		t.kept.Add(u.Device, uint8(unix.IPPROTO_TCP), uint16(bgpPort))
		for _, p := range exit.BGP.Block {
			t.blocks.of(p.Addr()).Add(outer, rangeOf(p), door)
			t.blocks.of(p.Addr()).Add(u.Device, rangeOf(p), door)
		}
	}
}

var (
	fromUplink = comesBy(groupUplink, groupUplink)
	isVPNs     = nft.ConnectionMark.IsNot(nft.Number(0)...)
	isNew      = nft.ConnectionState.HasAny(nft.Number(expr.CtStateBitNEW)...)
)

func (t nat) table() nft.Table {
	const tracking, translating, filtering = beforeTracking + 10, 100, -10
	// The one table of connections has no room for what needs none.
	vxlan := one("segments", nft.To(unix.IPPROTO_UDP, layout.SegmentPort), nft.NoTrack)
	return nft.Table{
		Name: "vns_nat", Sets: slices.Concat(t.public[:], t.blocks[:], t.targets[:], t.owners[:], []*nft.Set{t.zones, t.doors, t.marks, t.hops.Set, t.connections, t.speakers, t.kept, t.own}),
		Chains: []nft.Chain{
			{Name: "track", Hook: nftables.ChainHookPrerouting, Priority: tracking, Rules: append(t.track(), vxlan...)},
			{Name: "track_own", Hook: nftables.ChainHookOutput, Priority: tracking, Rules: append(vxlan,
				nft.NewRule("within a VPN", nft.OutputGroup.Within(groupCiphertext, groupDoor), nft.NoTrack))},
			{Name: "inward", Hook: nftables.ChainHookPrerouting, Priority: -translating, NAT: true, Rules: t.inward()},
			{Name: "back", Hook: nftables.ChainHookPrerouting, Priority: filtering, Rules: one("for a door", fromUplink, isVPNs, nft.Mark.Set(markBack))},
			{Name: "input", Hook: nftables.ChainHookInput, Priority: filtering, Rules: one("no answer could find its door", fromOutside, t.doors.Has(), nft.Drop)},
			{Name: "forward", Hook: nftables.ChainHookForward, Priority: filtering, Rules: t.forward()},
			{Name: "outward", Hook: nftables.ChainHookPostrouting, Priority: translating, NAT: true, Rules: t.outward()},
		},
	}
}

func (t nat) track() []nft.Rule {
	fromDoor := comesBy(groupOuterDoor, groupOuterDoor)
	return slices.Concat(
		one("within a VPN", comesBy(groupCiphertext, groupDoor), nft.NoTrack, nft.Accept),
		one("within a VPN", comesBy(layout.WireGuardGroup, layout.WireGuardGroup), nft.NoTrack, nft.Accept),
		both("this hop is hidden, since its errors could find no door", func(_ int, f family) []nft.Steps { return []nft.Steps{fromDoor, t.hops.raise(f)} }),
		both("from a VPN's block", func(i int, _ family) []nft.Steps {
			return []nft.Steps{fromDoor, t.blocks[i].Has(), nft.NoTrack, nft.Accept}
		}),
		one("a zone for each VPN", fromDoor, t.zones.Fetch(), nft.SetOriginalZone(), nft.Accept),
		both("to a VPN's block", func(i int, f family) []nft.Steps {
			return []nft.Steps{fromUplink, t.blocks[i].Has(nft.Input, f.Destination), nft.NoTrack, nft.Mark.Set(markBack)}
		}),
	)
}

func (t nat) inward() []nft.Rule {
	return both("forwards", func(i int, f family) []nft.Steps {
		port := [2]uint32{unix.NFT_REG32_01, unix.NFT_REG32_04}[i] // behind the address
		return []nft.Steps{fromUplink, t.owners[i].Fetch(), nft.ConnectionMark.Take(), t.targets[i].Fetch(),
			nft.Do(&expr.NAT{Type: expr.NATTypeDestNAT, Family: uint32(f.Number), RegAddrMin: 1, RegProtoMin: port, Specified: true})}
	})
}

// outward keeps the source port if it can. A VPN that got the port of another's forward
// would also get what its far end sends there.
func (t nat) outward() []nft.Rule {
	translate := func(why string, when nft.Steps, random bool) []nft.Rule {
		return both(why, func(i int, f family) []nft.Steps {
			return []nft.Steps{when, t.public[i].Fetch(), nft.Do(&expr.NAT{Type: expr.NATTypeSourceNAT, Family: uint32(f.Number), RegAddrMin: 1, FullyRandom: random})}
		})
	}
	return slices.Concat(
		translate("from a port that is another's", slices.Concat(t.kept.Has(), t.own.Lacks()), true),
		translate("the VPN's public address", nft.OutputGroup.Within(groupUplink, groupUplink), false),
	)
}

// forward gives a packet for a door that door's index as its priority, by which the way
// back delivers it. The guard drops what has not got markSeen.
func (t nat) forward() []nft.Rule {
	isBack, pass := nft.Mark.Is(nft.Number(markBack)...), slices.Concat(nft.Mark.Set(markSeen), nft.Accept)
	return slices.Concat(
		one("not ours", nft.InputGroup.Outside(groupOutside, groupOutside), nft.Accept),
		one("whose it is", isNew, nft.ConnectionMark.Is(nft.Number(0)...), t.doors.Fetch(), nft.ConnectionMark.Take()),
		one("the gateway would take it for the router's own BGP", isVPNs, nft.To(unix.IPPROTO_TCP, bgpPort), t.speakers.Has(), nft.Drop),
		one("no VPN may fill the table", isNew, isVPNs, t.connections.Crowded(perBucket), nft.Drop),
		one("in", isBack, isVPNs, nft.ConnectionMark.Fetch(), nft.Priority.Take(), pass),
		both("in, to a block", func(i int, f family) []nft.Steps {
			return []nft.Steps{isBack, t.blocks[i].Fetch(nft.Member, f.Destination), nft.Priority.Take(), pass}
		}),
		one("out, from a block", nft.ConnectionState.HasAny(nft.Number(expr.CtStateBitUNTRACKED)...), t.doors.Has(), pass),
		one("out, in a connection that is the VPN's own", t.marks.Has(), pass),
	)
}

// setNAT has the table there only while it is needed, since it turns tracking on.
func (s *pass) setNAT() error {
	t := newNAT()
	table := t.table()
	if len(s.Uplinks) == 0 && !table.Exists() {
		return nil
	}
	exits := 0
	for _, u := range s.Uplinks {
		for _, n := range u.Nodes {
			if door := s.index(n.Doors[0].Device); door != 0 {
				t.add(u, n, uint32(door))
				exits++
			}
		}
	}
	t.hops.fill()
	if err := table.Apply(s.tell); err != nil {
		return err
	}
	if err := t.forget(); err != nil || len(s.Uplinks) == 0 {
		return errors.Join(err, table.Remove(s.tell))
	}
	const spare = 65536 // for the provider's own
	err := s.set("netfilter/nf_conntrack_max", func(n int) int { return max(n, spare+exits*mostConnections) })
	if errors.Is(err, unix.EACCES) { // it is for the first network namespace to say
		return nil
	}
	return err
}

// ended picks the connections of public addresses, by mark, and of forwards that have gone.
type ended struct {
	marks map[uint32]bool
	ports map[forwarded]bool
}

type forwarded struct {
	protocol uint8
	to       netip.AddrPort
}

func (e ended) MatchConntrackFlow(c *netlink.ConntrackFlow) bool {
	return e.marks[c.Mark] || e.ports[forwarded{c.Forward.Protocol, netip.AddrPortFrom(kernel.Addr(c.Forward.DstIP), c.Forward.DstPort)}]
}

// forget ends those, which would otherwise go on as they were.
func (t nat) forget() error {
	for i, number := range []netlink.InetFamily{unix.AF_INET, unix.AF_INET6} {
		e := ended{make(map[uint32]bool), make(map[forwarded]bool)}
		for _, key := range t.public[i].Removed() {
			e.marks[binary.NativeEndian.Uint32(key)] = true
		}
		for _, key := range append(t.targets[i].Removed(), t.owners[i].Removed()...) {
			address, rest := key[:len(key)-8], key[len(key)-8:]
			e.ports[forwarded{rest[0], netip.AddrPortFrom(kernel.Addr(address), binary.BigEndian.Uint16(rest[4:]))}] = true
		}
		if len(e.marks)+len(e.ports) == 0 {
			continue
		}
		if _, err := netlink.ConntrackDeleteFilters(netlink.ConntrackTable, number, e); err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("ending connections: %w", err)
		}
	}
	return nil
}

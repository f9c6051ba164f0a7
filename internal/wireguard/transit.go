package wireguard

import (
	"errors"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/nft"
	"github.com/vns-router/vns/vpn"
)

// The kernel's WireGuard knows nothing of VRFs. Routing rules and a table of nftables keep
// its encrypted packets in their node's transit VRF, and keep all others from its ports.

const (
	rulePreference = 900 // before the VRFs' rule
	tableName      = "vns_wireguard"

	// Parts of [layout.Node.WireGuardMarks].
	tagMask   = uint32(vpn.MaxTag)
	markedBit = 1 << 15 // which all have, and none of layout.TagMarks
)

// route sends each node's marked packets by its transit table.
func (k *Keeper) route(changed func(string)) error {
	byTable := make(map[uint32]kernel.Rule)
	for _, t := range k.tunnels {
		table := t.node.Transit.Table
		byTable[table] = kernel.Rule{Input: "lo", Mark: t.node.WireGuardMarks(), Mask: ^tagMask, To: widen(byTable[table].To, t.Peer.Loopback), Table: table}
	}
	var rules []kernel.Rule
	for _, r := range byTable {
		rules = append(rules, r)
	}
	return kernel.SetRules(k.nl, rulePreference, rules, changed)
}

// widen returns the longest prefix that holds both p, which may be zero, and a.
func widen(p netip.Prefix, a netip.Addr) netip.Prefix {
	if !p.IsValid() {
		return netip.PrefixFrom(a, a.BitLen())
	}
	for !p.Contains(a) {
		p = netip.PrefixFrom(p.Addr(), p.Bits()-1).Masked()
	}
	return p
}

// filter makes the table match the lanes. The module's sockets hear VRFs only if all
// unbound ones do, which the guard makes safe.
func (k *Keeper) filter(changed func(string)) error {
	if k.isAhead {
		changed, k.isAhead = unsaid, false // that is nobody else's doing
	}
	hearVRFs := func(on int) error {
		differed, err := kernel.Sysctl("ipv4/udp_l3mdev_accept", func(int) int { return on })
		if differed {
			changed("net.ipv4.udp_l3mdev_accept")
		}
		return err
	}
	table, needsVRFs := k.table()
	return k.host.Do(func() error {
		if len(k.tunnels) > 0 {
			return errors.Join(table.Apply(changed), hearVRFs(needsVRFs))
		}
		// Without our table, the setting is the provider's own.
		var unset error
		err := table.Remove(func(what string) { changed(what); unset = hearVRFs(0) })
		return errors.Join(unset, err)
	})
}

func (k *Keeper) table() (table nft.Table, needsVRFs int) {
	ports := &nft.Set{Name: "ports", Key: []nft.Field{nft.DestinationPort}}
	callers := &nft.Set{Name: "callers", Key: []nft.Field{nft.Input, nft.IPv4.Source, nft.DestinationPort}}
	sources := &nft.Set{Name: "sources", Key: []nft.Field{nft.Input, nft.SourcePort}, Value: []nft.Field{nft.IPv4.Source}}
	for _, t := range k.tunnels {
		for _, l := range t.lanes {
			ports.Add(l.port)
			callers.Add(t.node.Transit.Device, t.Peer.Loopback, l.port)
			sources.Add(t.node.Transit.Device, l.port, t.node.Loopback)
			if l.inKernel {
				needsVRFs = 1
			}
		}
	}

	const beforeTracking, beforeGuard = -310, -10
	udp := nft.Protocol.Is(unix.IPPROTO_UDP)
	isMarked := nft.Mark.HasAny(nft.Number(markedBit)...)
	return nft.Table{Name: tableName, Sets: []*nft.Set{ports, callers, sources}, Chains: []nft.Chain{
		{Name: "input", Hook: nftables.ChainHookInput, Priority: beforeGuard, Rules: []nft.Rule{
			nft.NewRule("the far edge, in the lane's own VRF", nft.IPv4.Test(), udp, callers.Has(), nft.Mark.Set(layout.InboundMark), nft.Accept),
			nft.NewRule("nobody else", udp, ports.Has(), nft.Drop),
		}},
		// A packet passes this with its VRF as its output, and then again with its link.
		{Name: "output", Hook: nftables.ChainHookOutput, Priority: beforeTracking, Rules: []nft.Rule{
			nft.NewRule("from the loopback, with its tag", isMarked, nft.IPv4.Test(), udp, setSource(sources), clearDSCP, markTag, nft.Accept),
			nft.NewRule("never by another table", isMarked, udp, ports.Has(nft.SourcePort), nft.Drop),
		}},
	}}, needsVRFs
}

// Offsets in the IP header (RFC 791 §3.1).
const ipChecksum, ipSource = 10, 12

// setSource passes a packet whose output device and source port are in the map. WireGuard
// has taken the address of a virtual link, which no hop knows the tunnel by.
func setSource(sources *nft.Set) nft.Steps {
	return nft.Do(
		&expr.Meta{Key: expr.MetaKeyOIFNAME, Register: unix.NFT_REG32_00},
		&expr.Payload{DestRegister: unix.NFT_REG32_04, Base: expr.PayloadBaseTransportHeader, Len: 2},
		&expr.Lookup{SourceRegister: 1, SetName: sources.Name, DestRegister: 1, IsDestRegSet: true},
		&expr.Payload{
			OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: ipSource, Len: 4,
			CsumType: expr.CsumTypeInet, CsumOffset: ipChecksum, CsumFlags: unix.NFT_PAYLOAD_L4CSUM_PSEUDOHDR,
		})
}

// clearDSCP gives the default's tag, in place of the AF41 that handshakes have.
var clearDSCP = nft.Do(
	&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2},
	&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 2, Mask: []byte{0xff, 0x03}, Xor: []byte{0, 0}},
	&expr.Payload{
		OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2,
		CsumType: expr.CsumTypeInet, CsumOffset: ipChecksum,
	})

// markTag leaves any other tag for the first segment to write, as an SA does.
var markTag = nft.Do(
	&expr.Meta{Key: expr.MetaKeyMARK, Register: 1},
	&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: nft.Number(tagMask), Xor: nft.Number(layout.TagMarks)},
	&expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1})

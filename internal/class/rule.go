package class

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/vns-router/vns/vpn"
)

const protocolUDP, protocolESP = 17, 50

// WireGuardPorts are those that WireGuard's tunnels use, by which a hop knows them from a
// VPN's other UDP.
var WireGuardPorts = vpn.PortRange{First: 10000, Last: 29999}

// A Rule gives the packets that it matches to the first of its inner rules that takes
// them, or else to its class. Without a Match, it takes only what those take.
type Rule struct {
	Match *vpn.Match
	Path  string
	Tag   uint8
	Rules []Rule
}

// Rules returns those by which a hop picks among t's classes. The added ones come first.
func Rules(v *vpn.VPN, l *vpn.VirtualLink, t *Tree) (rules []Rule) {
	for c := range t.All {
		switch a := c.Added; {
		case a == nil:
		case v.Encryption != vpn.Unencrypted && a.Tag != 0:
			rules = append(rules, Rule{Match: tagged(v, a.Tag, a.From, a.To), Path: c.Path})
		case a.Match != nil:
			rules = append(rules, Rule{Match: a.Match, Path: c.Path})
		}
	}
	if v.Encryption == vpn.Unencrypted {
		if rules = append(narrowFirst(rules), declared(v.Classes, "")...); rules == nil {
			return nil
		}
		// What the link's ends say to each other stays in the default class.
		return append([]Rule{{Match: &vpn.Match{Sources: []netip.Prefix{l.Addresses[0].Masked()}}}}, rules...)
	}
	for _, r := range flat(declared(v.Classes, "")) {
		rules = append(rules, Rule{Match: tagged(v, r.Tag, netip.Addr{}, netip.Addr{}), Path: r.Path})
	}
	return rules
}

// TunnelRules returns those by which an edge tags what it sends to the edge with a loopback.
func TunnelRules(v *vpn.VPN, added []Added, to netip.Addr) (rules []Rule) {
	for _, a := range added {
		if a.tagsFor(to) && len(a.Links) > 0 {
			rules = append(rules, Rule{Match: a.Match, Path: a.Path(), Tag: a.Tag})
		}
	}
	return append(narrowFirst(rules), declared(v.Classes, "")...)
}

// Tags returns a bit for each tag that those can give. It counts a reservation that is between
// two routes too, which would otherwise lose its keys just as it finds the new one.
func Tags(v *vpn.VPN, added []Added, to netip.Addr) (tags uint64) {
	for _, a := range added {
		if a.tagsFor(to) {
			tags |= 1 << a.Tag
		}
	}
	for _, r := range flat(declared(v.Classes, "")) {
		if r.Match != nil {
			tags |= 1 << r.Tag
		}
	}
	return tags
}

func (a Added) tagsFor(to netip.Addr) bool {
	return a.Match != nil && a.Tag != 0 && (a.To == to || !a.To.IsValid())
}

func tagged(v *vpn.VPN, tag uint8, from, to netip.Addr) *vpn.Match {
	only := func(a netip.Addr) []netip.Prefix {
		if !a.IsValid() {
			return nil
		}
		return []netip.Prefix{netip.PrefixFrom(a, a.BitLen())}
	}
	m := &vpn.Match{Protocols: []uint8{protocolESP}, DSCPs: []uint8{tag}, Sources: only(from), Destinations: only(to)}
	if v.Encryption == vpn.WireGuard {
		m.Protocols, m.DestinationPorts = []uint8{protocolUDP}, []vpn.PortRange{WireGuardPorts}
	}
	return m
}

func declared(classes []vpn.Class, parent string) (rules []Rule) {
	for _, c := range classes {
		path := join(parent, c.Name)
		rules = append(rules, Rule{c.Match, path, c.Tag, declared(c.Classes, path)})
	}
	return rules
}

func flat(rules []Rule) (all []Rule) {
	for _, r := range rules {
		all = append(append(all, r), flat(r.Rules)...)
	}
	return all
}

// narrowFirst keeps an added class's match from hiding those of the classes in it, or any
// that it covers. Otherwise the oldest comes first.
func narrowFirst(rules []Rule) []Rule {
	covered := make(map[string]int, len(rules))
	for _, r := range rules {
		for _, other := range rules {
			if other.Match.Covers(*r.Match) {
				covered[r.Path]++
			}
		}
	}
	slices.SortStableFunc(rules, func(a, b Rule) int {
		return cmp.Or(strings.Count(b.Path, "/")-strings.Count(a.Path, "/"), covered[b.Path]-covered[a.Path])
	})
	return rules
}

// SameMatch takes nil too.
func SameMatch(a, b *vpn.Match) bool {
	return a == b || a != nil && b != nil && slices.Equal(a.DestinationPorts, b.DestinationPorts) && slices.Equal(a.SourcePorts, b.SourcePorts) && slices.Equal(a.Ports, b.Ports) &&
		slices.Equal(a.Sources, b.Sources) && slices.Equal(a.Destinations, b.Destinations) && slices.Equal(a.Protocols, b.Protocols) && slices.Equal(a.DSCPs, b.DSCPs)
}

package vpn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

// MaxMatchValues is how many one key of a match can have.
const MaxMatchValues = 64

// A Match picks packets. One must fit each list that isn't empty, in any of its
// items. So the zero Match picks all, of both families. In IPv6, ICMP stands for ICMPv6 too.
type Match struct {
	Protocols        []uint8
	Ports            []PortRange // at either end
	SourcePorts      []PortRange
	DestinationPorts []PortRange
	Sources          []netip.Prefix
	Destinations     []netip.Prefix
	DSCPs            []uint8
}

// A PortRange includes both its ends.
type PortRange struct{ First, Last uint16 }

func (r PortRange) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprint(r.First, "-", r.Last)
}

var (
	matchKeys = source.Keys{Of: "a match", Known: []string{"protocol", "port", "source_port", "destination_port", "source", "destination", "dscp"}}

	protocols = map[string]uint8{"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "dccp": 33, "rsvp": 46, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58, "ospf": 89, "sctp": 132, "udplite": 136}
	withPorts = []uint8{6, 17, 33, 132, 136}

	// RFC 2474 §4.2.2, RFC 2597 §6, RFC 3246 §2.7 and RFC 8622 §6.
	codepoints = map[string]uint8{
		"cs0": 0, "cs1": 8, "cs2": 16, "cs3": 24, "cs4": 32, "cs5": 40, "cs6": 48, "cs7": 56, "ef": 46, "le": 1,
		"af11": 10, "af12": 12, "af13": 14, "af21": 18, "af22": 20, "af23": 22, "af31": 26, "af32": 28, "af33": 30, "af41": 34, "af42": 36, "af43": 38,
	}
)

// Carriers returns the protocols that a packet must have one of, if any.
func (m Match) Carriers() []uint8 {
	if m.Protocols == nil && m.HasPorts() {
		return slices.Clone(withPorts)
	}
	return m.Protocols
}

// HasPorts reports whether m looks at them.
func (m Match) HasPorts() bool { return len(m.Ports)+len(m.SourcePorts)+len(m.DestinationPorts) > 0 }

// Covers reports whether m is sure to pick every packet that other does.
func (m Match) Covers(other Match) bool {
	ports := func(a, b PortRange) bool { return a.First <= b.First && b.Last <= a.Last }
	hosts := func(a, b netip.Prefix) bool { return a.Bits() <= b.Bits() && a.Contains(b.Addr()) }
	same := func(a, b uint8) bool { return a == b }
	carries := func(a, b uint8) bool { return a == b || a == protocols["icmp"] && b == protocols["icmpv6"] }
	return covers(m.DestinationPorts, other.DestinationPorts, ports) && covers(m.SourcePorts, other.SourcePorts, ports) &&
		(covers(m.Ports, other.Ports, ports) || covers(m.Ports, other.SourcePorts, ports) || covers(m.Ports, other.DestinationPorts, ports)) &&
		covers(m.Sources, other.Sources, hosts) && covers(m.Destinations, other.Destinations, hosts) &&
		covers(m.DSCPs, other.DSCPs, same) && covers(m.Carriers(), other.Carriers(), carries)
}

func covers[T any](outer, inner []T, holds func(a, b T) bool) bool {
	return len(outer) == 0 || len(inner) > 0 && !slices.ContainsFunc(inner, func(b T) bool {
		return !slices.ContainsFunc(outer, func(a T) bool { return holds(a, b) })
	})
}

// Values counts the items of all lists.
func (m Match) Values() int {
	return len(m.Protocols) + len(m.Ports) + len(m.SourcePorts) + len(m.DestinationPorts) + len(m.Sources) + len(m.Destinations) + len(m.DSCPs)
}

// String writes m as [Match.UnmarshalText] reads it: protocol=tcp,port=80,443.
func (m Match) String() string {
	var named []string
	for _, number := range m.Protocols {
		named = append(named, fmt.Sprint(number))
		for name, n := range protocols {
			if n == number {
				named[len(named)-1] = name
			}
		}
	}
	var parts []string
	for i, list := range []any{named, m.Ports, m.SourcePorts, m.DestinationPorts, m.Sources, m.Destinations, m.DSCPs} {
		if values := strings.Fields(strings.Trim(fmt.Sprint(list), "[]")); len(values) > 0 {
			parts = append(parts, matchKeys.Known[i]+"="+strings.Join(values, ","))
		}
	}
	return cmp.Or(strings.Join(parts, ","), "all")
}

// MarshalText implements [encoding.TextMarshaler].
func (m Match) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads the network file's keys as KEY=VALUE, with commas between
// them and between the values of one key, or else the word "all".
func (m *Match) UnmarshalText(text []byte) error {
	if *m = (Match{}); strings.EqualFold(strings.TrimSpace(string(text)), "all") {
		return nil
	}
	var key string
	for value := range strings.SplitSeq(string(text), ",") {
		if k, v, ok := strings.Cut(value, "="); ok {
			key, value = strings.ToLower(strings.TrimSpace(k)), v
		} else if key == "" {
			return fmt.Errorf("the match %s has no key; write it like protocol=udp,port=5004", source.Quote(value))
		}
		if !slices.Contains(matchKeys.Known, key) {
			return fmt.Errorf("a match has no key %s; use %s", source.Quote(key), strings.Join(matchKeys.Known, ", "))
		}
		if err := m.add(key, strings.TrimSpace(value)); err != nil {
			return fmt.Errorf("%s %s %w", key, source.Quote(value), err)
		}
	}
	return m.check()
}

// add's error completes a sentence that starts with the key and the text.
func (m *Match) add(key, text string) error {
	switch key {
	case "protocol":
		return addValue(&m.Protocols, text, parseProtocol)
	case "port":
		return addValue(&m.Ports, text, parsePorts)
	case "source_port":
		return addValue(&m.SourcePorts, text, parsePorts)
	case "destination_port":
		return addValue(&m.DestinationPorts, text, parsePorts)
	case "source":
		return addValue(&m.Sources, text, parseHosts)
	case "destination":
		return addValue(&m.Destinations, text, parseHosts)
	default:
		return addValue(&m.DSCPs, text, parseDSCP)
	}
}

func addValue[T comparable](list *[]T, text string, parse func(string) (T, error)) error {
	value, err := parse(strings.ToLower(text))
	if err != nil || slices.Contains(*list, value) {
		return err
	} else if len(*list) == MaxMatchValues {
		return fmt.Errorf("is one too many; a key takes %d values, so write ranges or shorter prefixes", MaxMatchValues)
	}
	*list = append(*list, value)
	return nil
}

func (m Match) check() error {
	if m.HasPorts() && slices.ContainsFunc(m.Protocols, func(p uint8) bool { return !slices.Contains(withPorts, p) }) {
		return errors.New("this match has a port, and a protocol that has none; ports go with tcp, udp, sctp, dccp and udplite")
	}
	if len(m.Sources) > 0 && len(m.Destinations) > 0 && !slices.ContainsFunc(m.Sources, func(from netip.Prefix) bool {
		return slices.ContainsFunc(m.Destinations, func(to netip.Prefix) bool { return from.Addr().Is4() == to.Addr().Is4() })
	}) {
		return errors.New("this match has sources of one IP version and destinations of the other, so no packet could match; give both an IPv4 or an IPv6 prefix")
	}
	return nil
}

func parseProtocol(text string) (uint8, error) {
	if n, ok := parseNamed(text, protocols, 8); ok {
		return n, nil
	}
	return 0, fmt.Errorf("is unknown; write a number up to 255, or one of %s", strings.Join(slices.Sorted(maps.Keys(protocols)), ", "))
}

func parseDSCP(text string) (uint8, error) {
	if n, ok := parseNamed(text, codepoints, 6); ok {
		return n, nil
	}
	return 0, errors.New("is unknown; write a number from 0 to 63, or a name such as ef, af41 or cs3")
}

func parseNamed(text string, names map[string]uint8, bits int) (uint8, bool) {
	if n, ok := names[text]; ok {
		return n, true
	}
	base := 10
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		text, base = digits, 16
	}
	n, err := strconv.ParseUint(text, base, bits)
	return uint8(n), err == nil
}

func parsePorts(text string) (PortRange, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, err1 := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, err2 := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if err1 != nil || err2 != nil || first == 0 || last < first {
		return PortRange{}, errors.New("is no port; write a number from 1 to 65535, or a rising range such as 5000-5010")
	}
	return PortRange{uint16(first), uint16(last)}, nil
}

func parseHosts(text string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(text)
	if a, aerr := netip.ParseAddr(text); aerr == nil && a.Zone() == "" {
		p, err = hostPrefix(a), nil
	}
	switch {
	case err != nil:
		return p, errors.New("is not an address or prefix; write it like 10.1.1.7, 10.1.1.0/24 or 2001:db8::/32")
	case p.Addr().Is4In6():
		return p, fmt.Errorf("is IPv4 written as IPv6, which no packet has; write it like %v", p.Addr().Unmap())
	case p != p.Masked():
		return p, fmt.Errorf("has host bits set; write %v, or %v for the one host", p.Masked(), p.Addr())
	}
	return p, nil
}

func readMatch(v source.Value) *Match {
	m, f := new(Match), v.Fields(&matchKeys)
	for i, example := range []string{"udp", "5004", "5004", "5004", "10.1.1.0/24", "10.1.1.0/24", "ef"} {
		key := matchKeys.Known[i]
		items, n := f.Get(key).Several()
		if n == 0 && f.Get(key).Given() {
			f.Get(key).Errorf("%s lists nothing, so no packet could match; give it a value, such as %s", key, example)
		}
		for item := range items {
			if text, ok := item.Text(example); ok {
				if err := m.add(key, text); err != nil {
					item.Errorf("%s %s %v", key, item, err)
				}
			}
		}
	}
	if err := m.check(); err != nil {
		v.Errorf("%v", err)
	}
	return m
}

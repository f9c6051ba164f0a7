package vpn

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

// martians are where no unicast host can be (RFC 1812 §5.3.7, RFC 4291 §2.4).
var martians = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("240.0.0.0/4"),
	netip.MustParsePrefix("::/80"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

// checkUnicast reports whether p, which was read from v, is clear of martians.
func checkUnicast(v source.Value, p netip.Prefix) bool {
	i := slices.IndexFunc(martians, p.Overlaps)
	if i >= 0 && p.Addr().Is4() {
		v.Errorf("%s overlaps %v, where no host can be; use unicast addresses, such as those of 10.0.0.0/8", v, martians[i])
	} else if i >= 0 {
		v.Errorf("%s overlaps %v, which is not routed; use global or unique local addresses, such as those of fd00::/8", v, martians[i])
	}
	return i < 0
}

// readAddress reads a unicast address. Like the other readers here, it returns
// the zero value for one that is refused or not given.
func readAddress(v source.Value) netip.Addr {
	text, ok := v.Text("192.0.2.1")
	if !ok {
		return netip.Addr{}
	}
	a, err := netip.ParseAddr(text)
	switch p, perr := netip.ParsePrefix(text); {
	case perr == nil:
		v.Errorf("%s takes no prefix length here; write %v", v, p.Addr())
	case strings.Contains(text, ":") && (err != nil || a.Zone() != ""):
		v.Errorf("%s is not an IPv6 address; write it like 2001:db8::1", v)
	case err != nil:
		v.Errorf("%s is not an IPv4 address; write four numbers from 0 to 255 with no leading zeros, such as 192.0.2.1", v)
	case checkUnicast(v, hostPrefix(a)):
		return a
	}
	return netip.Addr{}
}

func readPrefix(v source.Value, example string) netip.Prefix {
	text, ok := v.Text(example)
	if !ok {
		return netip.Prefix{}
	}
	p, err := netip.ParsePrefix(text)
	switch a, _ := netip.ParseAddr(text); {
	case a.Is4():
		v.Errorf("%s needs a prefix length, as in %v/24", v, a)
	case a.Is6():
		v.Errorf("%s needs a prefix length, as in %v/64", v, a.WithZone(""))
	case err != nil && strings.Contains(text, ":"):
		v.Errorf("%s is not an IPv6 address with a prefix length; write it like 2001:db8:1::1/64", v)
	case err != nil:
		v.Errorf("%s is not an IPv4 address with a prefix length; write it like %s, with no leading zeros", v, example)
	}
	return p
}

// readNetwork reads a prefix that has no host bits.
func readNetwork(v source.Value) netip.Prefix {
	p := readPrefix(v, "10.8.0.0/16")
	if p != p.Masked() {
		v.Errorf("%s has host bits set; write %v", v, p.Masked())
		return netip.Prefix{}
	}
	return p
}

// isRoutable is checkUnicast for a prefix that may be a summary. One such as 0.0.0.0/1
// covers martians by the way, and is no mistake.
func isRoutable(v source.Value, p netip.Prefix) bool {
	return p.IsValid() && (p.Bits() < 4 || checkUnicast(v, p))
}

// readPortAddress reads a host's address with the length of its subnet.
func readPortAddress(v source.Value) netip.Prefix {
	switch p := readPrefix(v, "10.1.1.1/24"); {
	case !p.IsValid() || !checkUnicast(v, p):
	case p.IsSingleIP():
		v.Errorf("%s leaves no address for the other end; use /%d or a shorter prefix", v, p.Bits()-1)
	case !isHost(p.Addr(), p):
		v.Errorf("%s is its subnet's network or broadcast address; use a host's, such as %v/%d", v, p.Masked().Addr().Next(), p.Bits())
	default:
		return p
	}
	return netip.Prefix{}
}

// isHost reports whether a host in the subnet can have address a, which lies
// in it. Both addresses of a /31 will do (RFC 3021), or of a /127 (RFC 6164).
func isHost(a netip.Addr, subnet netip.Prefix) bool {
	return subnet.Bits() == a.BitLen()-1 || subnet.Contains(a.Prev()) && (a.Is6() || subnet.Contains(a.Next()))
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// everything returns the default route of a's family.
func everything(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, 0).Masked() }

// size returns the number of addresses in a prefix. Like those below, it is for one with
// at most 32 host bits.
func size(p netip.Prefix) int { return 1 << (p.Addr().BitLen() - p.Bits()) }

// nth returns the address at an offset in a masked prefix.
func nth(p netip.Prefix, offset int) netip.Addr {
	a := p.Addr().As16()
	binary.BigEndian.PutUint32(a[12:], binary.BigEndian.Uint32(a[12:])+uint32(offset))
	return netip.AddrFrom16(a).Unmap()
}

// offsetIn is the inverse of nth. It returns -1 if a is not in p.
func offsetIn(p netip.Prefix, a netip.Addr) int {
	if !p.Contains(a) {
		return -1
	}
	base, b := p.Addr().As16(), a.As16()
	return int(binary.BigEndian.Uint32(b[12:]) - binary.BigEndian.Uint32(base[12:]))
}

// enclosing returns the longest of the subnets that contains all of p, or the
// zero Prefix.
func enclosing[V any](subnets map[netip.Prefix]V, p netip.Prefix) netip.Prefix {
	for bits := p.Bits(); bits >= 0; bits-- {
		subnet := netip.PrefixFrom(p.Addr(), bits).Masked()
		if _, ok := subnets[subnet]; ok {
			return subnet
		}
	}
	return netip.Prefix{}
}

// A claim is a masked prefix that a link, or a part of a VPN, says is its own.
type claim struct {
	prefix netip.Prefix
	owner  string
	at     source.Value
}

// overlaps calls report for claims that overlap one of another owner, with the
// later of the two first.
func overlaps(claims []claim, report func(later, earlier claim)) {
	order := make([]int, len(claims))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int {
		p, q := claims[i].prefix, claims[j].prefix
		return cmp.Or(p.Addr().Compare(q.Addr()), p.Bits()-q.Bits(), i-j)
	})
	// Prefixes either nest or are apart, so those around the current one form a short stack.
	var around []int
	for _, i := range order {
		around = slices.DeleteFunc(around, func(j int) bool { return !claims[j].prefix.Overlaps(claims[i].prefix) })
		for _, j := range around {
			if claims[j].owner != claims[i].owner {
				report(claims[max(i, j)], claims[min(i, j)])
			}
		}
		if len(around) == 0 || claims[around[len(around)-1]].prefix != claims[i].prefix {
			around = append(around, i)
		}
	}
}

package vpn

import (
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
)

const maxListed = 64 // prefixes under one key

// readPrefixes reads networks, of which a lone address is one too. It returns them
// in order, less any that lie in another. If one is refused, it returns nil.
func (c *compiler) readPrefixes(v source.Value, check func(source.Value, netip.Prefix)) (all []netip.Prefix) {
	complaints := c.file.Complaints()
	items, n := v.Several()
	switch {
	case n == 0 && v.Given():
		v.Errorf("%s lists nothing; give it a prefix, such as 10.1.1.0/24", v.Label())
	case n > maxListed:
		v.Errorf("%s lists %d prefixes, but the most is %d; write shorter ones", v.Label(), n, maxListed)
		return nil
	case !c.totals.prefixes.spend(max(n, 0), v):
		return nil
	}
	for item := range items {
		text, _ := item.Text("10.1.1.0/24")
		a, err := netip.ParseAddr(text)
		p := hostPrefix(a)
		if err != nil || a.Zone() != "" {
			p = readNetwork(item)
		}
		if isRoutable(item, p) {
			if all = append(all, p); check != nil {
				check(item, p)
			}
		}
	}
	if c.file.Complaints() > complaints || len(all) < n {
		return nil
	}
	slices.SortFunc(all, netip.Prefix.Compare)
	outer := all[:min(1, len(all))]
	for _, p := range all {
		if !outer[len(outer)-1].Overlaps(p) {
			outer = append(outer, p)
		}
	}
	return outer
}

// shared returns a prefix of one family that two results of readPrefixes have in
// common, or the zero Prefix.
func shared(a, b []netip.Prefix, is6 bool) netip.Prefix {
	for len(a) > 0 && len(b) > 0 {
		if a[0].Compare(b[0]) > 0 {
			a, b = b, a
		}
		if a[0].Overlaps(b[0]) && a[0].Addr().Is6() == is6 {
			return b[0]
		}
		a = a[1:]
	}
	return netip.Prefix{}
}

// hasFamily reports whether one of the prefixes has a's.
func hasFamily(prefixes []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(prefixes, everything(a).Overlaps)
}

func family(a netip.Addr) string {
	if a.Is6() {
		return "IPv6"
	}
	return "IPv4"
}

// readOneOfEach reads an IPv4 value, an IPv6 one or both, and returns them in that
// order. If one is refused, it returns nil.
func readOneOfEach[T any](v source.Value, example string, read func(source.Value) (T, netip.Addr)) (all []T) {
	items, n := v.Several()
	if n == 0 && v.Given() {
		v.Errorf("%s lists nothing; give it a value, such as %s", v.Label(), example)
	}
	seen := make(map[bool]bool)
	for item := range items {
		switch value, a := read(item); {
		case !a.IsValid():
		case seen[a.Is6()]:
			item.Errorf("%s takes only one %s value; remove this one", v.Label(), family(a))
		case a.Is6():
			all, seen[true] = append(all, value), true
		default:
			all, seen[false] = slices.Insert(all, 0, value), true
		}
	}
	if len(all) < n {
		return nil
	}
	return all
}

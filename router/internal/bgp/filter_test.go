package bgp

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/layout"
)

func TestFilter(t *testing.T) {
	v := &compile(t, file, "ipsec", "none").VPNs[0]
	filters, loopback := filtersOf(v), v.Nodes[0].Loopback
	for _, c := range []struct {
		site, prefix string
		by           path
		want         verdict
	}{
		{"hq", "10.8.0.0/24", path{65001}, accepted},
		{"hq", "0.0.0.0/1", nil, accepted},
		{"hq", "::/0", nil, inTheFile},
		{"hq", "10.6.0.0/16", nil, accepted},
		{"hq", "64:ff9b::/96", nil, accepted},
		{"hq", "10.6.0.0/30", nil, inTheFile},
		{"hq", "10.6.0.2/32", nil, inTheFile},
		{"hq", "2001:db8:6::/65", nil, inTheFile},
		{"hq", "10.5.0.4/30", nil, needless},
		{"hq", "10.9.0.0/24", path{65001, 64512}, needless},
		{"hq", "10.9.0.0/24", slices.Repeat(path{1}, longestPath+1), tooLong},
		{"hq", "224.0.0.0/24", nil, notUnicast},
		{"hq", "127.0.0.1/32", nil, notUnicast},
		{"hq", "fe80::/64", nil, notUnicast},
		{"hq", "::ffff:10.8.0.0/112", nil, notUnicast},
		{"hq", loopback.String() + "/32", nil, ofTransit},
		{"hq", layout.Loopback6(loopback).String() + "/128", nil, ofTransit},
		{"hq", v.Links[1].Addresses[0].Masked().String(), nil, ofTransit},
		{"spare", "10.8.0.0/16", nil, accepted},
		{"spare", "10.8.0.0/15", nil, notAllowed},
		{"spare", "2001:db8:8::/48", nil, notAllowed},
	} {
		if got := filters[c.site].judge(prefix(c.prefix), c.by); got != c.want {
			t.Errorf("%s from %s: got %q, want %q", c.prefix, c.site, got, c.want)
		}
	}
	if v.Internet = nil; filtersOf(v)["hq"].judge(prefix("::/0"), nil) != accepted {
		t.Error("a default is refused where the file has none")
	}
	if got := filtersOf(&compile(t, file).VPNs[0])["hq"].judge(netip.PrefixFrom(loopback, 32), nil); got != accepted {
		t.Errorf("with encryption, a transit address %s", got)
	}
}

// hosts announces n addresses in a row.
func hosts(first string, n int) (updates []update) {
	for a := address(first); len(updates) < n; a = a.Next() {
		updates = append(updates, update{netip.PrefixFrom(a, a.BitLen()), path{65001}, 1})
	}
	return updates
}

func TestLimitsEndTheSessionThatPassesThem(t *testing.T) {
	four, six := address("10.5.0.2"), address("2001:db8:5::2")
	f := filtersOf(&compile(t, file).VPNs[0])["hq"]
	r := newRIB(f, table{prefix("10.7.0.0/24"): nil}, func() {})
	step := func(from netip.Addr, updates []update, excess string, left int) {
		t.Helper()
		if got := r.take(from, updates); !strings.Contains(got, excess) || (got == "") != (excess == "") || len(r.table()) != left {
			t.Fatalf("got %q and %d routes, want %q and %d", got, len(r.table()), excess, left)
		}
	}
	step(four, hosts("10.8.0.0", 4), "", 5)
	step(four, hosts("10.8.0.0", 5), "", 5) // in place of the stale one
	step(six, hosts("2001:db8:8::", 1), "the 5 prefixes", 5)
	step(six, hosts("ff00::", f.room-5), "", 5)
	step(six, []update{{prefix("ff00::/128"), nil, 2}}, "refused ones included", 5)
	if len(r.routes) != 5 {
		t.Errorf("%d routes are still held", len(r.routes))
	}
}

//go:build kernel

package vrf

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

var ports = []string{"eth0", "eth1", "eth2", "eth3", "eth4"}

// variants are compiled apart, so they reuse each other's numbers for other things.
func variants(t *testing.T) map[string]*vpn.Plan {
	const hq, link = "addresses: [10.1.1.1/24]", "{between: [west, east], bandwidth: 1Mbit}"
	edits := map[string][]string{
		"edge":        nil,
		"no VPNs":     noVPNs,
		"unencrypted": unencrypted,
		"other id":    {"id: 10", "id: 65535"},
		"other path":  {"1Mbit}", "1Mbit, via: [core]}"},
		"delayed":     {"1Mbit}", "1Mbit, delay: 5ms, protect: true}"},
		"split":       {"1Mbit}", "15Mbit, split: true}"},
		"crossing":    {link, "{between: [core, east], bandwidth: 1Mbit, via: [west]}", "at: west", "at: core"},
		"core node":   {link, link + ", {between: [west, core], bandwidth: 1Mbit}", "at: west", "at: core"},
		"two edges": {
			"id: 10", "id: 10\n    nodes: {annex: {router: west}}", link, link + ", {between: [west, annex], bandwidth: 1Mbit}",
			"", "      lab: {at: annex, port: eth3, addresses: [10.3.1.1/24]}",
		},
		"site in another VPN": {"port: eth2", "port: eth3", "", "  globex: {id: 11, sites: {a: {at: west, port: eth2, " + hq + "}}}"},
		"site renumbered":     {hq, "addresses: [10.1.1.2/24, 10.1.1.1/25, 10.4.0.1/24], routes: {0.0.0.0/0: 10.1.1.254}"},
		"site routes": {
			hq, hq + ", routes: {10.8.0.0/16: 10.1.1.254}",
			"[10.2.1.1/24]", "[10.2.1.1/24], routes: {0.0.0.0/0: 10.2.1.254}",
		},
		"IPv6 and a VLAN": {hq, `vlan: 7, addresses: [10.1.1.1/24, "fd00:1::1/64"], routes: {"fd00:8::/48": "fd00:1::2"}`, "198.51.100.1/29, 198.51.100.2/29", `"fd00::1/64", "fd00::2/64"`},
		"members, unencrypted IPv6": append([]string{
			hq, `addresses: [10.1.1.1/24, "fd00:1::1/48"], members: [10.1.1.0/25, "fd00:1::/80", 10.8.1.0/24], routes: {10.8.0.0/16: 10.1.1.254}`,
		}, unencrypted...),
		"doors": {
			hq, `addresses: [10.1.1.1/24, "fd00:1::1/64"]`, "", "    imports: {globex: 10.9.0.0/24}",
			"", `    internet: {at: west, port: eth3, addresses: [203.0.113.2/24, "2001:db8::2/64"], gateway: [203.0.113.1, "2001:db8::1"], forwards: [{port: 80, to: 10.2.1.2}]}`,
			"", "  globex: {id: 11, sites: {a: {at: west, port: eth4, addresses: 10.9.0.1/24}}, imports: {acme: 10.1.1.0/24}}",
		},
		"small MTU": {"10Mbit", "10Mbit, mtu: 1000"},
		"renumbered, jumbo": {
			"198.51.100.1/29, 198.51.100.2/29]", "198.51.100.3/29, 198.51.100.1/29], mtu: 9000",
			"192.0.2.1", "198.51.100.3", "id: 10", "id: 10\n    transit: 172.16.0.0/16",
		},
		"ports swapped": {"west:eth0", "west:eth2", "port: eth2", "port: eth0", "10Mbit", "10Mbit, mtu: 1400"},
	}
	plans := map[string]*vpn.Plan{"taken out": {Router: "west"}}
	for name, e := range edits {
		plans[name] = plan(t, e...)
	}
	return plans
}

func TestAnyPlanToAnyEqualsAFreshStart(t *testing.T) {
	t.Parallel()
	plans, fresh := variants(t), make(map[string][]string)
	names := slices.Sorted(maps.Keys(plans))
	for _, name := range names {
		r := newRouter(t, ports...)
		r.apply(plans[name])
		fresh[name] = r.state()
	}

	r, last := newRouter(t, ports...), "nothing"
	step := func(name string) {
		if err := r.try(plans[name]); err != nil {
			t.Fatalf("from %s to %s: %v", last, name, err)
		}
		// A port that a link has left stays up, since others may be using it.
		var idle []string
		for _, port := range ports {
			if !slices.Contains(layout.Of(plans[name]).Ports(), port) {
				idle = append(idle, "link set "+port+" down")
			}
		}
		if diff := cmp.Diff(fresh[name], r.state(idle...)); diff != "" {
			t.Errorf("from %s to %s (-fresh +got):\n%s", last, name, diff)
		}
		r.ChangesNothing(name+" again", func() { r.apply(plans[name]) })
		last = name
	}
	// These keep devices that a shuffle would mostly make anew.
	for _, name := range []string{"small MTU", "edge", "unencrypted", "core node", "other path"} {
		step(name)
	}
	const seed = 1
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	for _, name := range names {
		step(name)
	}
}

func TestDamageIsRepairedAndNamed(t *testing.T) {
	t.Parallel()
	r, p := newRouter(t, ports...), plan(t)
	r.apply(p)
	want, n := r.state(), layout.Of(p).Nodes[0]
	var named []string
	r.Changed = func(what string) { named = append(named, what) }
	for damage, name := range map[string]string{
		"nft flush chain inet vns input":                          "the rules of nftables table vns",
		"ip link del " + n.Transit.Device:                         "device " + n.Transit.Device,
		"ip link del " + n.Ends[0].Segment:                        "device " + n.Ends[0].Segment,
		"ip link set eth2 nomaster":                               "the VRF of eth2",
		"ip link set eth0 down mtu 1400":                          "the MTU of eth0",
		"ip address flush dev eth0":                               "the addresses of eth0",
		"ip route del 198.51.100.0/29":                            "route 198.51.100.0/29 in table 254",
		"ip route flush table " + fmt.Sprint(n.Access.Table):      "route 10.1.1.0/24",
		"ip route flush table " + fmt.Sprint(n.Transit.Table):     "route 0.0.0.0/0",
		"ip rule del pref 1001":                                   "routing rule 1001",
		"tc qdisc del dev " + n.Ends[0].Device + " clsact":        "the redirect of " + n.Ends[0].Device,
		"ip neighbour flush dev " + n.Ends[0].Device + " nud all": "the neighbour on " + n.Ends[0].Device,
	} {
		r.Run(damage)
		named = nil
		r.apply(p)
		wantText(t, strings.Join(named, "\n"), name)
		if diff := cmp.Diff(want, r.state()); diff != "" {
			t.Errorf("%s (-before +repaired):\n%s", damage, diff)
		}
		named = nil
		if r.apply(p); named != nil {
			t.Errorf("after repairing %s, it still finds %q", damage, named)
		}
	}
}

func TestOthersThingsAreLeftAlone(t *testing.T) {
	t.Parallel()
	r := newRouter(t, ports...)
	r.apply(plan(t))
	r.Run("nft 'add table inet theirs; add chain inet theirs theirs'\n" + batch("ip",
		"link add theirs-vrf up type vrf table 77",
		"link add theirs up master theirs-vrf type dummy",
		"address add 10.1.1.1/24 dev theirs",
		"route add 10.9.0.0/16 via 10.1.1.9 table 77 metric 10",
		"rule add pref 500 iif theirs table 77",
		"address add 203.0.113.1/32 dev lo label lo:theirs",
		// The kernel makes this one depend on the link's own address.
		"address add 198.51.100.5/29 dev eth0 label eth0:theirs",
		"route add 203.0.113.128/25 dev eth1 realm 77"))
	theirs := func() []string {
		return r.Lines(batch("ip -4 -o", "address", "route show table all", "rule")+"ip -br link; nft list tables", regexp.MustCompile("secondary"))
	}
	want := slices.DeleteFunc(theirs(), func(line string) bool { return !strings.Contains(line, "theirs") && !strings.Contains(line, "realm") })

	for _, p := range []*vpn.Plan{
		plan(t, "198.51.100.1/29", "198.51.100.3/29", "198.51.100.8/31, 198.51.100.9/31", "198.51.100.20/31, 198.51.100.21/31"),
		plan(t, noVPNs...),
	} {
		r.apply(p)
		wantText(t, strings.Join(theirs(), "\n"), want...)
	}
}

func TestAnothersDeviceWithOurNameIsNotTakenOver(t *testing.T) {
	t.Parallel()
	r, p := newRouter(t, ports...), plan(t)
	name := layout.Of(p).Nodes[0].Access.Device
	r.Run("ip link add " + name + " type bridge")
	wantError(t, r.try(p), "making "+name+": file exists")
	if got := r.Run("ip link show master " + name); got != "" {
		t.Errorf("the bridge was given:\n%s", got)
	}
	r.apply(plan(t, noVPNs...))
	wantText(t, r.Run("ip link show "+name), "state DOWN", "group default")
}

//go:build kernel

package vrf

import (
	"net/netip"
	"regexp"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
)

func TestMissIsUnreachableDespiteADefaultRoute(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	site := r.plug("eth2", "address add 10.1.1.2/24 dev eth0", "route add default via 10.1.1.1")
	outside := r.plug("uplink", "address add 203.0.113.2/24 dev eth0", "address add 10.99.0.1/32 dev lo", "route add default via 203.0.113.1")
	r.Run(batch("ip", "link set uplink up", "address add 203.0.113.1/24 dev uplink", "route add default via 203.0.113.2",
		"route add ::/0 dev uplink"))
	leak, provider := kerneltest.NewFlow(site, outside, "10.99.0.1"), kerneltest.NewFlow(r.NS, outside, "10.99.0.1")

	for vrf, edits := range map[string][]string{"va": nil, "vt": unencrypted} {
		r.apply(plan(t, edits...))
		// The router's own addresses are as unknown as any.
		for _, to := range []string{"10.99.0.1", "192.0.2.1"} {
			kerneltest.Eventually(t, "the node to call "+to+" unreachable", func() bool {
				out, _ := site.Try("ping -n -c1 -W1 " + to)
				return regexp.MustCompile(`From 10.1.1.1 .*Unreachable`).MatchString(out)
			})
		}
		out, _ := r.Try("ip -6 route get 2001:db8::1 vrf $(ls /sys/class/net | grep " + vrf + "10)")
		wantText(t, out, "No route to host")
		leak.Send()
		provider.LosesNothing(func() {})
	}
	if leak.Received() != 0 {
		t.Error("a customer's packet took the provider's default route")
	}
}

func TestLearnedRoutes(t *testing.T) {
	r := newRouter(t, ports...)
	r.apply(plan(t, noVPNs...))
	r.Run(batch("ip", "route add 10.7.0.0/16 dev eth1 table 5 metric 30", "route add 10.7.0.0/16 dev eth1 table 5 metric 20"))
	route := func(table uint32, prefix, device string) Route {
		return Route{Table: table, Prefix: netip.MustParsePrefix(prefix), Device: device}
	}
	set := func(owned uint32, routes ...Route) {
		t.Helper()
		if err := r.SetRoutes(routes, func(table uint32) bool { return table == owned }); err != nil {
			t.Fatal(err)
		}
	}
	check := func(want ...string) {
		t.Helper()
		got := r.Lines("ip -4 route show table all root 10.0.0.0/8", regexp.MustCompile(`scope \w+|proto \d+`))
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}

	provider := route(unix.RT_TABLE_MAIN, "10.1.0.0/16", "eth0")
	provider.Gateway, provider.Source = netip.MustParseAddr("198.51.100.2"), netip.MustParseAddr("192.0.2.1")
	set(unix.RT_TABLE_MAIN, provider)
	routes := []Route{route(5, "10.5.0.0/16", "eth0"), route(5, "10.6.0.0/16", ""), route(5, "10.7.0.0/16", "eth0"), route(5, "10.8.0.0/16", "missing")}
	set(5, routes...)
	const kept, theirs = "10.1.0.0/16 via 198.51.100.2 dev eth0 src 192.0.2.1 metric 1073741824", "10.7.0.0/16 dev eth1 table 5 metric 30"
	check(kept, "10.5.0.0/16 dev eth0 table 5 metric 20", "10.7.0.0/16 dev eth0 table 5 metric 20", theirs, "unreachable 10.6.0.0/16 table 5 metric 20")
	r.ChangesNothing("the same routes", func() { set(5, routes...) })
	if got, err := r.Routes(); err != nil || !slices.Contains(got, provider) || !slices.Contains(got, routes[1]) {
		t.Errorf("Routes gave %v, %v", got, err)
	}

	set(5, route(5, "10.6.0.0/16", "eth1"))
	check(kept, "10.6.0.0/16 dev eth1 table 5 metric 20", theirs)
}

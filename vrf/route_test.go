//go:build kernel

package vrf

import (
	"regexp"
	"testing"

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

//go:build kernel

package vrf

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
)

func TestLoopInADesignedVPNEnds(t *testing.T) {
	r := newRouter(t, "eth0", "eth1", "eth3")
	site := r.plug("eth2", "address add 10.1.1.2/24 dev eth0", "route add default via 10.1.1.1")
	p := plan(t, vpns, `vpns:
  acme:
    encryption: none
    nodes: {second: {router: west}}
    sites:
      hq: {at: west, port: eth2, addresses: [10.1.1.1/24], bandwidth: 1Mbit}
      branch: {at: second, port: eth3, addresses: [10.2.1.1/24], bandwidth: 1Mbit}
`)
	r.apply(p)
	var routes []string
	for _, n := range layout.Of(p).Nodes {
		e := n.Ends[0]
		routes = append(routes, "link set "+e.Device+" carrier on", fmt.Sprintf("route add 10.0.0.0/8 via %v dev %s vrf %s", e.PeerAddress, e.Device, n.Transit.Device))
	}
	r.Run(batch("ip", routes...))
	kerneltest.Eventually(t, "a packet that both nodes send to each other to expire", func() bool {
		return strings.Contains(site.Run("ping -c1 -W1 -t9 10.9.9.9 || true"), "Time to live exceeded")
	})
}

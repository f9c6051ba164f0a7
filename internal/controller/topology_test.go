package controller

import (
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
)

// noted is provider, acme and globex, with every kind of note.
var noted = strings.NewReplacer(
	"192.0.2.1}", "192.0.2.1, location: [60, 5], description: Rack 4}", "100Mbit}\n  -", "100Mbit, delay: 2.5ms, description: Leased}\n  -",
	"  acme:\n", "  acme:\n    description: Anvils\n", "hq: {", "hq: {description: Head office, ",
).Replace(provider + acme + globex)

func TestTopologyGrowsFromNothing(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{})
	equal(t, "the empty network", must(n.admin.Topology(t.Context(), new(api.TopologyRequest))), new(api.Topology))
	n.mustApply(noted, 1)
	n.restart()
	_, err := n.admin.Topology(t.Context(), &api.TopologyRequest{Vpn: "apex"})
	expectError(t, err, connect.CodeNotFound, "it has acme, globex")

	want := &api.Topology{
		Revision: 1, Controller: "west",
		Routers: []*api.TopologyRouter{
			{Name: "core", Address: "192.0.2.2", Position: []float64{0, -21}}, {Name: "east", Address: "192.0.2.3", Position: []float64{207, 10}},
			{Name: "west", Address: "192.0.2.1", Description: "Rack 4", Location: []float64{60, 5}, Position: []float64{-207, 10}},
		},
		Links: []*api.TopologyLink{
			{Name: "core–east", Between: []string{"core", "east"}, Ports: []string{"eth1", "eth0"}, Bandwidth: 100e6, Reservable: 99e6, Reserved: 25e6},
			{Name: "core–west", Between: []string{"west", "core"}, Ports: []string{"eth0", "eth0"}, Bandwidth: 100e6, Reservable: 99e6, Reserved: 25e6, DelayMs: 2.5, Description: "Leased"},
		},
		Vpns: []*api.VPNOutline{
			{Name: "acme", Id: 1, Description: "Anvils", Encryption: "ipsec", Routing: "spf", Nodes: 2, Sites: 2, Bandwidth: 20e6},
			{Name: "globex", Id: 2, Encryption: "ipsec", Routing: "spf", Nodes: 2, Bandwidth: 5e6},
		},
		Vpn: &api.VPNTopology{
			Name: "acme", Id: 1, Description: "Anvils", Encryption: "ipsec", Routing: "spf", Mtu: 1394, RemoteUsersAt: []string{"east", "west"},
			Nodes: []*api.TopologyNode{{Name: "east", Router: "east"}, {Name: "west", Router: "west"}},
			Links: []*api.TopologyVirtualLink{{
				Number: 1, Between: []string{"west", "east"}, Bandwidth: 20e6, Cost: 1, Path: []string{"west", "core", "east"}, Over: []string{"core–west", "core–east"},
			}},
			Sites: []*api.TopologySite{
				{Name: "branch", At: "east", Port: "eth2", Addresses: []string{"10.2.1.1/24"}},
				{Name: "hq", At: "west", Port: "eth2", Addresses: []string{"10.1.1.1/24"}, Description: "Head office"},
			},
		},
	}
	equal(t, "an admin's", must(n.admin.Topology(t.Context(), &api.TopologyRequest{Vpn: "acme"})), want)

	want.Controller, want.Routers, want.Links, want.Vpns = "", nil, nil, want.Vpns[:1]
	v := want.Vpn
	v.Nodes[0].Router, v.Nodes[1].Router, v.Links[0].Path, v.Links[0].Over, v.Sites[0].Port, v.Sites[1].Port = "", "", nil, nil, "", ""
	v.Nodes[0].Position, v.Nodes[1].Position = []float64{-110, 0}, []float64{110, 0} // not as their routers stand
	equal(t, "a tenant's", must(n.client(n.addUser("t", "tenant", "acme")).Topology(t.Context(), new(api.TopologyRequest))), want)
}

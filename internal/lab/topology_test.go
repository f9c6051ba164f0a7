package lab

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/vpn"
)

func compile(t *testing.T, source string) *vpn.Network {
	t.Helper()
	n, err := vpn.Compile("test.yaml", []byte(source), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestHostAddresses(t *testing.T) {
	for node, want := range map[string]string{
		"10.1.1.1/24":                "[10.1.1.2/24]",
		"10.1.1.254/24":              "[10.1.1.253/24]",
		"10.1.1.255/23":              "[10.1.1.254/23]",
		"10.1.0.254/23":              "[10.1.0.255/23]",
		"10.1.1.2/30":                "[10.1.1.1/30]",
		"10.1.1.0/31":                "[10.1.1.1/31]",
		"10.1.1.1/31":                "[10.1.1.0/31]",
		"10.1.1.1/32":                "[]",
		"10.1.1.5/24 10.1.1.6/24":    "[10.1.1.4/24 10.1.1.7/24]",
		"10.1.1.1/24 2001:db8::1/64": "[10.1.1.2/24 2001:db8::2/64]",
	} {
		var prefixes []netip.Prefix
		for p := range strings.FieldsSeq(node) {
			prefixes = append(prefixes, netip.MustParsePrefix(p))
		}
		if got := fmt.Sprint(HostAddresses(vpn.Site{Addresses: prefixes})); got != want {
			t.Errorf("a node at %s has a host at %s, want %s", node, got, want)
		}
	}
}

func TestUplinksTakeTheFewestHops(t *testing.T) {
	top := topologyOf(compile(t, `
version: 1
controller: {at: c}
routers: {a: {}, b: {}, c: {}, d: {}, island: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit}
  - {between: [b, c], bandwidth: 10Mbit}
  - {between: ["a:far", c], bandwidth: 10Mbit, delay: 90ms, addresses: [198.51.100.0/31, 198.51.100.1/31]}
  - {between: [b, d], bandwidth: 10Mbit}
`))
	if want := []string{"c", "a", "b", "d"}; !slices.Equal(top.reached, want) {
		t.Errorf("reached %v, want %v", top.reached, want)
	}
	if u := top.routers["a"]; u.port != "far" || u.address.String() != "198.51.100.0/31" || u.gateway.String() != "198.51.100.1" {
		t.Errorf("a's uplink is %v, want its direct link", u)
	}
	for _, name := range []string{"c", "island"} {
		if u, ok := top.routers[name]; !ok || u != (uplink{}) {
			t.Errorf("router %s: uplink %v, present %v; want present without one", name, u, ok)
		}
	}
}

func TestUpRefusesAVPNOutOfReach(t *testing.T) {
	_, err := Up(t.Context(), Config{Home: t.TempDir(), FileName: "test.yaml", Source: []byte(`
version: 1
routers: {a: {}, b: {}, c: {}}
links: [{between: [b, c], bandwidth: 10Mbit}]
vpns:
  acme:
    links: [{between: [b, c], bandwidth: 1Mbit}]
    sites:
      hq: {at: b, addresses: [10.1.1.1/24]}
      branch: {at: c, addresses: [10.2.1.1/24]}
`)})
	const want = `test.yaml: vpn "acme" uses router "b", but no links lead from there to the controller at "a"`
	if err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestHostsOfSharedPortsAndUplinks(t *testing.T) {
	top := topologyOf(compile(t, `
version: 1
routers: {r: {}}
vpns:
  a:
    internet: {at: r, port: wan}
    sites:
      lan: {at: r, port: lan, addresses: 10.1.1.1/24, members: 10.1.1.128/25, destinations: 10.2.0.0/16}
      first: {at: r, port: p1, addresses: 10.5.0.1/29, bgp: {neighbour: 10.5.0.4, as: 1, accept: 10.8.0.0/16}}
      second: {at: r, port: p2, vlan: 7, addresses: 10.6.0.1/30, bgp: {neighbour: 10.6.0.2, as: 1, accept: 10.8.0.0/16, backup_for: first}}
  b:
    internet: {at: r, port: wan}
    sites: {lan: {at: r, port: lan, addresses: 10.1.1.1/24, members: 10.1.1.128, destinations: 10.3.0.0/16}}
`))
	var got []string
	for name, plugs := range top.hosts {
		for _, p := range plugs {
			got = append(got, fmt.Sprintf("%s %s.%d %v %v", name, p.name, p.vlan, p.addresses, p.gateways))
		}
	}
	slices.Sort(got)
	want := []string{"a/first p1.0 [10.5.0.4/29] [10.5.0.1]", "a/first p2.7 [10.6.0.2/30] []", "a/lan lan.0 [10.1.1.128/24] [10.1.1.1]", "r:wan wan.0 [100.66.1.1/24] []"}
	if !slices.Equal(got, want) {
		t.Errorf("got the hosts %q, want %q", got, want)
	}
	if got, want := fmt.Sprint(top.aliases), "map[a/internet:r:wan a/second:a/first b/internet:r:wan b/lan:a/lan]"; got != want {
		t.Errorf("got the further names %s, want %s", got, want)
	}
}

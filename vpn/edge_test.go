package vpn

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

const edgeFile = `version: 1
routers: {a: {}, b: {}, core: {}}
links: [{between: [a, core], bandwidth: 10M}, {between: [core, b], bandwidth: 10M}]
vpns:
  acme:
    links: &line [{between: [a, core], bandwidth: 1M}, {between: [core, b], bandwidth: 1M}]
    sites:
      lan: {at: a, port: lan, addresses: [10.1.1.1/24, "FD00:1::1/64"], members: [10.1.1.128/25, 10.1.1.130, "fd00:1::/80"]}
      tagged: {at: b, vlan: 7, addresses: 10.2.1.1/24, dhcp: yes, bgp: {neighbour: 10.2.1.2, as: 1.10, accept: 10.8.0.0/16}}
    internet: {at: b}
    imports: {globex: 10.9.0.0/24}
  globex:
    links: *line
    sites: {near: {at: a, addresses: 10.9.1.1/24}, far: {at: b, addresses: 10.9.0.1/24}}
    internet: {at: b}
    imports: {acme: 10.8.1.0/24}
`

func TestWhatLiesBehindEachEdge(t *testing.T) {
	n := mustCompile(t, edgeFile, nil)
	acme, globex := n.VPNs[0], n.VPNs[1]
	equal(t, fmt.Sprint(acme.Edges()), "map[a:[10.1.1.128/25 fd00:1::/80 10.1.1.1/32 10.9.0.0/24] b:[10.2.1.0/24 0.0.0.0/0 ::/0]]")
	equal(t, fmt.Sprint(globex.Edges()), "map[a:[10.9.1.0/24 10.8.1.0/24] b:[10.9.0.0/24 0.0.0.0/0]]")
	equal(t, fmt.Sprint(acme.Internet), "&{b eth3 1 [100.66.1.2/24 fd56:4e53:1::6442:102/120] [100.66.1.1 fd56:4e53:1::6442:101] [] <nil>}")
	equal(t, fmt.Sprint(globex.Internet), fmt.Sprint(acme.Internet))
	equal(t, fmt.Sprint(*acme.Sites[1].DHCP, acme.Sites[1].BGP.Peering), "{10.2.1.128 10.2.1.254 12h0m0s} {65546 64512 1m30s}")
	checkIdempotent(t, edgeFile, n)
}

func TestEdgesStayPut(t *testing.T) {
	before := mustCompile(t, strings.Replace(edgeFile, "near: {at: a", "near: {at: b", 1), nil)
	after := mustCompile(t, strings.NewReplacer(
		"vpns:\n", "vpns:\n  first: {internet: {at: b, port: wan}}\n",
		"      lan:", "      early: {at: a, vlan: 9, addresses: 10.3.1.1/24}\n      lan:").Replace(edgeFile), before)
	equal(t, after.VPNs[0].Imports[0].Node, "b")
	equal(t, fmt.Sprint(after.VPNs[0].Internet), fmt.Sprint(before.VPNs[0].Internet))
	equal(t, after.VPNs[0].Sites[1:], before.VPNs[0].Sites)
}

func TestTheCoreLearnsNothingOfTheEdges(t *testing.T) {
	plan, _ := json.Marshal(mustCompile(t, edgeFile, nil).Plans()["core"].VPNs)
	for _, secret := range []string{`"10.`, "fd00", "100.66."} {
		equal(t, strings.Contains(string(plan), secret), false)
	}
}

// An older router would take these for what it knows, if no new field stopped it.
func TestPlansSayWhatTheyNeed(t *testing.T) {
	needs := func(old, now string) Needs {
		return mustCompile(t, strings.Replace(edgeFile, old, now, 1), nil).Plans()["core"].Needs
	}
	equal(t, needs("", ""), Needs{})
	equal(t, needs("  acme:\n", "  acme:\n    encryption: wireguard\n"), Needs{WireGuard: true})
	equal(t, needs("a: {}", `a: {address: "2001:db8::1"}`), Needs{IPv6Links: true})
}

func TestALabOnIPv6(t *testing.T) {
	file := strings.Replace(edgeFile, "a: {}", `a: {address: "2001:db8::1"}`, 1)
	n := mustCompile(t, file, mustCompile(t, edgeFile, nil))
	equal(t, fmt.Sprint(n.Routers[1].Address, n.Links[0].Ends[0].Address, n.VPNs[0].MTU), "fd56:4e53:1::6440:1 fd56:4e53:1::6441:0/127 1430")
	checkIdempotent(t, file, n)
}

func TestMembersMayAllLieBehindARouter(t *testing.T) {
	n := mustCompile(t, `version: 1
routers: {a: {}}
vpns: {v: {sites: {s: {at: a, addresses: 10.1.1.1/24, routes: {10.8.0.0/16: 10.1.1.2}, members: 10.8.1.0/24}}}}`, nil)
	equal(t, fmt.Sprint(n.VPNs[0].Sites[0].Prefixes()), "[10.8.1.0/24 10.1.1.1/32]")
}

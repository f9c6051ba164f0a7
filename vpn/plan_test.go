package vpn

import (
	"strings"
	"testing"
)

// line has edges on a and d, a core node on c, a crossing on b, and nothing on e.
const line = `version: 1
routers: {a, b, c, d, e}
links:
  - {between: [a, b], bandwidth: 10M}
  - {between: [b, c], bandwidth: 10M}
  - {between: [c, d], bandwidth: 10M}
  - {between: [d, e], bandwidth: 10M}
vpns:
  x:
    encryption: ipsec
    links: [{between: [a, c], bandwidth: 1M}, {between: [c, d], bandwidth: 2M}]
    sites: {near: {at: a, addresses: 10.1.1.1/24}, far: {at: d, addresses: 10.2.1.1/24}}
`

func TestPlansHoldOnlyWhatIsNeeded(t *testing.T) {
	n := mustCompile(t, line, nil)
	plans := n.Plans()
	equal(t, n, mustCompile(t, line, nil))

	equal(t, plans["a"].VPNs[0].Sites, n.VPNs[0].Sites)
	equal(t, plans["a"].VPNs[0].Nodes[2].Tunnels, nil)
	equal(t, plans["b"].VPNs, []VPN{{Name: "x", ID: 1, Encryption: IPsec, MTU: 1450, Links: n.VPNs[0].Links[:1]}})
	equal(t, plans["c"].VPNs[0].Sites, nil)
	equal(t, plans["c"].VPNs[0].Links, n.VPNs[0].Links)
	equal(t, plans["e"].VPNs, nil)
	equal(t, plans["e"].Links, n.Links)

	n = mustCompile(t, strings.Replace(line, "ipsec", "none", 1), nil)
	equal(t, n.Plans()["c"].VPNs[0].Sites, n.VPNs[0].Sites)
}

func TestTheCoreLearnsClassesButNoMatches(t *testing.T) {
	const voice = "voice: {match: {port: 5004}, rate: 10%}"
	n := mustCompile(t, line+"    classes: {"+voice+"}\n", nil)
	n = mustCompile(t, line+"    classes: {web: {match: {port: 80}, rate: 10%}, "+voice+"}\n", n)
	for router, p := range n.Plans() {
		if router != "e" {
			c := p.VPNs[0].Classes[1]
			equal(t, []any{c.Name, c.Tag, c.Match != nil}, []any{"voice", uint8(1), router == "a" || router == "d"})
		}
	}
}

func TestChangeElsewhereLeavesAPlanEqual(t *testing.T) {
	n := mustCompile(t, line, nil)
	for _, test := range []struct{ name, file, unchanged string }{
		{"a distant rate", strings.Replace(line, "2M", "3M", 1), "abe"},
		{"a site's address", strings.Replace(line, "10.2.1.1", "10.3.1.1", 1), "bce"},
		{"the rekey time", line + "    rekey: 5m\n", "bce"},
		{"another VPN", line + "  another: {links: [{between: [d, e], bandwidth: 1M}]}\n", "abc"},
	} {
		t.Run(test.name, func(t *testing.T) {
			after := mustCompile(t, test.file, n).Plans()
			for router := range strings.SplitSeq(test.unchanged, "") {
				equal(t, after[router], n.Plans()[router])
			}
		})
	}
}

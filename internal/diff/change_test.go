package diff

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/vpn"
)

const base = `version: 1
routers: {west: {address: 192.0.2.1}, core: {}, east: {}}
links:
  - {between: [west:eth0, core], bandwidth: 100Mbit}
  - {between: [core, east], bandwidth: 100Mbit}
  - {between: [west, east], bandwidth: 100Mbit, delay: 9ms}
vpns:
  acme:
    id: 10
    nodes: {hub: {router: east}}
    links:
      - {between: [west, hub], bandwidth: 20Mbit, via: [core]}
    sites:
      hq: {at: west, port: eth7, addresses: [10.1.1.1/24], routes: {10.8.0.0/16: 10.1.1.254}}
      branch: {at: hub, addresses: 10.2.1.1/24}
`

func compile(t *testing.T, previous *vpn.Network, edits ...string) *vpn.Network {
	t.Helper()
	n, err := vpn.Compile("f", []byte(strings.NewReplacer(edits...).Replace(base)), vpn.Options{Previous: previous})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func told(old, next *vpn.Network) (lines []string) {
	for _, c := range Changes(old, next) {
		lines = append(append(lines, c.Action+" "+c.Kind+" "+c.Name), c.Details...)
		for _, what := range c.Interrupts {
			lines = append(lines, "! "+what)
		}
	}
	return lines
}

func TestEachEditIsToldInTheFilesWords(t *testing.T) {
	const acme, link = "change vpn acme", "virtual link west–hub: "
	for name, c := range map[string]struct{ edits, want []string }{
		"nothing":      {nil, nil},
		"turned round": {[]string{"[west, hub]", "[hub, west]", "[core, east]", "[east, core]"}, nil},
		"bandwidth":    {[]string{"20Mbit", "30Mbit, limit: 40Mbit"}, []string{acme, link + "bandwidth 20Mbit → 30Mbit", link + "limit none → 40Mbit"}},
		"cost":         {[]string{"20Mbit", "20Mbit, cost: 3"}, []string{acme, link + "cost 1 → 3", "! " + link + rerouted}},
		"path":         {[]string{"via: [core]", "via: []"}, []string{acme, link + "path west > core > east → west > east, made before it is broken"}},
		"protected":    {[]string{"20Mbit", "20Mbit, protect: true"}, []string{acme, link + "backup path none → west > east"}},
		"impaired":     {[]string{"20Mbit", "20Mbit, delay: 9ms, jitter: 1ms, loss: 2%"}, []string{acme, link + "delay none → 9ms", link + "jitter none → 1ms", link + "loss none → 2%"}},
		"split": {[]string{"20Mbit, via: [core]", "150Mbit, split: true"}, []string{
			acme, link + "bandwidth 20Mbit → 150Mbit", link + "path west > core > east → west > core > east (99Mbit) + west > east (51Mbit), made before it is broken",
		}},
		"classes":      {[]string{"id: 10", "id: 10\n    signaling: rsvp\n    classes: {a: {match: {}, rate: 1Mbit}}"}, []string{acme, "signaling none → rsvp", "class a: added"}},
		"vlan":         {[]string{"eth7,", "eth7, vlan: 9, dhcp: true,"}, []string{acme, "site hq: vlan 0 → 9", "site hq: dhcp none → 10.1.1.128-10.1.1.254 for 12h0m0s", "! site hq: its traffic, while it is set up again"}},
		"internet":     {[]string{"id: 10", "id: 10\n    internet: {at: west, port: wan}"}, []string{acme, "internet: added, at west on port wan as 100.66.1.2/24"}},
		"remote users": {[]string{"id: 10", "id: 10\n    remote_users: off"}, []string{acme, "remote users: max_users 1000 → 0"}},
		"bfd":          {[]string{"9ms", "9ms, bfd: off"}, []string{"change link east–west", "bfd 300ms × 3 → off"}},
		"id":           {[]string{"id: 10", "id: 11"}, []string{acme, "id 10 → 11", "! " + rebuilt}},
		"rekey":        {[]string{"id: 10", "id: 10\n    rekey: 5m"}, []string{acme, "rekey 1h0m0s → 5m0s"}},
		"encryption":   {[]string{"id: 10", "id: 10\n    encryption: none"}, []string{acme, "encryption ipsec → none", "mtu 1394 → 1450", "! " + rebuilt}},
		"site added":   {[]string{"    sites:\n", "    sites:\n      lab: {at: west, port: eth8, addresses: 10.3.1.1/24}\n"}, []string{acme, "site lab: added, at west on port eth8"}},
		"site removed": {[]string{"      branch:", "#"}, []string{acme, "site branch: removed", "! site branch: its traffic, for good"}},
		"site's port":  {[]string{"eth7", "eth8"}, []string{acme, "site hq: port eth7 → eth8", "! site hq: its traffic, until it is plugged in there"}},
		"site's routes": {[]string{"10.8.0.0", "10.9.0.0"}, []string{
			acme, "site hq: route to 10.9.0.0/16 added, via 10.1.1.254", "site hq: route to 10.8.0.0/16 removed", "! site hq: traffic to 10.8.0.0/16",
		}},
		"address added": {[]string{"[10.1.1.1/24]", "[10.1.1.1/24, 10.4.1.1/24]"}, []string{acme, "site hq: addresses 10.1.1.1/24 → 10.1.1.1/24 10.4.1.1/24"}},
		"node moved": {[]string{"router: east", "router: core", "via: [core]", "via: []"}, []string{
			acme, "node hub: router east → core", link + "path west > core > east → west > core", "! node hub: " + rebuilt, "! " + link + rebuilt,
		}},
		"notes": {[]string{"core: {}", "core: {location: [59.91, -10]}", "9ms", "9ms, description: dark", "id: 10", `description: "a\nb\u202E"`, "at: hub,", "at: hub, description: Tromsø,"}, []string{
			"change router core", "location none → 59.91, -10", "change link east–west", `description none → "dark"`,
			acme, `description none → "a\nb\u202e"`, `site branch: description none → "Tromsø"`,
		}},
		"link's delay": {[]string{"9ms", "8ms"}, []string{"change link east–west", "delay 9ms → 8ms"}},
		"router":       {[]string{"core: {}", "core: {address: 192.0.2.9, internal: 1Gbit}"}, []string{"change router core", "address 100.64.0.1 → 192.0.2.9", "internal none → 1Gbit"}},
		"controller": {[]string{"vpns:", "controller: {at: east}\nvpns:"}, []string{
			"change controller east", "at west (192.0.2.1) → east (100.64.0.2)", "! routers' calls to it, if it has that address, until each is started with --controller",
		}},
		"renamed": {[]string{"acme", "apex"}, []string{"add vpn apex", "remove vpn acme", "! all of its traffic, for good"}},
	} {
		old := compile(t, nil)
		if diff := cmp.Diff(c.want, told(old, compile(t, old, c.edits...))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

func TestRecablingALinkInterruptsWhatCrossesIt(t *testing.T) {
	old := compile(t, nil)
	got := told(old, compile(t, old, "west:eth0", "west:eth5"))
	if !slices.Contains(got, "! virtual link west–hub: its traffic, while a link that it crosses is set up again") {
		t.Errorf("got %q", got)
	}
}

func TestALongDescriptionIsShownWhereItDiffers(t *testing.T) {
	start := "description: " + strings.Repeat("ø", 500)
	got := told(compile(t, nil, "id: 10", start+"old"), compile(t, nil, "id: 10", start+"new"))
	if lead := `"…` + strings.Repeat("ø", 30); !slices.Equal(got, []string{"change vpn acme", "description " + lead + `old" → ` + lead + `new"`}) {
		t.Errorf("got %q", got)
	}
}

func TestANetworkFromTheStoreHasNotChanged(t *testing.T) {
	n, stored := compile(t, nil), new(vpn.Network)
	data, _ := json.Marshal(n)
	if err := json.Unmarshal(data, stored); err != nil || told(stored, n) != nil {
		t.Errorf("got %q, %v", told(stored, n), err)
	}
}

func TestSummaryIsShort(t *testing.T) {
	if got := Summary(Changes(new(vpn.Network), compile(t, nil))); got != "add router core, add router east, add router west, add link core–east, and 3 more" {
		t.Errorf("got %q", got)
	}
}

func TestEditsOfClassesAreTold(t *testing.T) {
	with := func(text string) []string { return []string{"id: 10", "id: 10\n    " + text} }
	old := compile(t, nil, with("signaling: rsvp\n    classes: {a: {rate: 9Mbit, classes: {b: {match: {port: 1}, rate: 5%}, c: {match: {}, limit: 1Mbit}}}, d: {match: {port: 2}, rate: 2Mbit}}")...)
	next := compile(t, old, with("classes: {d: {match: {port: 2}, rate: 2Mbit, delay: 9ms, packet: 99}, a: {rate: 9Mbit, classes: {b: {match: {port: 3}, rate: 1Mbit}}}}")...)
	want := []string{
		"change vpn acme", "signaling rsvp → none", "class d: delay none → 9ms", "class d: packet 0 → 99", "class a/b: match port=1 → port=3", "class a/b: rate 5% → 1Mbit",
		"class a/c: removed", "order of classes a, d → d, a", "! its reservations, for good",
	}
	if diff := cmp.Diff(want, told(old, next)); diff != "" {
		t.Error(diff)
	}
}

package vpn

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// tester is what *testing.T and *rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func mustCompile(t tester, file string, previous *Network) *Network {
	t.Helper()
	n, err := Compile("f", []byte(file), Options{Previous: previous, Bundle: func(folder string) (string, error) { return "hash of " + folder, nil }})
	if err != nil {
		t.Fatalf("%v\n%.2000s", err, file)
	}
	checkNetwork(t, n)
	return n
}

func mustRefuse(t tester, file string, opts Options, want string) {
	t.Helper()
	n, err := Compile("f", []byte(file), opts)
	if n != nil || err == nil {
		t.Fatalf("accepted; want %s", want)
	}
	equal(t, err.Error(), want)
}

func equal[T any](t tester, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("-want +got:\n%s", cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})))
	}
}

func stored(t tester, n *Network) *Network {
	t.Helper()
	data, err := json.Marshal(n)
	loaded := new(Network)
	if err != nil || json.Unmarshal(data, loaded) != nil {
		t.Fatalf("the network doesn't survive JSON: %v", err)
	}
	return loaded
}

// checkIdempotent compiles a file again on top of its result.
func checkIdempotent(t tester, file string, n *Network) {
	t.Helper()
	previous := stored(t, n)
	equal(t, mustCompile(t, file, previous), n)
	equal(t, previous, n)
}

func readFiles(t tester, pattern string) map[string]string {
	t.Helper()
	files := make(map[string]string)
	names, _ := filepath.Glob(pattern)
	for _, name := range names {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatalf("%v", err)
		}
		files[name] = string(data)
	}
	return files
}

// manualExample returns the annotated file of the manual.
func manualExample(t tester) string {
	const name = "../docs/network-file.md"
	_, rest, _ := strings.Cut(readFiles(t, name)[name], "```yaml\n")
	example, _, _ := strings.Cut(rest, "```")
	return example
}

// repeat joins format for each number below n, which it knows as %[1]d, and
// whose two bytes as %[2]d and %[3]d.
func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i, i/256, i%256)
	}
	return b.String()
}

func TestExamplesCompile(t *testing.T) {
	patterns := []string{"../examples/*.yaml"}
	if shared := os.Getenv("VNS_SHARED"); shared != "" {
		patterns = append(patterns, filepath.Join(shared, "networks", "*.yaml"))
	}
	for _, pattern := range patterns {
		for name, file := range readFiles(t, pattern) {
			t.Run(filepath.Base(name), func(t *testing.T) { checkIdempotent(t, file, mustCompile(t, file, nil)) })
		}
	}
}

func TestManualExample(t *testing.T) {
	n := mustCompile(t, manualExample(t), nil)
	checkIdempotent(t, manualExample(t), n)
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix

	equal(t, n.Controller, "oslo")
	equal(t, n.Routers[3], Router{Name: "tromsø", Address: addr("100.64.0.3"), Internal: 1e9})
	equal(t, n.Links[1], Link{
		Name:      "bergen–oslo",
		Ends:      [2]LinkEnd{{"oslo", "eth0", prefix("100.65.0.3/31")}, {"bergen", "eth1", prefix("100.65.0.2/31")}},
		Bandwidth: 10e6, Delay: 4 * time.Millisecond, MTU: 1500, BFD: BFD{300 * time.Millisecond, 3},
	})
	bank, school := n.VPNs[0], n.VPNs[1]
	equal(t, fmt.Sprintln(bank.ID, bank.Encryption, bank.Rekey, bank.Routing, bank.MTU), "20 ipsec 1h0m0s rip 1450\n")
	equal(t, fmt.Sprintln(school.ID, school.Encryption, school.Rekey, school.Routing), "1 none 0s spf\n")
	equal(t, bank.Nodes[3], Node{"vault", "tromsø", 4, addr("198.18.0.4"), netip.Prefix{}, []Tunnel{{"bergen", 1}, {"oslo", 2}}})
	equal(t, bank.Links[0].Path, []string{"oslo", "hub", "bergen"})
	equal(t, bank.Links[1], VirtualLink{
		Number: 2, Between: [2]string{"oslo", "tromsø"},
		Addresses: [2]netip.Prefix{prefix("198.19.0.2/31"), prefix("198.19.0.3/31")},
		Bandwidth: 11_880_000, Limit: 20e6, Cost: 3,
		Path:     []string{"oslo", "hub", "tromsø"},
		Segments: []Segment{{"hub–oslo", 3, 2}, {"hub–tromsø", 4, 1}},
	})
	equal(t, bank.Links[2].Path, []string{"tromsø"})
	equal(t, bank.Sites[2], Site{
		Name: "office", Node: "oslo", Port: "eth2", Addresses: []netip.Prefix{prefix("10.1.1.1/24")}, Routes: []SiteRoute{{prefix("10.8.0.0/16"), addr("10.1.1.254")}},
	})
	equal(t, school.Links[0].Path, []string{"oslo", "bergen"})
}

// Each file in testdata/refused ends with its problems, on lines that start with "#> ".
func TestRefusals(t *testing.T) {
	for name, file := range readFiles(t, "testdata/refused/*.yaml") {
		t.Run(filepath.Base(name), func(t *testing.T) {
			want := strings.Split(strings.TrimSpace(file), "\n#> ")[1:]
			for i, line := range want {
				if line[0] != ' ' {
					want[i] = "f:" + line
				}
			}
			mustRefuse(t, file, Options{}, strings.Join(want, "\n"))
		})
	}
}

func TestNothingToCompile(t *testing.T) {
	for file, want := range map[string]string{
		"version: 1\nvpns: {x: {sites: {s: {at: a}}}}": `f:1:1: the file needs "routers"; add, for example, "routers: {west: {}, east: {}}"`,
		"routers: {a: }":           `f:1:1: the file needs "version"; add, for example, "version: 1"`,
		"version: 1\nrouters: {}":  `f:2:10: there are no routers; add at least one, such as "west: {}"`,
		"version: 1\nrouters: [a]": `f:2:10: routers needs "key: value" entries here, but this is a list`,
	} {
		mustRefuse(t, file, Options{}, want)
	}
	_, err := Compile("f", make([]byte, MaxFileSize+1), Options{})
	equal(t, err.Error(), "f:1:1: the file is larger than 64 MiB, the most that VNS reads; is it the right file?")
}

func TestStrictMakesNothingUp(t *testing.T) {
	const file = `version: 1
routers: {a: {address: 192.0.2.1}, b: {%s}}
links: [{between: [a:eth0, b%s], bandwidth: 1M, %s}]
vpns: {x: {sites: {s: {at: a, addresses: 10.0.0.1/24, %s}}}}`
	mustRefuse(t, fmt.Sprintf(file, "", "", "", ""), Options{Strict: true},
		`f:2:36: router "b" has no address, and only a lab makes one up; add, for example, "address: 192.0.2.1"
f:3:9: this link has no addresses, and only a lab makes them up; add, for example, "addresses: [198.51.100.0/31, 198.51.100.1/31]"
f:3:28: this end has no port, and only a lab makes one up; write, for example, b:eth1
f:4:20: site "s" has no port, and only a lab makes one up; add, for example, "port: eth2"`)

	full := fmt.Sprintf(file, "address: 192.0.2.2", ":wan", "addresses: [192.0.2.1/24, 192.0.2.2/24]", "port: lan")
	n, err := Compile("f", []byte(full), Options{Strict: true})
	equal(t, err, nil)
	equal(t, n, mustCompile(t, full, nil))
	equal(t, n.VPNs[0].MTU, 9166)
}

func TestSpellingsAgree(t *testing.T) {
	file := manualExample(t)
	want := mustCompile(t, file, nil)
	for _, edit := range [][2]string{
		{"routers:", "ROUTERS :"},
		{"routing: rip", `"Routing ": " RIP "`},
		{"id: 20", `id: "020"`},
		{"version: 1", "version: 1.0"},
		{"bergen: {}", "bergen:"},
		{"bergen: {}", "bergen: ~"},
		{"oslo:eth1", `"oslo : eth1"`},
		{"25Mbit", "0.025 Gbps"},
		{"40%", "40.0 %"},
		{"delay: 2ms", "delay: 2000 µs"},
		{"[10.1.1.1/24]", "10.1.1.1/24"},
		{"via: [hub]", "via: hub"},
		{"via: [hub]", "via: [oslo, hub, tromsø]"},
		{"via: [hub]", "via: [hub–oslo, hub, hub–tromsø]"},
		{"    encryption: none", "    <<: {encryption: none}"},
	} {
		t.Run(edit[1], func(t *testing.T) {
			equal(t, strings.Contains(file, edit[0]), true)
			equal(t, mustCompile(t, strings.ReplaceAll(file, edit[0], edit[1]), nil), want)
		})
	}
}

func TestNamesAreText(t *testing.T) {
	names := []string{"007", "1e3", "no", "null", "on", "é", "दिल्ली", "東京"}
	n := mustCompile(t, "version: 1\ncontroller: {at: null}\nrouters: {"+strings.Join(names, ", ")+"}\nlinks: [{between: [007, e\u0301], bandwidth: 1M}]", nil)
	equal(t, n.Controller, "null")
	equal(t, n.Links[0].Name, "007–é")
	equal(t, slices.EqualFunc(n.Routers, names, func(r Router, name string) bool { return r.Name == name }), true)
}

func TestOneAnchorServesManyVPNs(t *testing.T) {
	n := mustCompile(t, `version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 1G}]
vpns:
  first: &vpn
    links: [{between: [a, b], bandwidth: 10k}]
    sites: {x: {at: a, addresses: 10.1.1.1/24}, y: {at: b, addresses: 10.2.1.1/24}}
`+repeat(9999, "  v%[1]d: *vpn\n"), nil)
	equal(t, len(n.VPNs), 10_000)
}

func TestExhaustion(t *testing.T) {
	const pair = "version: 1\nrouters: {a: {}, b: {}}\nlinks: [{between: [a, b], bandwidth: 1G}]\nvpns:\n"
	edges := func(n int) string {
		return "    nodes: {" + repeat(n, "n%[1]d: {router: a}, ") + "}\n" +
			"    links: [" + repeat(n, "{between: [a, n%[1]d], bandwidth: 8k}, ") + "]\n" +
			"    sites: {" + repeat(n, "s%[1]d: {at: n%[1]d, addresses: 10.%[2]d.%[3]d.1/24}, ") + "}\n"
	}
	for _, test := range []struct{ name, file, want string }{
		{"indexes", pair + "  x:\n    links:\n" + strings.Repeat("    - {between: [a, b], bandwidth: 8k}\n", 256),
			"f:262:17: vpn \"x\" has no segment index left on link a–b: one VPN can have 255 segments on a router;\n" +
				`  route some of its virtual links around "a" and "b"`},
		{"slots", pair + "  z: &x {links: [" + strings.Repeat("{between: [a, b], bandwidth: 8k}, ", 250) + "]}\n" +
			repeat(63, "  v%[1]d: *x\n") + "  last: {links: [{between: [a, b], bandwidth: 8k}]}",
			`f:69:47: vpn "last" needs a segment on link a–b, but that already carries 16000, the most that it can; move some away, or add a link;` + "\n  " + notFound},
		{"edges", pair + "  x:\n" + edges(513),
			`f:5:3: vpn "x" has sites on 513 nodes, but with encryption the most is 512; split it, or attach the sites to fewer nodes`},
		{"tunnels", pair + "  x:\n" + edges(257),
			`f:6:1767: vpn "x" needs more than 65535 tunnels on router "a"; move some of its edge nodes to other routers`},
		{"routers", "version: 1\nrouters:\n" + repeat(5000, "  r%[1]d:\n"),
			"f:4099:3: this makes more than 4096 routers, the most that one network can have; split the network"},
		{"addresses", "version: 1\nrouters: {a: {address: 192.0.2.1}, b: {address: 192.0.2.2}, c: {}}\nlinks:\n" +
			"- {between: [a, b], bandwidth: 1M, addresses: [100.64.0.1/10, 100.64.0.2/10]}\n- {between: [a, c], bandwidth: 1M}",
			"f:2:61: no address is left in 100.64.0.0/16 for router \"c\"; give it an \"address\"\n" +
				`f:5:3: no subnet is left in 100.65.0.0/16 for link a–c; give it "addresses"`},
	} {
		t.Run(test.name, func(t *testing.T) { mustRefuse(t, test.file, Options{}, test.want) })
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(manualExample(f))
	for _, file := range readFiles(f, "testdata/refused/*.yaml") {
		file, _, _ = strings.Cut(file, "#>")
		f.Add(file)
	}
	previous := mustCompile(f, manualExample(f), nil)
	f.Fuzz(func(t *testing.T, file string) {
		n, err := Compile("f", []byte(file), Options{Previous: previous})
		if err != nil {
			checkReport(t, err.Error())
			return
		}
		checkIdempotent(t, file, n)
	})
}

//go:build kernel

package bgp

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
)

func TestMain(m *testing.M) {
	seed()
	kerneltest.Main(m)
}

// The speakers are in the machine's own namespace, where GoBGP's goroutines make their sockets.
func ip(t *testing.T, batch string) {
	t.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(batch + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", batch, err, out)
	}
}

func realDevice(name string) Device {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Device{}
	}
	return Device{link.Attrs().Index, link.Attrs().MasterIndex, link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0}
}

type bird struct {
	*kerneltest.NS
	t        *testing.T
	dir      string
	sessions string
}

// A cable leads from a device in a VRF of its own to a BIRD, with a session for each
// pair of addresses: the node's, then BIRD's.
type cable struct {
	device    string
	table     int
	addresses []string
}

func startBIRD(t *testing.T, as, nodeAS int, routes string, cables ...cable) *bird {
	b := &bird{NS: kerneltest.Namespace(t), t: t, dir: t.TempDir()}
	var here, there string
	for _, c := range cables {
		here += fmt.Sprintf("link add vrf%d up type vrf table %[1]d\nlink add %s up master vrf%[1]d type veth peer name %[2]s netns %s\n", c.table, c.device, b.Name)
		there += fmt.Sprintf("link set %s up\n", c.device)
		for pair := range slices.Chunk(c.addresses, 2) {
			family, rest := "ipv4", "/30 dev "+c.device+"\n"
			if address(pair[0]).Is6() {
				family, rest = "ipv6", "/64 dev "+c.device+" nodad\n"
			}
			here, there = here+"address add "+pair[0]+rest, there+"address add "+pair[1]+rest
			b.sessions += fmt.Sprintf(`protocol bgp { local as %d; neighbor %s as %d; connect delay time 1; connect retry time 1; error wait time 1, 1;
				debug { states, routes, events }; %s { import all; export all; }; }`+"\n", as, pair[0], nodeAS, family)
		}
	}
	ip(t, here)
	b.write(routes)
	b.Run(fmt.Sprintf("ip -batch - <<END\n%sEND\ncd %s\nbird -c conf -s ctl", there, b.dir))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(b.ask("show protocols all"), b.log())
		}
	})
	return b
}

// write takes prefixes with spaces between them.
func (b *bird) write(routes string) {
	var four, six string
	for p := range strings.FieldsSeq(routes) {
		if prefix(p).Addr().Is4() {
			four += "route " + p + " blackhole; "
		} else {
			six += "route " + p + " blackhole; "
		}
	}
	conf := fmt.Sprintf("log \"%s/log\" all; router id 192.0.2.9; protocol device {}\nprotocol static { ipv4; %s}\nprotocol static { ipv6; %s}\n%s", b.dir, four, six, b.sessions)
	if err := os.WriteFile(filepath.Join(b.dir, "conf"), []byte(conf), 0o600); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bird) announce(routes string) {
	b.write(routes)
	b.ask("configure")
}

// ask does what birdc does, which is slow to start.
func (b *bird) ask(command string) (answer string) {
	conn, err := net.Dial("unix", filepath.Join(b.dir, "ctl"))
	if err != nil {
		b.t.Fatal(err)
	}
	defer conn.Close()
	lines := bufio.NewScanner(conn)
	lines.Scan() // the greeting
	fmt.Fprintln(conn, command)
	for lines.Scan() {
		if answer += lines.Text() + "\n"; lastLine.MatchString(lines.Text()) {
			break
		}
	}
	return answer
}

var (
	lastLine  = regexp.MustCompile(`^\d{4} `)
	bestRoute = regexp.MustCompile(`(?s)([0-9a-f.:]+/\d+) +unicast.*?via (\S+).*?as_path: ([\d ]+)`)
)

func (b *bird) log() string {
	data, _ := os.ReadFile(filepath.Join(b.dir, "log"))
	return string(data)
}

// awaits waits until BIRD's best routes within some prefixes are just these.
func (b *bird) awaits(within string, want ...string) {
	b.t.Helper()
	await(b.t, strings.Join(want, ", "), func() string {
		var got []string
		for _, m := range bestRoute.FindAllStringSubmatch(b.ask("show route all primary where source = RTS_BGP"), -1) {
			if slices.ContainsFunc(strings.Fields(within), func(p string) bool { return newPrefixSet(prefix(p)).covers(prefix(m[1])) }) {
				got = append(got, fmt.Sprintf("%s via %s by %s", m[1], m[2], m[3]))
			}
		}
		slices.Sort(got)
		return strings.Join(got, ", ")
	})
}

func await(t *testing.T, want string, get func() string) {
	t.Helper()
	var got string
	defer func() {
		if got != want {
			t.Logf("got %q", got)
		}
	}()
	kerneltest.Eventually(t, fmt.Sprintf("%q", want), func() bool { got = get(); return got == want })
}

func TestWithBIRD(t *testing.T) {
	t.Parallel()
	const everything, private = "0.0.0.0/0 ::/0", "10.8.0.0/15 2001:db8:8::/48"
	const hqRoutes = "10.8.0.0/24 2001:db8:8::/48 2001:db8:a000::/48"
	hq := startBIRD(t, 65001, 64512, hqRoutes,
		cable{"hq", 1, []string{"10.5.0.1", "10.5.0.2", "2001:db8:5::1", "2001:db8:5::2"}}, cable{"spare", 2, []string{"10.5.0.5", "10.5.0.6"}})
	shop := startBIRD(t, 65001, 64512, "10.9.0.0/24 172.16.0.0/24", cable{"shop", 3, []string{"10.6.0.1", "10.6.0.2", "2001:db8:6::1", "2001:db8:6::2"}})
	other := startBIRD(t, 65002, 64512, "", cable{"other", 4, []string{"10.5.0.1", "10.5.0.2"}})
	other.sessions = strings.Replace(other.sessions, "connect delay time 1", "passive", 1)
	other.announce("198.51.100.128/26 198.51.100.64/26")
	outside := startBIRD(t, 64496, 64500, "192.0.2.0/24", cable{"vp0-1", 5, []string{"203.0.113.2", "203.0.113.1", "2001:db8:f::2", "2001:db8:f::1"}})

	n := newNetwork(t, realDevice)
	west, east := n.start("west"), n.start("east")
	apply := func(text string, edits ...string) {
		for _, r := range []*testRouter{west, east} {
			r.apply(compile(t, text, edits...))
			r.reach("west", "east")
		}
	}
	apply(file + globex)

	t.Log("prefixes reach the other sites, which have the same AS, and the permitted ones go outside")
	await(t, "10.8.0.0/24 at west, 10.9.0.0/24 via 10.6.0.2 on shop, 2001:db8:8::/48 at west, 2001:db8:a000::/48 at west", east.routes)
	shop.awaits(private, "10.8.0.0/24 via 10.6.0.1 by 64512 64512", "2001:db8:8::/48 via 2001:db8:6::1 by 64512 64512")
	hq.awaits(private, "10.9.0.0/24 via 10.5.0.1 by 64512 64512")
	other.awaits(everything, "0.0.0.0/0 via 10.5.0.1 by 64512")
	const ofGlobex, ofAcme = "198.51.100.128/26 via 203.0.113.2 by 64500", "2001:db8:a000::/48 via 2001:db8:f::2 by 64500"
	outside.awaits(everything, ofGlobex, ofAcme)
	const refusal = "site shop is refused 1 of its prefixes, such as 172.16.0.0/24, which is not within the site's accept"
	await(t, refusal, east.findings)
	await(t, "", west.findings) // though hq passes on what its backup is told

	t.Log("a restart takes no route from anybody")
	routes := east.routes()
	logs := []string{shop.log(), outside.log()}
	east.Close()
	east = n.start("east")
	east.apply(compile(t, file+globex))
	east.reach("west")
	await(t, "4", func() string {
		if got := east.routes(); got != routes {
			t.Fatalf("east has %s", got)
		}
		return fmt.Sprint(strings.Count(shop.log()+outside.log(), "Neighbor graceful restart done"))
	})
	if since := shop.log()[len(logs[0]):] + outside.log()[len(logs[1]):]; strings.Contains(since, "removed") {
		t.Fatalf("BIRD lost routes:\n%s", since)
	}
	steady := strings.Count(shop.log()+outside.log(), "State changed")

	t.Log("a new filter holds at once, and a VPN can go")
	apply(file, "10.8.0.0/15", "172.16.0.0/12, 10.8.0.0/15", "rate: 2", "rate: 1", "accept: 10.8.0.0/16", "accept: [10.8.0.0/16, 198.51.100.0/24]")
	hq.awaits("172.16.0.0/12", "172.16.0.0/24 via 10.5.0.1 by 64512 64512")
	outside.awaits(everything, ofAcme)
	other.awaits(everything)

	t.Log("announcements outside are rationed, and withdrawals are not")
	hq.announce("10.8.0.0/24 198.51.100.0/28 198.51.100.16/28")
	outside.awaits(everything, "198.51.100.0/28 via 203.0.113.2 by 64500")
	await(t, "node east holds back 1 of its announcements to the Internet, such as 198.51.100.16/28, to keep to 1 a minute", east.findings)
	shop.awaits(private, "10.8.0.0/24 via 10.6.0.1 by 64512 64512")

	t.Log("the limit ends a session, and the backup takes over in both directions")
	hq.announce("10.8.0.0/24 10.7.1.0/24 10.7.2.0/24 10.7.3.0/24 10.7.4.0/24 10.7.5.0/24")
	await(t, "site hq has no BGP session with 10.5.0.2: the neighbour sent more than the 5 prefixes of max_prefixes; it may try again after 30s", west.findings)
	const failedOver = "10.8.0.0/24 via 10.5.0.6 on spare, 10.9.0.0/24 via 10.6.0.2 on shop"
	await(t, failedOver+", 172.16.0.0/24 via 10.6.0.2 on shop", east.routes)
	hq.awaits(private, "10.9.0.0/24 via 10.5.0.5 by 64512 64512 64512 64512 64512")
	if told := hq.ask("show protocols all bgp1"); !strings.Contains(told, "more than the 5 prefixes") {
		t.Errorf("BIRD is not told why:\n%s", told)
	}

	t.Log("a higher limit brings it back, and a wrong AS is named")
	apply(file+globex, "max_prefixes: 5", "max_prefixes: 6", "as: 65002", "as: 65003")
	hq.awaits(private, "10.9.0.0/24 via 10.5.0.1 by 64512 64512")
	await(t, "site a has no BGP session with 10.5.0.2: the neighbour's AS is not 65003", func() string { return strings.Join(west.Findings(west.layout.Nodes[1]), "\n") })
	kerneltest.Eventually(t, "the first attachment", func() bool { return strings.Contains(east.routes(), "10.8.0.0/24 at west") })

	t.Log("routes go with the carrier")
	hq.Run("ip link set hq down")
	west.Notice("hq")
	await(t, failedOver, east.routes)

	if log := shop.log() + outside.log(); strings.Count(log, "State changed") != steady {
		t.Errorf("a session that nothing happened to was reset:\n%s", log)
	}

	t.Log("GoBGP lets the tap see updates")
	shop.sessions = strings.Replace(shop.sessions, "export all;", "export filter { "+strings.Repeat("bgp_path.prepend(64512); ", ownASAllowed+1)+"accept; };", 1)
	shop.announce("10.9.0.0/24")
	kerneltest.Eventually(t, "the refusal", func() bool { return strings.Contains(east.findings(), "an AS path of more than 255") })
}

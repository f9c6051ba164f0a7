package delegate

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/class/classtest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const network = `version: 1
routers: {west: {}, east: {}}
links: [{between: [west, east], bandwidth: 10Mbit}]
vpns:
  acme:
    routing: custom
    encryption: none
    max_routes: 5
    self_service: {cpu: 10%}
    delegates: {bird: {command: bird, cpu: 30%}}
    links: [{between: [west, east], bandwidth: 1Mbit}, {between: [west, east], bandwidth: 1Mbit}]
    sites: {hq: {at: west, addresses: 10.1.1.1/24}, branch: {at: east, addresses: 10.2.1.1/24}}
  globex: {routing: ospf, nodes: {a: {router: west}, b: {router: west}}}
  initech: {routing: babel, nodes: {west: {}}}
`

var west = func() *layout.Layout {
	n, err := vpn.Compile("f", []byte(network), vpn.Options{})
	if err != nil {
		panic(err)
	}
	return layout.Of(n.Plans()["west"])
}()

// The sandbox's devices 2 and 3 are twins of the ends 102 and 103.
var (
	acme   = west.Nodes[0]
	behind = ownersOf(acme.VPN, nil)
	twins  = map[int]twin{2: {102, acme.Ends[0].PeerAddress}, 3: {103, acme.Ends[1].PeerAddress}}
	ends   = map[int]layout.End{102: acme.Ends[0], 103: acme.Ends[1]}
)

func unicast(prefix string, hops ...dumpedHop) *dumped {
	return &dumped{prefix: netip.MustParsePrefix(prefix), kind: unix.RTN_UNICAST, hops: hops}
}

func (t table) String() string {
	var lines []string
	for p, r := range t {
		lines = append(lines, fmt.Sprint(p, slices.Sorted(maps.Keys(maps.Collect(r.each)))))
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

func TestSieve(t *testing.T) {
	s := newSieve(acme, behind, twins, nil)
	for _, d := range []*dumped{
		unicast("10.1.1.0/24", dumpedHop{device: 1}), // its own site
		unicast("10.3.0.0/16", dumpedHop{device: 2, down: true}), unicast("10.3.0.0/16", dumpedHop{device: 3}), unicast("10.3.0.0/16", dumpedHop{device: 2}),
		unicast("10.4.0.0/16", dumpedHop{device: 2}, dumpedHop{device: 9}),
		unicast("10.5.0.0/16"),
		unicast("198.18.0.1/32", dumpedHop{device: 2, gateway: netip.MustParseAddr("fe80::1")}, dumpedHop{device: 3, down: true}),
	} {
		s.take(d)
	}
	learned := s.learned()
	if got, want := fmt.Sprint(learned, "; ", s.refused, " ", s.example), "10.3.0.0/16 [103], 198.18.0.1/32 [102]; 2 10.4.0.0/16 goes through something other than the node's links"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}

	// East's site follows its loopback, and so does its annex until a route covers that.
	learned[netip.MustParsePrefix("198.18.128.0/17")] = route{kind: unix.RTN_BLACKHOLE}
	learned.complete(acme, behind)
	if got, want := fmt.Sprint(learned, learned.ways(acme, behind, ends)), "10.2.1.0/24 [102], 10.3.0.0/16 [103], 198.18.0.1/32 [102], 198.18.128.0/17 [] map[east:[vl1-1b]]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestIPv6AndWhatIsLearnedFollowTheLoopback(t *testing.T) {
	n := classtest.Nodes(strings.NewReplacer("10.1.1.1/24", "[10.1.1.1/24, '2001:db8:1::1/64']", "10.2.1.1/24", "['2001:db8:2::1/64', '2001:db8:3::1/64']").Replace(network))["acme/west"]
	prefix := netip.MustParsePrefix
	behind := ownersOf(n.VPN, []layout.Learned{
		{Prefix: prefix("10.8.0.0/16"), Node: "east"}, {Prefix: prefix("10.9.0.0/16"), Node: "west"}, {Prefix: prefix("10.9.0.0/16"), Node: "east"}, {Prefix: prefix("10.7.0.0/16"), Node: "gone"},
	})
	s := newSieve(n, behind, twins, nil)
	for _, d := range []*dumped{
		unicast("198.18.0.1/32", dumpedHop{device: 2, weight: 3}, dumpedHop{device: 2}), unicast("2001:db8:3::/48", dumpedHop{device: 3}),
		unicast("10.9.0.0/16", dumpedHop{device: 3}), unicast("2001:db8:1::/64", dumpedHop{device: 3}), unicast("fe80::/64", dumpedHop{device: 3}),
	} {
		s.take(d)
	}
	learned := s.learned()
	learned.complete(n, behind)
	const want = "10.8.0.0/16 [102], 198.18.0.1/32 [102], 198.18.128.8/29 [102], 2001:db8:2::/64 [102], 2001:db8:3::/48 [103], fd56:4e53::c612:1/128 [102], fd56:4e53::c612:8008/125 [102]"
	if got := learned.String(); got != want || s.refused != 1 || learned[prefix("2001:db8:2::/64")].hops != string(appendHop(nil, 102, 0)) {
		t.Errorf("got  %s, with %d refused\nwant %s", got, s.refused, want)
	}

	f := newJob(n, n.VPN.Delegates[0], false).facts(nil)
	if got, want := fmt.Sprint(f.Loopback6, f.Sites), "fd56:4e53::c612:2 [{hq [10.1.1.1/24] [10.1.1.0/24] [2001:db8:1::1/64] [2001:db8:1::/64]}]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestCapKeepsLoopbacksAndThenWhatIsInstalled(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var installed table
		for range 3 {
			s, offered := newSieve(acme, behind, twins, installed), make(map[netip.Prefix]bool)
			for _, n := range rapid.SliceOfDistinct(rapid.IntRange(0, 12), rapid.ID).Draw(t, "routes") {
				d := unicast(fmt.Sprintf("198.18.0.%d/32", 2*n+1), dumpedHop{device: 2})
				s.take(d)
				offered[d.prefix] = true
			}
			learned, loopback, dropped := s.learned(), netip.MustParsePrefix("198.18.0.1/32"), 0
			for p := range installed {
				if _, kept := learned[p]; offered[p] && !kept {
					dropped++
				}
			}
			_, hasLoopback := learned[loopback]
			if _, had := installed[loopback]; len(learned) != min(5, len(offered)) || hasLoopback != offered[loopback] || dropped > 1 || dropped == 1 && (had || !hasLoopback) {
				t.Fatalf("with %v installed, it keeps %v", installed, learned)
			}
			installed = learned
		}
	})
}

// What is asked of the kernel must read back as the same route, or it would be asked again.
func FuzzParse(f *testing.F) {
	for _, p := range []netip.Prefix{netip.MustParsePrefix("10.3.0.0/16"), netip.MustParsePrefix("2001:db8::/32")} {
		for _, r := range []route{{kind: unix.RTN_BLACKHOLE}, {unix.RTN_UNICAST, string(appendHop(appendHop(nil, 102, 2), 103, 0))}} {
			var d dumped
			if request := r.request(nil, acme, ends, p); !d.parse(request) || d.asCopied() != r || d.prefix != p || d.table != acme.Transit.Table {
				f.Errorf("%v reads back as %+v", r, d)
			}
			f.Add(r.request(nil, acme, ends, p))
		}
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		s, d := newSieve(acme, behind, map[int]twin{102: {end: 7}}, nil), new(dumped)
		if d.parse(message) {
			s.take(d)
		}
		for _, r := range s.learned() {
			for end := range r.each {
				if end != 7 {
					t.Errorf("a route leaves by %d", end)
				}
			}
		}
	})
}

func TestJobs(t *testing.T) {
	limits := vpn.DefaultLimits()
	jobs := jobsOf(west, []signal.Deployment{
		{VPN: "acme", Delegate: vpn.Delegate{Name: "probe", Slot: 5, Limits: limits}},
		{VPN: "acme", Nodes: []string{"east"}, Delegate: vpn.Delegate{Name: "frr", Routes: true, Limits: limits}},
		{VPN: "globex", Delegate: vpn.Delegate{Name: "unwanted", Slot: 5, Limits: limits}},
	})
	var got []string
	for _, box := range slices.Sorted(maps.Keys(jobs)) {
		got = append(got, fmt.Sprintln(box, jobs[box].Name, jobs[box].weight, jobs[box].address(jobs[box].node.Node)))
	}
	// Three VPNs share the 70% that nobody uses, however many delegates each has.
	const want = "1-2-0 bird 3000 198.18.0.2\n1-2-5 probe 2333 198.18.128.20\n2-1-0 ospf 1166 198.18.0.1\n2-2-0 ospf 1166 198.18.0.2\n3-1-0 babel 2333 198.18.0.1\n"
	if strings.Join(got, "") != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

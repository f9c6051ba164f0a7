//go:build kernel

package vrf

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
)

type fib struct {
	*FIB
	r       *router
	node    *layout.Node
	changes []string
}

// newFIB has a node with three virtual links, of which the first is protected.
func newFIB(t *testing.T) *fib {
	const link = "{between: [west, east], bandwidth: 1Mbit"
	f, p := &fib{r: newRouter(t, ports...)}, plan(t, link, link+", protect: true}, "+link+"}, "+link)
	f.r.apply(p)
	f.node = layout.Of(p).Nodes[0]
	f.open()
	return f
}

func (f *fib) open() {
	var err error
	if f.r.Do(func() { f.FIB, err = OpenFIB() }); err != nil || f.Read() != nil {
		f.r.t.Fatal("can't open and read:", err)
	}
	f.r.t.Cleanup(f.Close)
	f.Changed = func(what string) { f.changes = append(f.changes, what) }
}

// flush returns how many requests it took.
func (f *fib) flush() int {
	f.r.t.Helper()
	if err := f.Flush(); err != nil {
		f.r.t.Fatal(err)
	}
	defer func() { f.changes = nil }()
	return len(f.changes)
}

func (f *fib) hops(ends ...int) (hops []Hop) {
	for _, i := range ends {
		hops = append(hops, Hop{f.node.Ends[i].Device, f.node.Ends[i].PeerAddress})
	}
	return hops
}

// set gives the node one destination of many prefixes.
func (f *fib) set(ends ...int) int {
	d := Destination{Key: 7, Hops: f.hops(ends...)}
	for i := range 300 {
		d.Prefixes = append(d.Prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 9, byte(i >> 8), byte(i)}), 32))
	}
	f.Set(f.node.Transit.Table, f.node.Loopback, []Destination{d})
	return f.flush()
}

// expect asks the kernel where it would send 60 flows.
func (f *fib) expect(ends ...int) {
	f.r.t.Helper()
	var questions, want []string
	for i := range 60 {
		questions = append(questions, fmt.Sprintf("route get 10.9.0.%d vrf %s", i, f.node.Transit.Device))
	}
	for _, hop := range f.hops(ends...) {
		want = append(want, fmt.Sprintf("via %s dev %s table %d src %s", hop.Gateway, hop.Device, f.node.Transit.Table, f.node.Loopback))
	}
	got := slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`via .* src \S+`).FindAllString(f.r.Run(batch("ip", questions...)), -1))))
	if diff := cmp.Diff(want, got); diff != "" {
		f.r.t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestSteeringTakesARequestAHopWhateverThePrefixes(t *testing.T) {
	t.Parallel()
	f := newFIB(t)
	f.set(0, 1)
	f.expect(0, 1)
	fresh := f.r.state("nexthop")
	for _, c := range []struct {
		to       []int
		requests int
	}{{[]int{1}, 1}, {[]int{2}, 2}, {[]int{2}, 0}} {
		if !f.Steer(f.node.Transit.Table, 7, f.hops(c.to...)) || f.flush() != c.requests {
			t.Errorf("steering to %v failed, or did not take %d requests", c.to, c.requests)
		}
		f.expect(c.to...)
	}
	if f.Steer(f.node.Transit.Table, 8, f.hops(0)) {
		t.Error("it steered a destination that has no routes")
	}
	for _, ends := range [][]int{{2}, {0, 1, 2}, {0, 1}} {
		if n := f.set(ends...); n > 4 {
			t.Errorf("setting %v took %d requests", ends, n)
		}
		f.expect(ends...)
	}
	if diff := cmp.Diff(fresh, f.r.state("nexthop")); diff != "" {
		t.Errorf("(-fresh +got):\n%s", diff)
	}
	wantText(t, f.r.Run("cat /proc/sys/net/ipv4/nexthop_compat_mode"), "1")
}

func TestNewFIBAdoptsAndRepairs(t *testing.T) {
	t.Parallel()
	f := newFIB(t)
	theirs := f.r.Run("ip nexthop add id 1 blackhole; ip nexthop")
	f.set(0, 1)
	want := f.r.state("nexthop")
	if f.open(); f.set(0, 1) != 0 {
		t.Error("a new FIB changed something")
	}
	for _, damage := range []string{
		"ip nexthop flush protocol 87",
		"for i in $(seq 0 299); do echo route del 10.9.$((i / 256)).$((i % 256)) vrf " + f.node.Transit.Device + "; done | ip -batch -",
		"ip nexthop flush dev " + f.node.Ends[0].Device,
		"ip route replace blackhole 10.9.0.0 metric 20 vrf " + f.node.Transit.Device,
		"ip nexthop add id 2 blackhole protocol 87",
	} {
		f.r.Run(damage)
		f.open()
		f.set(0, 1)
		if diff := cmp.Diff(want, f.r.state("nexthop")); diff != "" {
			t.Errorf("%s (-before +repaired):\n%s", damage, diff)
		}
	}
	routes, err := f.Routes(f.node.Transit.Table)
	if route := (Route{f.node.Transit.Table, netip.MustParsePrefix("10.9.1.0/32"), f.hops(1)[0], false}); err != nil || !slices.Contains(routes, route) {
		t.Errorf("no %v among the routes: %v", route, err)
	}
	if f.set(); f.r.Run("ip nexthop; ip route show table all proto 87") != theirs {
		t.Error("something is left, or another's nexthop has gone")
	}
}

func TestProviderRoutesYieldToTheProvidersOwn(t *testing.T) {
	t.Parallel()
	f := newFIB(t)
	f.r.Run("ip route add 192.0.2.3 dev eth1 metric 30")
	set := func(gateway string) error {
		f.Set(unix.RT_TABLE_MAIN, netip.MustParseAddr("192.0.2.1"), []Destination{{
			Hops: []Hop{{"eth0", netip.MustParseAddr(gateway)}}, Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.3/32")},
		}})
		return f.Flush()
	}
	wantError(t, set("203.0.113.1"), "route 192.0.2.3/32 in table 254: network is unreachable")
	if err := set("198.51.100.2"); err != nil {
		t.Fatal(err)
	}
	wantText(t, f.r.Run("ip route show 192.0.2.3"), "dev eth1 scope link metric 30", "via 198.51.100.2 dev eth0 proto 87 src 192.0.2.1 metric 1073741824")
}

func TestPassLeavesAnEndsCarrierAndPathAlone(t *testing.T) {
	t.Parallel()
	f := newFIB(t)
	end := f.node.Ends[0]
	for _, c := range []struct {
		segment string
		carrier bool
	}{{end.Backup, false}, {end.Segment, true}} {
		f.SetPath(end.Device, c.segment)
		f.SetCarrier(end.Device, c.carrier)
		f.flush()
		const link = "{between: [west, east], bandwidth: 1Mbit"
		f.r.apply(plan(t, link, link+", protect: true}, "+link+"}, "+link))
		got := f.r.Run("ip link show " + end.Device + "; tc filter show dev " + end.Device + " egress")
		if wantText(t, got, "Egress Redirect to device "+c.segment+") stolen", "ref 1 bind 1"); strings.Contains(got, "LOWER_UP") != c.carrier {
			t.Errorf("want carrier %v:\n%s", c.carrier, got)
		}
	}
}

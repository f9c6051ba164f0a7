//go:build kernel

package qos

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// within has acme's virtual link join two nodes on west.
func within(t *testing.T, keys string) *vpn.Plan {
	return plan(t, "links: [{between: [west, east], bandwidth: 4Mbit}]", "nodes: {annex: {router: west}}, links: [{between: [west, annex], bandwidth: 4Mbit"+keys+"}]")
}

func TestLinesDelayAndLoseInOrder(t *testing.T) {
	r, p := newRouter(t), within(t, ", delay: 60ms, jitter: 20ms, loss: 20%")
	r.apply(p)
	n := layout.Of(p).Nodes[0]
	out := r.Run(fmt.Sprintf("ping -n -I %s -c 200 -l 200 -W 1 -i 0.002 %v", n.Transit.Device, n.Ends[0].PeerAddress))
	var order []int
	for line := range strings.Lines(out) {
		var sequence, ttl int
		var ms float64
		_, answer, _ := strings.Cut(line, ": ")
		if _, err := fmt.Sscanf(answer, "icmp_seq=%d ttl=%d time=%f", &sequence, &ttl, &ms); err != nil {
			continue
		}
		if order = append(order, sequence); ms < 80 {
			t.Errorf("a round trip took %v ms, less than twice 60ms - 20ms", ms)
		}
	}
	// 128 are expected, give or take 7. Loss in one direction alone would leave 160.
	if len(order) < 96 || len(order) > 156 || !slices.IsSorted(order) {
		t.Errorf("want about 128 answers in order, got %d:\n%s", len(order), out)
	}
}

func TestLinesChangeInPlaceAndAreRepaired(t *testing.T) {
	t.Parallel()
	r, plain, p := newRouter(t), within(t, ""), within(t, ", delay: 100ms, loss: 0.5%")
	r.apply(plain)
	without := r.state()
	r.apply(within(t, ", delay: 10s, jitter: 1s, loss: 100%"))
	devices := r.Run("cat /sys/class/net/*/ifindex")
	r.apply(p)
	r.ChangesNothing("the same again", func() { r.apply(p) })

	// 4 MB that it borrows and 50 kB of its own, in packets of 64 bytes; two such share 65,536.
	const netem, ceiling = "root limit 33805 delay 100ms loss 0.5% rate", "ls 4Mbit ul m1 0bit d 0us m2 324Mbit"
	check := func(when string) {
		state := strings.ReplaceAll(strings.Join(r.state(), "\n"), "ls m1 0bit d 0us m2", "ls")
		if strings.Count(state, netem) != 2 || strings.Count(state, ceiling) != 2 {
			t.Errorf("%s, want %q and %q each way in:\n%s", when, netem, ceiling, state)
		}
	}
	check("after a change")
	r.Run("tc qdisc change dev vq10-1a root netem delay 100ms corrupt 5%; tc qdisc replace dev vq10-1b root pfifo")
	var named []string
	r.Changed = func(what string) { named = append(named, what) }
	r.apply(p)
	if slices.Sort(named); !slices.Equal(named, []string{"the netem of vq10-1a", "the netem of vq10-1b"}) {
		t.Errorf("it has repaired %q", named)
	}
	check("after a repair")
	if got := r.Run("cat /sys/class/net/*/ifindex"); got != devices {
		t.Errorf("the devices were\n%s\nand are\n%s", devices, got)
	}
	r.apply(plain)
	if diff := cmp.Diff(without, r.state()); diff != "" {
		t.Errorf("with the keys removed (-before +after):\n%s", diff)
	}
}

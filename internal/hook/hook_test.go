//go:build kernel

package hook_test

import (
	"fmt"
	"math"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/florianl/go-tc"
	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/kerneltest"
)

func TestMain(m *testing.M) { kerneltest.Main(m) }

// A fork is a device that leads nowhere unless it is hooked to left or right,
// which both lead to the far namespace.
type fork struct {
	*kerneltest.NS
	t     *testing.T
	far   *kerneltest.NS
	conn  *tc.Tc
	index map[string]int
}

func newFork(t *testing.T) *fork {
	f := &fork{NS: kerneltest.Namespace(t), t: t, far: kerneltest.Namespace(t), index: make(map[string]int)}
	f.Run(`ip -batch - <<END
		link add fork up type dummy
		link add left up type veth peer name left address 02:00:00:00:00:02 netns ` + f.far.Name + `
		link add right up type veth peer name right address 02:00:00:00:00:02 netns ` + f.far.Name + `
		address add 10.0.0.1/24 dev fork
		neighbour add 10.0.0.2 lladdr 02:00:00:00:00:02 dev fork` + "\nEND")
	f.far.Run("ip link set left up; ip link set right up; ip address add 10.0.0.2/24 dev left")
	kerneltest.Eventually(t, "carrier", func() bool { return strings.Count(f.Run("ip link"), "state UP") == 2 })
	f.Do(func() {
		devices, err := net.Interfaces()
		if err == nil {
			f.conn, err = kernel.OpenTC()
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, d := range devices {
			f.index[d.Name] = d.Index
		}
	})
	t.Cleanup(func() { _ = f.conn.Close() })
	return f
}

func (f *fork) set(at hook.Point, action hook.Action) {
	f.t.Helper()
	if _, err := hook.Set(f.conn, f.index["fork"], at, action); err != nil {
		f.t.Fatal(err)
	}
}

var actionNumbers = regexp.MustCompile(`index \d+`)

func (f *fork) filters(at string) []string {
	return f.Lines("tc filter show dev fork "+at, actionNumbers)
}

func TestReplacingLosesNoPacket(t *testing.T) {
	f := newFork(t)
	f.set(hook.Egress, hook.Redirect(f.index["left"], hook.Egress))
	flow := kerneltest.NewFlow(f.NS, f.far, "10.0.0.2")
	flow.LosesNothing(func() {
		for range 100 {
			for _, side := range []string{"right", "left"} {
				before := flow.Received()
				f.set(hook.Egress, hook.Redirect(f.index[side], hook.Egress))
				kerneltest.Eventually(t, "a packet by way of "+side, func() bool { return flow.Received() > before })
			}
		}
	})
}

func TestAnyActionToAnyEqualsAFreshSet(t *testing.T) {
	f := newFork(t)
	actions := map[string]hook.Action{
		"Egress Redirect to device left":  hook.Redirect(f.index["left"], hook.Egress),
		"Egress Redirect to device right": hook.Redirect(f.index["right"], hook.Egress),
		"bpf vns_deliver":                 hook.Redirect(f.index["left"], hook.Ingress),
		"priority 7:2":                    hook.Classify(7<<16 | 2),
	}
	for shown, action := range actions {
		f.set(hook.Egress, action)
		f.ChangesNothing("the same action", func() { f.set(hook.Egress, action) })
		fresh := f.filters("egress")
		if strings.Count(strings.Join(fresh, "\n"), shown) != 1 {
			t.Errorf("want one %q in %q", shown, fresh)
		}
		for earlier := range actions {
			if earlier == shown {
				continue
			}
			f.set(hook.Egress, actions[earlier])
			f.set(hook.Egress, action)
			if diff := cmp.Diff(fresh, f.filters("egress")); diff != "" {
				t.Errorf("from %s to %s (-fresh +got):\n%s", earlier, shown, diff)
			}
		}
		f.Run("tc qdisc del dev fork clsact")
	}
}

func TestInterruptedReplacementIsFinished(t *testing.T) {
	f := newFork(t)
	action := hook.Redirect(f.index["left"], hook.Egress)
	f.set(hook.Egress, action)
	fresh := f.filters("egress")
	for _, devices := range [][2]string{{"right", "left"}, {"", "left"}, {"left", "left"}, {"right", "right"}} {
		script := "tc -batch - <<END\nfilter del dev fork egress\n"
		for i, device := range devices {
			if device != "" {
				script += fmt.Sprintf("filter add dev fork egress pref %d handle 1 matchall action mirred egress redirect dev %s\n", 1+i, device)
			}
		}
		f.Run(script + "END")
		f.set(hook.Egress, action)
		if diff := cmp.Diff(fresh, f.filters("egress")); diff != "" {
			t.Errorf("from filter and stand-in %q (-fresh +got):\n%s", devices, diff)
		}
	}
}

func TestPointsAreApart(t *testing.T) {
	f := newFork(t)
	f.set(hook.Ingress, hook.Redirect(f.index["left"], hook.Egress))
	f.set(hook.Egress, hook.Classify(7<<16|2))
	f.set(hook.Egress, hook.Classify(7<<16|3))
	for at, want := range map[string]string{"ingress": "device left", "egress": "priority 7:3"} {
		if got := strings.Join(f.filters(at), "\n"); !strings.Contains(got, want) || strings.Count(got, "action order") != 1 {
			t.Errorf("want %q alone at %s, got:\n%s", want, at, got)
		}
	}
}

func TestASpreadFollowsItsWheel(t *testing.T) {
	f := newFork(t)
	wheel := func(left, right float64) hook.Wheel {
		return hook.WheelOf([]hook.Way{{Device: f.index["left"], Weight: left}, {Device: f.index["right"], Weight: right}})
	}
	respread := func(w hook.Wheel, want bool) {
		t.Helper()
		if changed, err := hook.Respread(f.conn, f.index["fork"], w); changed != want || err != nil {
			t.Fatalf("got %v and %v, want %v", changed, err, want)
		}
	}
	flow := kerneltest.NewFlow(f.NS, f.far, "10.0.0.2")
	// Only the flow's packets are counted, since nothing else on left and right is IPv4.
	f.Run("for d in left right; do tc qdisc add dev $d clsact; tc filter add dev $d egress protocol ip matchall action skbedit mark 0; done")
	expect := func(want float64) {
		t.Helper()
		for range 200 {
			flow.Send()
		}
		var left float64
		_, sent, _ := strings.Cut(f.Run("tc -s filter show dev left egress"), " bytes ")
		if _, err := fmt.Sscan(sent, &left); err != nil || math.Abs(left-want) > 8 {
			t.Errorf("left has sent %v packets, want %v (%v)", left, want, err)
		}
	}

	respread(wheel(1, 1), false) // there is none
	f.set(hook.Egress, hook.Spread(wheel(3, 1)))
	expect(150)
	respread(wheel(1, 3), true)
	respread(wheel(1, 3), false)
	// A pass of the forwarder must not bring back a path that routing has taken out.
	f.set(hook.Egress, hook.Spread(wheel(3, 1)))
	expect(150 + 50)
}

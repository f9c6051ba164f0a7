package rip

import (
	"flag"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestMain makes the properties repeatable. Pass -rapid.seed=0 to explore.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "2453"); err != nil {
		panic(err)
	}
	m.Run()
}

func pause(t *rapid.T, most time.Duration) time.Duration {
	return time.Duration(rapid.Int64Range(0, most.Milliseconds()).Draw(t, "pause")) * time.Millisecond
}

// startAll starts the nodes in any order, up to gap apart.
func startAll(t *rapid.T, n *network, gap time.Duration) {
	order := make([]int, len(n.nodes))
	for i := range order {
		order[i] = i
	}
	for _, i := range rapid.Permutation(order).Draw(t, "order") {
		n.start(i, rapid.Uint64().Draw(t, "seed"))
		n.run(pause(t, gap))
	}
}

func TestAnyGraphConverges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(2, 10).Draw(t, "size")
		cost := rapid.IntRange(1, 8)
		wires := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) wire {
			a := rapid.IntRange(0, size-1).Draw(t, "end")
			b := (a + rapid.IntRange(1, size-1).Draw(t, "offset")) % size
			return wire{ends: [2]int{a, b}, cost: cost.Draw(t, "cost")}
		}), size-1, 2*size).Draw(t, "wires")
		n := newNetwork(t, size, wires)
		startAll(t, n, 20*time.Second)
		n.run(20 * time.Second)
		n.wantConverged()

		for range rapid.IntRange(1, 10).Draw(t, "events") {
			id := rapid.IntRange(0, len(wires)-1).Draw(t, "wire")
			n.setWire(id, cost.Draw(t, "cost"), rapid.Bool().Draw(t, "down"))
			n.run(pause(t, 5*time.Second))
		}
		n.run(infinity * maxHold) // Long enough to count to infinity.
		n.wantConverged()
		n.run(routeTimeout + garbageTime)
		n.wantConverged()
	})
}

func TestRingHealsWithinTenSeconds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wires := make([]wire, rapid.IntRange(3, 12).Draw(t, "size"))
		for i := range wires {
			wires[i] = wire{ends: [2]int{i, (i + 1) % len(wires)}, cost: 1}
		}
		n := newNetwork(t, len(wires), wires)
		startAll(t, n, time.Second)
		n.run(30*time.Second + pause(t, time.Minute))
		n.setWire(0, 1, true)
		n.run(10 * time.Second)
		n.wantConverged()
	})
}

func TestTablesCrossSoonAfterLossEnds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, 2, []wire{{ends: [2]int{0, 1}, cost: 1, deaf: [2]bool{true, true}}})
		startAll(t, n, 10*time.Second)
		for _, end := range rapid.Permutation([]int{0, 1}).Draw(t, "ends") {
			n.run(pause(t, 20*time.Second))
			n.wires[0].deaf[end] = false
		}
		n.run(4 * time.Second)
		n.wantConverged()

		n.run(pause(t, time.Minute))
		n.wires[0].deaf = [2]bool{true, true}
		n.start(0, 1)
		n.run(pause(t, 5*time.Second))
		n.wires[0].deaf = [2]bool{}
		n.run(3 * time.Second)
		n.wantConverged()
	})
}

func TestRequestsDieDown(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, 2, []wire{{ends: [2]int{0, 1}, cost: 1}})
		n.latency += pause(t, time.Second)
		startAll(t, n, time.Minute)
		n.start(0, 1)
		n.run(20 * time.Second)
		n.requests = 0
		if n.run(5 * time.Minute); n.requests > 0 {
			t.Fatalf("%d more requests were sent", n.requests)
		}
	})
}

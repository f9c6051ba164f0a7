package controller

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/api"
)

// ring gives acme a second path, and moved takes it.
var (
	ring  = strings.Replace(provider, "vpns:", "  - {between: [west:eth1, east:eth1], addresses: [198.51.100.4/31, 198.51.100.5/31], bandwidth: 100Mbit, delay: 1ms}\nvpns:", 1)
	moved = strings.Replace(acme, "20Mbit", "20Mbit, via: []", 1)
)

// stepsOfAnApply finds them by watching one, so none that is added can be missed.
func stepsOfAnApply(t *testing.T) []string {
	n := newNetwork(t, Config{})
	n.mustApply(ring+acme, 1)
	n.join("west", "core", "east")
	var mu sync.Mutex
	steps := make(map[string]bool)
	n.onStep.Store(new(func(step string) { mu.Lock(); steps[step] = true; mu.Unlock() }))
	n.mustApply(ring+moved+globex, 2)
	equal(t, "steps", len(steps), 2*(1+3*4))
	return slices.Sorted(maps.Keys(steps))
}

func TestCrashAtAnyStepLeavesOneRevision(t *testing.T) {
	t.Parallel()
	for i, step := range stepsOfAnApply(t) {
		for j, victim := range []string{"controller", "west", "core", "east"} {
			t.Run(victim+" dies "+step, func(t *testing.T) {
				running(t, ring+acme).crash(victim, step, rand.New(rand.NewPCG(uint64(i), uint64(j))))
			})
		}
	}
}

func (n *network) crash(victim, step string, random *rand.Rand) {
	const old, next = "1 acme", "2 acme globex"
	kill := n.kill
	if r := n.routers[victim]; r != nil {
		kill = r.goOffline
	}
	var struck atomic.Bool
	n.onStep.Store(new(func(now string) {
		if now == step && !struck.Swap(true) {
			kill()
		}
	}))
	file := ring + moved + globex
	req := request(file)
	req.Conditions.AllowOffline = random.IntN(3) == 0
	acknowledged := n.apply(req) == nil
	equal(n.T, "the victim died", struck.Load(), true)

	// everybody has the routers ask in any order, after some have lost power too.
	everybody := func() (holding string) {
		names := []string{"west", "core", "east"}
		random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		for _, name := range names {
			if r := n.routers[name]; name == victim || random.IntN(3) == 0 {
				r.goOffline()
				r.boot()
			}
		}
		for _, name := range names {
			_ = n.routers[name].ask() // the controller may be dead
		}
		holding = n.routers["west"].holds()
		n.expectHeld(holding, strings.Replace(holding, next, "2 globex", 1), holding) // acme has left core
		return holding
	}
	alone := old
	if victim == "controller" {
		n.stop()
		alone = everybody()
		n.start()
	}
	holding := everybody()

	shown := must(n.admin.Show(n.Context(), &api.ShowRequest{}))
	want := map[uint32][]string{1: {old, ring + acme}, 2: {next, file}}[shown.Revision.Number]
	equal(n.T, "what routers hold, and the running file", []string{holding, string(shown.Source)}, want)
	if (acknowledged || alone == next) && holding != next {
		n.Fatalf("revision 2 is lost; acknowledged: %v; without the controller, routers held %s", acknowledged, alone)
	}
	for name, r := range n.routers {
		equal(n.T, "what "+name+" has left staged", r.held().Staged, "")
	}
	n.awaitReconnection()
	n.mustApply(ring+strings.Replace(globex, "5Mbit", "6Mbit", 1), shown.Revision.Number+1)
	last := fmt.Sprint(shown.Revision.Number+1, " globex")
	n.expectHeld(last, last, last)
}

// awaitReconnection waits until the controller has left its connections to routers that
// have died. These routers boot in no time, before those have even been closed.
func (n *network) awaitReconnection() {
	offline := func(r *api.RouterStatus) bool { return r.State == api.Offline }
	for start := time.Now(); slices.ContainsFunc(must(n.admin.Status(n.Context(), new(api.StatusRequest))).Routers, offline); {
		if time.Since(start) > time.Minute {
			n.Fatal("a router stays offline")
		}
	}
}

func TestMovedLinkIsMadeBeforeItIsBroken(t *testing.T) {
	n := running(t, ring+acme)
	// Each router's paths for acme, with the one that its ends send on first.
	paths := func() string {
		var all []string
		for _, name := range []string{"west", "core", "east"} {
			p := n.routers[name].held().Plan
			for _, v := range slices.Concat(p.VPNs, p.Standby.VPNs) {
				name += fmt.Sprint(" ", len(v.Links[0].Segments))
			}
			all = append(all, name)
		}
		return strings.Join(all, ", ")
	}
	var seen sync.Map
	n.onStep.Store(new(func(step string) { seen.LoadOrStore(step, paths()) }))
	n.mustApply(ring+moved, 2)
	for step, want := range map[string]string{"before the write": "west 2 1, core 2, east 2 1", "before core heeds": "west 1 2, core 2, east 1 2"} {
		got, _ := seen.Load(step)
		equal(t, "paths "+step, got, any(want))
	}
	equal(t, "paths at the end", paths(), "west 1, core, east 1")
}

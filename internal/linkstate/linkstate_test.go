package linkstate

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

// chain plans routers r0, r1, ... in a row, with link li after router ri.
func chain(routers int) *vpn.Plan {
	p := new(vpn.Plan)
	for i := range routers {
		p.Routers = append(p.Routers, vpn.Router{Name: fmt.Sprint("r", i)})
		if i > 0 {
			ends := [2]vpn.LinkEnd{{Router: p.Routers[i-1].Name}, {Router: p.Routers[i].Name}}
			p.Links = append(p.Links, vpn.Link{Name: fmt.Sprint("l", i-1), Ends: ends})
		}
	}
	return p
}

func started(name string, p *vpn.Plan, down ...string) *State {
	s := New(name, func() {})
	s.Set(p, down)
	return s
}

func known(s *State) *Notices {
	notices, _ := s.Untold("", make(map[string]*Notice))
	return notices
}

func expectDown(t rapid.TB, s *State, want ...string) {
	t.Helper()
	links, _ := s.Down()
	if got := slices.Sorted(maps.Keys(links)); !slices.Equal(got, want) {
		t.Fatalf("%s has %v down, want %v", s.self, got, want)
	}
}

// Whatever was lost, delayed, repeated or forgotten before, routers that speak
// only when they have news fall silent, and then all know the truth.
func TestAnyHistoryConverges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const routers = 4
		plan, router := chain(routers), rapid.IntRange(0, routers-1)
		var states [routers]*State
		var own [routers][]string
		var hasNews [routers]bool
		start := func(i int) {
			states[i] = New(plan.Routers[i].Name, func() { hasNews[i] = true })
			states[i].Set(plan, own[i])
		}
		drawCarriers := func(i int) {
			own[i] = nil
			for _, l := range plan.Links[max(i-1, 0):min(i+1, routers-1)] {
				if rapid.Bool().Draw(t, "down") {
					own[i] = append(own[i], l.Name)
				}
			}
		}
		for i := range routers {
			start(i)
		}

		sent := []*Notices{{}}
		for range 60 {
			switch i := router.Draw(t, "router"); rapid.SampledFrom([]string{"carrier", "send", "receive", "restart"}).Draw(t, "event") {
			case "carrier":
				drawCarriers(i)
				states[i].Set(plan, own[i])
			case "send":
				sent = append(sent, known(states[i]))
			case "receive":
				states[i].Merge("", sent[len(sent)-1-rapid.IntRange(0, len(sent)-1).Draw(t, "age")])
			case "restart":
				drawCarriers(i)
				start(i)
			}
		}

		for round := 0; slices.Contains(hasNews[:], true); round++ {
			if round > 4*routers {
				t.Fatalf("still talking after %d rounds", round)
			}
			for _, i := range rapid.Permutation([]int{0, 1, 2, 3}).Draw(t, "order") {
				if !hasNews[i] {
					continue
				}
				hasNews[i] = false
				for _, j := range []int{i - 1, i + 1} {
					if j >= 0 && j < routers {
						states[j].Merge("", known(states[i]))
						states[i].Merge("", known(states[j]))
					}
				}
			}
		}
		truth := slices.Compact(slices.Concat(own[:]...))
		for _, s := range states {
			expectDown(t, s, truth...)
		}
	})
}

func TestRestartedRouterOutbidsItsOldNotice(t *testing.T) {
	// The old notice's number is the same as the new one's, or higher.
	for _, flaps := range []int{0, 5} {
		plan := chain(3)
		old, neighbour := started("r1", plan, "l1"), started("r2", plan)
		for range flaps {
			old.Set(plan, nil)
			old.Set(plan, []string{"l1"})
		}
		neighbour.Merge("", known(old))
		expectDown(t, neighbour, "l1")

		restarted := started("r1", plan, "l0")
		restarted.Merge("", known(neighbour))
		expectDown(t, restarted, "l0")
		neighbour.Merge("", known(restarted))
		neighbour.Merge("", known(old))
		expectDown(t, neighbour, "l0")
	}
}

func TestNoticeThatComesBeforeThePlanCountsOnceThatHasCome(t *testing.T) {
	s, newcomer := started("r0", chain(2)), started("r2", chain(3), "l1")
	newcomer.SetDrills([]vpn.VirtualLinkID{{VPN: 65535, Number: 3}})
	s.Merge("", known(newcomer))
	if links, drills := s.Down(); len(links)+len(drills) > 0 {
		t.Fatalf("a stranger has taken down %v and %v", links, drills)
	}
	s.Set(chain(3), nil)
	expectDown(t, s, "l1")
	if _, drills := s.Down(); !drills[vpn.VirtualLinkID{VPN: 65535, Number: 3}] {
		t.Errorf("the drills are %v", drills)
	}
	s.Set(chain(2), nil)
	s.Set(chain(3), nil)
	expectDown(t, s)
}

func TestRestartedRouterMendsNothingBeforeItHasLooked(t *testing.T) {
	neighbour, restarted := started("r2", chain(3)), New("r1", func() {})
	neighbour.Merge("", known(started("r1", chain(3), "l0")))
	restarted.SetChange("same", false)
	restarted.Merge("", known(neighbour))
	neighbour.Merge("", known(restarted))
	expectDown(t, neighbour, "l0")
}

func TestRouterSpeaksOnlyForItsOwnLinks(t *testing.T) {
	plan := chain(4)
	s := started("r0", plan)
	s.Merge("", known(started("r3", plan, "l0", "l2", "unplanned")))
	expectDown(t, s, "l2")
}

func TestNewsOfACommitSpreads(t *testing.T) {
	p := chain(3)
	first, middle, last := started("r0", p), started("r1", p), started("r2", p)
	first.SetChange("new", true)
	middle.Merge("", known(first))
	last.Merge("", known(middle))
	for change, want := range map[string]bool{"new": true, "other": false, "": false} {
		if got, confirmed := last.Heard(change); got != want || confirmed != want {
			t.Errorf("Heard(%q) is %v, %v", change, got, confirmed)
		}
	}
}

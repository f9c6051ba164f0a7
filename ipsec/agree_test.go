//go:build kernel

package ipsec

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/kerneltest"
)

func TestRekeysLoseNoPackets(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	g.west.check(g.west.agree(fromA))
	g.answering.Wait()
	g.west.run()
	g.east.run()
	g.carries()

	atOnce := func() {
		var both sync.WaitGroup
		for r, name := range map[*router]tunnelName{g.west: fromA, g.east: fromB} {
			both.Go(func() {
				if err := r.agree(name); err != nil {
					t.Error(err)
				}
			})
		}
		both.Wait()
		g.answering.Wait()
	}
	fallsTo := func(most int) {
		kerneltest.Eventually(t, "the old SAs to go", func() bool { return g.west.held() <= most && g.east.held() <= most })
	}
	g.ab.LosesNothing(func() {
		g.ba.LosesNothing(func() {
			for range 5 {
				atOnce()
			}
			// Each end may be sending with the keys of either agreement.
			fallsTo(4)
			old := g.west.spis()
			g.east.check(g.east.agree(fromB))
			fallsTo(2)
			if now := g.west.spis(); len(now) != 2 || slices.Contains(old, now[0]) || slices.Contains(old, now[1]) {
				t.Errorf("had %v, and now %v", old, now)
			}
		})
	})
	g.wantNoFaults()
}

// held counts the kernel's SAs, more cheaply than spis.
func (r *router) held() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(must(r.nl.XfrmStateList(0)))
}

func TestTwoEdgesOnOneRouterRekeyByThemselves(t *testing.T) {
	t.Parallel()
	p := plans(t, "router: east", "router: west")
	p["west"].VPNs[0].Rekey = time.Second
	g := newRig(t, p)
	g.west.check(g.west.agree(fromA))
	g.carries()
	first := g.west.spis()
	if len(first) != 4 {
		t.Fatalf("got the SAs %v, want two for each edge", first)
	}
	g.west.run()
	g.ab.LosesNothing(func() {
		kerneltest.Eventually(t, "the first SAs to go", func() bool {
			return !slices.ContainsFunc(g.west.spis(), func(spi string) bool { return slices.Contains(first, spi) })
		})
	})
	g.carries()
	g.wantNoFaults()
}

func TestBadOffersLeaveNoSA(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	// offer plays the caller's part, and sends last as its second message.
	offer := func(from string, first, last entry) (refused string) {
		s := newSession(context.Background(), must(g.connect(t.Context(), from, "east")))
		defer g.answering.Wait()
		defer s.End()
		g.east.check(s.Write([]entry{first}))
		refused = must(s.Read())[0].Refused
		g.east.check(s.Write([]entry{last}))
		must(s.Read())
		return refused
	}
	good := entry{tunnelName: fromA, SPI: 1000}
	for _, c := range []struct {
		from  string
		offer entry
		want  string
	}{
		{"north", good, errNotPlanned.Error()},
		{"east", good, errNotPlanned.Error()},
		{"west", entry{tunnelName: fromB, SPI: 1000}, errNotPlanned.Error()},
		{"west", entry{tunnelName: tunnelName{"globex", 10, "a", "b"}, SPI: 1000}, errNotPlanned.Error()},
		{"west", entry{tunnelName: fromA}, "SPI 0 is reserved"},
	} {
		if got := offer(c.from, c.offer, c.offer); got != c.want || g.east.held() != 0 {
			t.Errorf("%s offered %v: got %q and %d SAs, want %q and none", c.from, c.offer, got, g.east.held(), c.want)
		}
	}

	// A caller whose kernel refuses SAs would call again every few seconds.
	if got := offer("west", good, entry{tunnelName: fromA, Refused: "adding an SA: no such cipher"}); got != "" {
		t.Errorf("a good offer got %q", got)
	}
	g.east.plan(time.Now())
	if left := g.east.spis(); len(left) != 0 {
		t.Errorf("a caller that backed out left %v", left)
	}
}

func TestRefusalIsReportedUntilThePlanComes(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	g.east.check(g.east.Apply(plans(t, "id: 10", "id: 11")["east"]))
	g.west.run()
	kerneltest.Eventually(t, "the refusal", func() bool {
		keyed, err := g.west.Keyed(&g.west.planned.VPNs[0], "a", "b")
		return !keyed && err != nil && strings.Contains(err.Error(), "the far router refused: "+errNotPlanned.Error())
	})
	if n := g.west.held() + g.east.held(); n != 0 {
		t.Errorf("got %d SAs", n)
	}
	g.east.check(g.east.Apply(g.east.planned))
	g.carries()
}

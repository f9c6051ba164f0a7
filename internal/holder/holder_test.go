package holder

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vns-router/vns/internal/move"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// orders returns west's for revision 1, and for revision 2, which moves a virtual link.
func orders() (first, second signal.Order) {
	const file = `version: 1
routers: {west: {}, core: {}, east: {}}
links: [{between: [west, core], bandwidth: 1Gbit}, {between: [core, east], bandwidth: 1Gbit}, {between: [west, east], bandwidth: 1Gbit}]
vpns: {acme: {links: [{between: [west, east], bandwidth: 1Mbit, via: [%s]}], sites: {hq: {at: west, addresses: 10.1.1.1/24}}}}`
	old := must(vpn.Compile("f", fmt.Appendf(nil, file, ""), vpn.Options{}))
	next := must(vpn.Compile("f", fmt.Appendf(nil, file, "core"), vpn.Options{Previous: old}))
	first = signal.Order{Change: "one", Revision: 1, Plan: old.Plans()["west"]}
	return first, signal.Order{Change: "two", Revision: 2, Plan: next.Plans()["west"], Follows: signal.Digest(first.Plan), Moved: move.Between(old, next)}
}

type router struct {
	*Holder
	t *testing.T
}

// run gives f a router at revision 1, on virtual time.
func run(t *testing.T, f func(r *router, first, second signal.Order)) {
	synctest.Test(t, func(t *testing.T) {
		first, second := orders()
		r := &router{must(Open(filepath.Join(t.TempDir(), "plan.json"), "west", func(Held) {})), t}
		defer func() { r.Close() }()
		r.Heed(r.Held(), signal.Advice{Order: &first})
		r.expect("revision 1")
		f(r, first, second)
	})
}

func (r *router) restartAfter(d time.Duration) {
	r.Close()
	time.Sleep(d)
	r.Holder = must(Open(r.path, "west", func(Held) {}))
}

func (r *router) take(o signal.Order) {
	if err := r.Stage(o); err != nil || r.Commit(o.Change) != nil {
		r.t.Fatal("can't take the order:", err)
	}
}

func (r *router) expect(want string) {
	r.t.Helper()
	synctest.Wait()
	h := r.Held()
	got := fmt.Sprint("revision ", h.Revision)
	if h.Staged != "" {
		got += ", staged"
	}
	if h.Plan != nil && h.Plan.Standby.VPNs != nil {
		got += ", two paths"
	}
	if got != want {
		r.t.Fatalf("it holds %s; want %s", got, want)
	}
}

func TestTrialEndsByTheRoutersOwnClock(t *testing.T) {
	run(t, func(r *router, _, second signal.Order) {
		second.Confirm = time.Minute
		r.take(second)
		r.restartAfter(30 * time.Second)
		r.Heed(r.Held(), signal.Advice{Digest: r.Held().Digest, OnTrial: true})
		time.Sleep(29 * time.Second)
		r.expect("revision 2, two paths")
		time.Sleep(time.Second)
		r.expect("revision 1, two paths") // other routers' clocks differ

		r.take(second)
		r.restartAfter(time.Hour)
		r.expect("revision 1, two paths")
	})
}

func TestTrialNeverGoesBackToAnotherTrial(t *testing.T) {
	run(t, func(r *router, first, second signal.Order) {
		second.Confirm = time.Minute
		r.take(second)
		r.take(signal.Order{Change: "four", Revision: 4, Plan: &vpn.Plan{Router: "west"}, Follows: signal.Digest(first.Plan), Confirm: time.Minute})
		time.Sleep(time.Minute)
		r.expect("revision 1")
	})
}

func TestRouterThatJoinsDuringATrialGoesBackToNothing(t *testing.T) {
	run(t, func(r *router, first, _ signal.Order) {
		r.path += ".new"
		r.restartAfter(0)
		first.Confirm = time.Minute
		r.Heed(r.Held(), signal.Advice{Order: &first, OnTrial: true})
		r.restartAfter(time.Minute)
		r.expect("revision 0")
	})
}

func TestConfirmedRevisionStays(t *testing.T) {
	run(t, func(r *router, _, second signal.Order) {
		second.Confirm = time.Minute
		r.take(second)
		r.Heed(r.Held(), signal.Advice{Digest: r.Held().Digest, Switched: true})
		r.restartAfter(time.Hour)
		r.expect("revision 2")
	})
}

func TestOldPathLingersUnlessAllHaveLeftIt(t *testing.T) {
	run(t, func(r *router, _, second signal.Order) {
		r.take(second)
		r.Heed(r.Held(), signal.Advice{Digest: r.Held().Digest})
		r.expect("revision 2, two paths")
		time.Sleep(linger)
		r.Heed(r.Held(), signal.Advice{Digest: r.Held().Digest})
		r.expect("revision 2")
	})
}

func TestLateAdviceUndoesNothing(t *testing.T) {
	run(t, func(r *router, first, second signal.Order) {
		asked := r.Held()
		if err := r.Stage(second); err != nil {
			t.Fatal(err)
		}
		r.Heed(asked, signal.Advice{Digest: asked.Digest})
		r.Heed(r.Held(), signal.Advice{Digest: asked.Digest, Busy: true})
		r.expect("revision 1, staged, two paths")
		if r.Commit("another") == nil || r.Commit("two") != nil || r.Commit("two") != nil {
			t.Fatal("only the staged change may be committed, and that again and again")
		}
		r.Heed(asked, signal.Advice{Order: &first})
		r.expect("revision 2, two paths")
	})
}

func TestCommitGoesAheadOnAFullDisk(t *testing.T) {
	run(t, func(r *router, _, second signal.Order) {
		dir := filepath.Dir(r.path)
		if err := r.Stage(second); err != nil || os.RemoveAll(dir) != nil || r.Commit("two") != nil || os.Mkdir(dir, 0o700) != nil {
			t.Fatal("can't commit:", err)
		}
		r.Heed(r.Held(), signal.Advice{Busy: true})
		r.restartAfter(0)
		r.expect("revision 2, two paths")
	})
}

// The sample is on trial at revision 2, with a third staged. Never write it again:
// it stands for the files that routers already have.
func TestFormat1OpensWhole(t *testing.T) {
	sample := must(os.ReadFile("testdata/plan-format-1.json"))
	open := func(data []byte, name string) (*router, error) {
		path := filepath.Join(t.TempDir(), "plan.json")
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		h, err := Open(path, name, func(Held) {})
		return &router{h, t}, err
	}
	synctest.Test(t, func(t *testing.T) {
		r := must(open(sample, "west"))
		r.t = t
		r.expect("revision 2, staged, two paths")
		if h := r.Held(); signal.Digest(h.Plan) != h.Digest || h.Revoked["gone"] != 7 {
			t.Errorf("something is lost: %+v", h)
		}
		time.Sleep(time.Minute)
		synctest.Wait() // the trial ends at this very moment
		if h := r.Held(); h.Revision != 1 || signal.Digest(h.Plan) != h.Digest {
			t.Errorf("after the trial: %+v", h)
		}
	})

	for _, damaged := range [][]byte{nil, sample[:len(sample)/2], bytes.Replace(sample, []byte("10.1.1.1"), []byte("10.1.1.2"), 1)} {
		if h := must(open(damaged, "west")).Held(); h.Plan != nil {
			t.Errorf("a damaged file gives revision %d", h.Revision)
		}
	}
	if _, err := open(bytes.Replace(sample, []byte(`"format":1`), []byte(`"format":2`), 1), "west"); err == nil || !strings.Contains(err.Error(), "upgrade vns") {
		t.Errorf("a newer file: got %v", err)
	}
	if _, err := open(sample, "east"); err == nil || !strings.Contains(err.Error(), `is the plan of router "west"`) {
		t.Errorf("another router's file: got %v", err)
	}
}

// Never write this sample again either.
func TestFormat1KeepsDelegates(t *testing.T) {
	s := must(statefile.Read[state]("testdata/delegates-format-1.json", fileFormat))
	const want = "[{acme [] {own false 5  [x] {0% 64MiB 128 false}}} {acme [] {frr true 0 4567 [y] {0% 64MiB 128 false}}}]"
	if all := s.Deployments.All; signal.Digest(s.Current.Plan) != s.Current.Digest || fmt.Sprint(all) != want || all[0].Nodes != nil || all[1].Nodes == nil {
		t.Errorf("something is lost: %+v, %v", s.Current.Plan, all)
	}
}

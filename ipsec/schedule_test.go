package ipsec

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/vns-router/vns/vpn"
)

var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func TestFollowerGivesTheLeaderTime(t *testing.T) {
	p := plans(t)
	leader, follower := new(Keeper).tunnelsOf(p["west"], epoch)[fromA], new(Keeper).tunnelsOf(p["east"], epoch)[fromB]
	check := func(want time.Time) {
		t.Helper()
		if !leader.due().Equal(want) || !follower.due().Equal(want.Add(followerPatience)) {
			t.Errorf("due at %v and %v, want %v and a little later", leader.due(), follower.due(), want)
		}
	}
	check(epoch)
	now := epoch.Add(time.Minute)
	leader.succeeded(epoch, now)
	follower.succeeded(epoch, now)
	check(now.Add(time.Hour))
}

func TestRetriesBackOffUntilOneSucceeds(t *testing.T) {
	tunnel, now := new(Keeper).tunnelsOf(plans(t)["west"], epoch)[fromA], epoch
	for _, ms := range []int64{200, 400, 800, 1600, 3000, 3000} {
		tunnel.failed(now, now, errors.New("no answer"))
		if got := tunnel.due().Sub(now); got.Milliseconds() != ms {
			t.Errorf("waits %v, want %dms", got, ms)
		}
		now = tunnel.due()
	}
	tunnel.succeeded(now, now)
	if tunnel.failure != nil || tunnel.backOff != 0 {
		t.Errorf("a success left %v and %v", tunnel.failure, tunnel.backOff)
	}
}

func TestOfferThatWasOvertakenIsNoFailure(t *testing.T) {
	tunnel, keyed := new(Keeper).tunnelsOf(plans(t)["west"], epoch)[fromA], epoch.Add(time.Second)
	tunnel.succeeded(keyed, keyed)
	if tunnel.failed(epoch, epoch.Add(agreementTimeout), errors.New("no answer")); tunnel.failure != nil {
		t.Errorf("it has fresh keys, and the failure %q", tunnel.failure)
	}
}

func TestSuccessReplacesOnlyWhatSettledBeforeIt(t *testing.T) {
	start, end := epoch.Add(time.Minute), epoch.Add(2*time.Minute)
	for name, c := range map[string]struct {
		sa      sa
		expires time.Time
	}{
		"older":            {sa{settled: epoch}, end.Add(linger)},
		"already replaced": {sa{settled: epoch, expires: start}, start},
		"beside it":        {sa{settled: start.Add(time.Second)}, time.Time{}},
		"under way":        {sa{}, time.Time{}},
	} {
		(&tunnel{sas: []*sa{&c.sa}}).succeeded(start, end)
		if !c.sa.expires.Equal(c.expires) {
			t.Errorf("%s: expires at %v, want %v", name, c.sa.expires, c.expires)
		}
	}
}

func TestOneBatchAtATimeForEachRouter(t *testing.T) {
	k := &Keeper{tunnels: make(map[tunnelName]*tunnel), calling: make(map[string]bool)}
	add := func(router string, count int, wanting time.Time) {
		for i := range count {
			name := tunnelName{VPN: fmt.Sprint(router, i), From: "a", To: "b"}
			k.tunnels[name] = &tunnel{name: name, far: vpn.Router{Name: router}, wanting: wanting}
		}
	}
	soon := epoch.Add(time.Second)
	add("east", maxBatch+1, epoch)
	add("north", 2, epoch)
	add("south", 1, soon)

	batches, next := k.plan(epoch)
	if len(batches) != 2 || len(batches["east"]) != maxBatch || len(batches["north"]) != 2 || !next.Equal(soon) {
		t.Errorf("got %d batches, of %d and %d, and the next at %v", len(batches), len(batches["east"]), len(batches["north"]), next)
	}
	if batches, _ = k.plan(soon); len(batches) != 1 || len(batches["south"]) != 1 {
		t.Errorf("while two calls are under way, got %v", batches)
	}
}

func TestKeysDoNotOutliveAChangeOfHands(t *testing.T) {
	reqid := func(edits ...string) int {
		for _, tunnel := range new(Keeper).tunnelsOf(plans(t, edits...)["west"], epoch) {
			return tunnel.reqid
		}
		return 0
	}
	for _, edit := range [][]string{{"acme", "globex"}, {"id: 10", "id: 11"}, {"router: east", "router: north"}} {
		if reqid(edit...) == reqid() {
			t.Errorf("the edit %q keeps the SAs", edit)
		}
	}
	if reqid("1Mbit", "2Mbit", "10.2.1.1", "10.3.1.1") != reqid() {
		t.Error("new rates and addresses drop the SAs")
	}
}

func TestAVPNsChangesOfTagsHaveABudget(t *testing.T) {
	k := &Keeper{calling: make(map[string]bool)}
	k.tunnels = k.tunnelsOf(plans(t)["west"], epoch)
	for _, tunnel := range k.tunnels {
		tunnel.succeeded(epoch, epoch)
	}
	k.tunnels[fromA].wanted = 1 << 7
	calls, now := 0, epoch.Add(retagPause)
	for range 2 * retagBurst {
		batches, next := k.plan(now)
		if clear(k.calling); len(batches) == 0 && !next.Equal(now.Add(retagInterval)) {
			t.Fatalf("it looks again at %v", next)
		}
		calls += len(batches)
	}
	if batches, _ := k.plan(now.Add(retagInterval)); calls != retagBurst || len(batches) != 1 {
		t.Errorf("%d calls at once, and then %d", calls, len(batches))
	}
}

package wireguard

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/keying"
	"github.com/vns-router/vns/vpn"
)

func TestBothEndsShareAlike(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func() entry {
			e := entry{Wanted: tags(rapid.Uint8().Draw(t, "wanted")), Renew: rapid.Bool().Draw(t, "renew")}
			for _, tag := range tags(rapid.Uint8().Draw(t, "held")).list() {
				key := rapid.Uint8Range(1, 2)
				e.Held = append(e.Held, heldLane{tag, publicKey{key.Draw(t, "own")}, publicKey{key.Draw(t, "peer")}})
			}
			return e
		}
		a, b := draw(), draw()
		kept, fresh := share(a, b)
		if farKept, farFresh := share(b, a); kept != farKept || fresh != farFresh {
			t.Fatalf("one end keeps %b and makes %b, the other %b and %b", kept, fresh, farKept, farFresh)
		}
		if kept&fresh != 0 || kept|fresh != a.Wanted|b.Wanted|defaultTag || kept != 0 && (a.Renew || b.Renew) {
			t.Fatalf("it keeps %b and makes %b", kept, fresh)
		}
	})
}

func TestWidenHoldsNoMoreThanItMust(t *testing.T) {
	var p netip.Prefix
	for _, step := range [][2]string{{"198.18.0.2", "198.18.0.2/32"}, {"198.18.0.3", "198.18.0.2/31"}, {"198.18.0.2", "198.18.0.2/31"}, {"198.19.0.1", "198.18.0.0/15"}} {
		if p = widen(p, netip.MustParseAddr(step[0])); p.String() != step[1] {
			t.Errorf("with %s it is %s, want %s", step[0], p, step[1])
		}
	}
}

func TestOffersFallDue(t *testing.T) {
	start, all := time.Now(), plans(t, "id: 10", "id: 10\n    rekey: 1m")
	leader, follower := new(Keeper).tunnelsOf(all["west"], start)[fromA], new(Keeper).tunnelsOf(all["east"], start)[fromB]
	want := func(tun *tunnel, after time.Duration, reason reason) {
		t.Helper()
		if at, why := tun.due(); at.Sub(start) != after || why != reason {
			t.Errorf("due after %v for reason %d, want %v and %d", at.Sub(start), why, after, reason)
		}
	}
	want(leader, 0, toMend)
	want(follower, followerPatience, toMend)

	leader.failed(start, start, errBusy)
	follower.failed(start, start, errBusy)
	want(leader, firstRetry, toMend)
	want(follower, firstRetry+followerPatience, toMend)

	claim(leader, start).release(start)
	want(leader, time.Minute, toRenew)
	leader.wanted |= 1 << 9
	want(leader, retagPause, toRetag)

	// Keeping some lanes must not put off their rekey.
	retag := claim(leader, start.Add(time.Second))
	retag.kept = defaultTag
	retag.release(start.Add(time.Second))
	want(leader, time.Minute, toRenew)
}

// After an agreement that broke off, only the far end knows which lanes it sends on.
func TestLanesStayWhileTheFarEndSendsOnThem(t *testing.T) {
	used, far, spare := &lane{key: [32]byte{1}}, &lane{key: [32]byte{2}}, &lane{key: [32]byte{3}}
	tun := &tunnel{lanes: []*lane{used, far, spare}, using: lanesByTag{0: used}}
	tun.retire(time.Now(), []heldLane{far.held().reverse()})
	if !used.expires.IsZero() || !far.expires.IsZero() || spare.expires.IsZero() {
		t.Errorf("they expire at %v, %v and %v", used.expires, far.expires, spare.expires)
	}
}

func TestLongestNameFits(t *testing.T) {
	var tun tunnel
	tun.Device = "ve65535-9999"
	if name, _ := tun.laneName(vpn.MaxTag); len(name) > 15 || !laneNames.MatchString(name) {
		t.Errorf("a lane is named %q", name)
	}
}

const sample = `{"version":1,"tunnels":[{"vpn":"acme","id":10,"from":"a","to":"b","wanted":3,"renew":true,` +
	`"held":[{"tag":0,"own":"AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=","peer":"AgAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}],` +
	`"made":[{"tag":1,"key":"AwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=","port":10000}]}]}`

func TestMessagesKeepTheirForm(t *testing.T) {
	got, err := json.Marshal(keying.Message[entry]{Version: protocolVersion, Tunnels: []entry{{
		tunnelName: fromA, Wanted: 3, Renew: true, Held: []heldLane{{0, publicKey{1}, publicKey{2}}}, Made: []madeLane{{1, publicKey{3}, 10000}},
	}}})
	if err != nil || string(got) != sample {
		t.Errorf("got %s, %v", got, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add(strings.Replace(sample, `"tag":0`, `"tag":200`, 1))
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := keying.NewReader[entry](protocol, strings.NewReader(text)).Read()
		for _, e := range entries {
			if kept, fresh := share(entry{}, e); kept != 0 || !slices.Contains(fresh.list(), 0) {
				t.Errorf("an end without lanes keeps %b and makes %b", kept, fresh)
			}
		}
	})
}

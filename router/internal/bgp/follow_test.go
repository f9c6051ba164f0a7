package bgp

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vns-router/vns/internal/api"
)

// unplugged keeps sessions from starting, so that a test can speak for the neighbours.
func unplugged(string) Device { return Device{} }

func (r *testRouter) hear(site string, updates ...update) {
	c := r.customer(10, "acme")
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sites[site].rib.take(updates[0].prefix.Addr(), updates)
}

func (r *testRouter) expect(t *testing.T, when, want string) {
	t.Helper()
	time.Sleep(3 * time.Second)
	if got := r.routes(); got != want {
		t.Fatalf("%s, %s has %q, want %q", when, r.name, got, want)
	}
}

func startBoth(t *testing.T, edits ...string) (n *network, west, east *testRouter) {
	n = newNetwork(t, unplugged)
	west, east = n.start("west"), n.start("east")
	for _, r := range []*testRouter{west, east} {
		r.apply(compile(t, file, edits...))
		r.reach("west", "east")
	}
	time.Sleep(time.Second)
	return n, west, east
}

func TestSiteFailsOverAndBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const first, backup = "10.8.0.0/24 at west", "10.8.0.0/24 via 10.5.0.6 on spare"
		_, west, east := startBoth(t)
		announce := update{prefix("10.8.0.0/24"), path{65001}, 1}
		west.hear("hq", announce)
		east.hear("spare", announce)
		east.expect(t, "with both", first)
		east.reach()
		east.expect(t, "cut off", backup)
		east.reach("west")
		east.expect(t, "before the tunnel has keys", backup)
		time.Sleep(settleTime)
		east.expect(t, "mended", first)
		west.hear("hq", update{prefix: announce.prefix})
		east.expect(t, "after a withdrawal", backup)
		west.expect(t, "after a withdrawal", "10.8.0.0/24 at east")
	})
}

func TestRestartKeepsRoutesAndFetchesNoneAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const want = "10.8.0.0/32 at west"
		n, west, east := startBoth(t)
		west.hear("hq", hosts("10.8.0.0", 1)...)
		east.expect(t, "at first", want)
		east.Close()
		east = n.start("east")
		if east.apply(compile(t, file)); east.routes() != want {
			t.Fatalf("before routing has started, east has %q", east.routes())
		}
		east.reach("west")
		time.Sleep(3 * streamLife)
		if east.expect(t, "later", want); east.bytes > 0 {
			t.Errorf("%d bytes of prefixes came again", east.bytes)
		}

		west.Close()
		time.Sleep(time.Hour)
		if east.expect(t, "without west's daemon", want); !strings.Contains(east.findings(), "no news of site hq's prefixes") {
			t.Errorf("got the findings %q", east.findings())
		}
		east.apply(compile(t, strings.Split(file, "    sites:")[0]))
		east.expect(t, "without BGP", "")
		if left, _ := os.ReadDir(east.dir); len(left) > 0 {
			t.Errorf("%v is left", left)
		}
	})
}

func TestRoutersCheckWhatTheyAreTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, west, east := startBoth(t)
		west.hear("hq", hosts("10.8.0.0", 2)...)
		east.apply(compile(t, file, "0.0.0.0/0", "10.8.0.1/32"))
		east.expect(t, "with a narrower filter than west's", "10.8.0.1/32 at west")
		east.apply(compile(t, file, "max_prefixes: 5", "max_prefixes: 1"))
		east.expect(t, "with a lower limit than west's", "")
		east.apply(compile(t, file))
		east.expect(t, "with the same plan", "10.8.0.0/32 at west, 10.8.0.1/32 at west")
	})
}

func TestOnlyThoseWhoForwardByPrefixesAreTold(t *testing.T) {
	told := errors.New("told")
	for _, c := range []struct {
		encryption, router, vpn, site string
		want                          error
	}{
		{"ipsec", "east", "acme", "hq", told},
		{"ipsec", "core", "acme", "hq", errNotTold},
		{"none", "core", "acme", "hq", told},
		{"none", "north", "acme", "hq", errNotTold},
		{"none", "east", "globex", "hq", errNotTold},
		{"none", "core", "acme", "shop", errNotTold},
	} {
		synctest.Test(t, func(t *testing.T) {
			_, west, _ := startBoth(t, "ipsec", c.encryption)
			req := &api.FollowPrefixesRequest{Vpn: c.vpn, VpnId: 10, Site: c.site}
			if err := west.Tell(t.Context(), c.router, req, func(*api.PrefixNews) error { return told }); !errors.Is(err, c.want) {
				t.Errorf("%+v: got %v", c, err)
			}
		})
	}
}

func TestFlappingSiteKeepsToItsShareOfControl(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, west, east := startBoth(t, "max_prefixes: 5", "max_prefixes: 1000")
		const seconds = 30
		updates := hosts("2001:db8:8::", 1000)
		for i := range 2 * seconds {
			for j := range updates {
				updates[j].path = path{uint32(i)}
			}
			west.hear("hq", updates...)
			time.Sleep(time.Second / 2)
		}
		west.Close()
		east.Close()
		if most := bytesAtOnce + seconds*bytesPerSecond + 17*len(updates); east.bytes > most || east.bytes < most/2 {
			t.Errorf("%d bytes were sent, want nearly %d", east.bytes, most)
		}
	})
}

func TestFormat1IsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, unplugged)
		if err := os.CopyFS(filepath.Join(n.dir, "east"), os.DirFS("testdata/format1")); err != nil {
			t.Fatal(err)
		}
		east := n.start("east")
		east.apply(compile(t, file))
		east.expect(t, "from the sample", "10.8.0.0/24 at west, 2001:db8:8::/48 at west")
	})
}

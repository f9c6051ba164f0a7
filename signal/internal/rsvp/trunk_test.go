package rsvp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/class/classtest"
	"github.com/vns-router/vns/vpn"
)

func TestReservationIsHeldUntilItIsReleased(t *testing.T) {
	eachEncryption(t, func(n *network) {
		id := n.reserve("protocol=udp,port=5004", 2e6)
		n.expect(id, "a>b b>d d>e", active)
		core := n.desks["b"].Book()
		if a := core.Added[0]; (a.Match == nil) != (core.VPN.Encryption == vpn.IPsec) || a.Tag != n.desks["a"].Book().Added[0].Tag || a.Rate.Rate != 2e6 {
			t.Errorf("the core has %+v", a)
		}
		n.run(10 * time.Minute)
		n.expect(id, "a>b b>d d>e", active)
		if n.desks["b"].Book() != core || n.sent[path] < 3*100 || n.sent[path] > 3*150 || n.sent[resv] > n.sent[path] {
			t.Errorf("refreshes changed a class, or were not one in 5 s: %v", n.sent)
		}
		n.release(id)
		if n.run(10 * time.Millisecond); n.held("") != "" {
			t.Errorf("%s still hold it", n.held(""))
		}
		n.run(time.Second)
		n.expectNothing()
	})
}

func TestRefusalNamesTheHopAndWhatIsFree(t *testing.T) {
	eachEncryption(t, func(n *network) {
		first := n.reserve("port=1", 3e6)
		second := n.reserve("port=2", 2e6)
		n.expect(second, "d>e", "hop b>d refuses: it needs 2Mbit, but only 1Mbit of 4Mbit is free")
		if n.sent[resvErr] != 2 || n.sent[pathErr] != 1 {
			t.Errorf("sent %v", n.sent)
		}
		n.release(first)
		n.run(8 * time.Second)
		n.expect(second, "a>b b>d d>e", active)

		quick := n.reserve("port=3", 8e3, func(a *class.Added) { a.Delay, a.Packet = time.Millisecond, 400 })
		if err := n.speakers["a"].Standing(quick); err == nil || !strings.Contains(err.Error(), "but only 2Mbit of 4Mbit is free") {
			t.Errorf("a first slope is not counted: %v", err)
		}
	})
}

func TestOrdersAreRefused(t *testing.T) {
	n := newNetwork(t, file)
	id := n.reserve("port=1", 1e6)
	for want, order := range map[string][2]string{
		"reservation " + id + " has that match already":  {"port=1", "branch"},
		"sites hq and lab are both on node a":            {"port=2", "lab"},
		"no destination of that match is at site branch": {"destination=10.9.0.0/16", "branch"},
	} {
		if _, err := n.try(order[0], 1e6, func(a *class.Added) { a.Order.To = order[1] }); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for port := 2; port <= vpn.MaxTag; port++ {
		n.reserve(fmt.Sprint("port=", port), 8e3)
	}
	if _, err := n.try("port=99", 8e3); err == nil || !strings.Contains(err.Error(), "have 63 classes and reservations") {
		t.Errorf("a 64th: %v", err)
	}
}

func TestReservationIsNotConfirmedBeforeItIsInForce(t *testing.T) {
	n := newNetwork(t, file)
	n.desks["b"].Pending = errors.New("busy")
	id := n.reserve("all", 1e6)
	n.expect(id, "b>d d>e", "hop a>b, or one behind it, has yet to answer")
	n.desks["b"].Pending, n.desks["a"].Pending = nil, errors.New("it has no keys")
	n.run(time.Second)
	n.expect(id, "a>b b>d d>e", "at node a, it has no keys")
}

func TestReservationFollowsItsRoute(t *testing.T) {
	eachEncryption(t, func(n *network) {
		id := n.reserve("all", 2e6)
		joint := n.desks["d"].Book()
		n.route("a>c b>d c>d d>e")
		n.run(2 * time.Second)
		n.expect(id, "a>c c>d d>e", active)
		n.route("a>b a>c b>d c>d d>e")
		n.run(time.Second)
		n.expect(id, "a>b a>c b>d c>d d>e", active)
		if n.desks["d"].Book() != joint {
			t.Error("the hop that both ways share let go meanwhile")
		}
		n.route("a>b c>d d>e")
		n.run(3 * time.Second)
		n.expect(id, "", "node b has no route to the far site")
		n.route("a>b b>a")
		n.run(3 * time.Second)
		n.route("a>b b>d d>e")
		n.run(3 * time.Second)
		n.expect(id, "a>b b>d d>e", active)
	})
}

func TestReservationSurvivesAnyRestart(t *testing.T) {
	eachEncryption(t, func(n *network) {
		id := n.reserve("all", 2e6)
		for _, name := range []string{"a", "b", "d", "e"} {
			before := []*class.Book{n.desks["a"].Book(), n.desks["b"].Book(), n.desks["d"].Book()}
			n.speakers[name] = nil
			n.run(10 * time.Second)
			n.restart(name)
			n.run(time.Minute)
			n.expect(id, "a>b b>d d>e", active)
			if before[0] != n.desks["a"].Book() || before[1] != n.desks["b"].Book() || before[2] != n.desks["d"].Book() {
				t.Errorf("a restart of %s changed a class", name)
			}
		}
		n.restart("b")
		n.release(id)
		n.run(time.Second)
		n.expectNothing()
	})
}

func TestStateTimesOut(t *testing.T) {
	n := newNetwork(t, file)
	id := n.reserve("all", 2e6)
	n.speakers["b"] = nil
	n.run(18 * time.Second)
	n.expect(id, "a>b b>d d>e", active)
	n.run(30 * time.Second)
	n.expect(id, "b>d", "hop a>b does not answer")
	n.release(id)
	n.run(time.Second)
	n.restart("b")
	n.run(30 * time.Second)
	n.expectNothing()

	id = n.reserve("all", 2e6, func(a *class.Added) { a.Order.Until = n.now.Add(time.Hour) })
	n.run(time.Hour - time.Second)
	n.expect(id, "a>b b>d d>e", active)
	n.run(3 * time.Second)
	n.expectNothing()
}

func TestALoopKeepsNothingAlive(t *testing.T) {
	n := newNetwork(t, file)
	id := n.reserve("all", 1e6)
	n.route("a>b b>d d>b")
	if n.run(time.Minute); n.speakers["a"].Standing(id) == nil {
		t.Error("it is active, though it never arrives")
	}
	n.release(id)
	n.run(5 * time.Second)
	n.expectNothing()
}

func TestALinkCanGoAtAnyMoment(t *testing.T) {
	// With it go all the Paths and errors that are on their way.
	without := strings.NewReplacer("      - {between: [d, e], bandwidth: 8Mbit}\n", "", "at: e", "at: d").Replace(file)
	for moment := range 10 {
		n := newNetwork(t, strings.Replace(file, "ipsec", "none", 1))
		if _, err := n.try("all", 5e6); err != nil {
			t.Fatal(err)
		}
		n.run(time.Duration(moment) * time.Millisecond)
		n.desks["d"].Replan(classtest.Nodes(strings.Replace(without, "ipsec", "none", 1))["v/d"])
		if n.run(time.Minute); strings.Contains(n.held(""), "d>") {
			t.Errorf("%s hold it", n.held(""))
		}
	}
}

func TestAnApplyTakesNoTagFromAReservationThatFits(t *testing.T) {
	n := newNetwork(t, file)
	first, large := n.reserve("port=1", 8e3), n.reserve("port=2", 3e6)
	n.release(first)
	small := n.reserve("port=3", 8e3)
	n.apply(strings.Replace(file, "[a, b], bandwidth: 10Mbit", "[a, b], bandwidth: 1Mbit", 1))
	n.run(100 * time.Millisecond)
	n.expect(small, "a>b b>d d>e", active)
	if a, _ := n.desks["a"].Book().Find(large); a.Tag != 62 {
		t.Errorf("the one that waits has tag %d", a.Tag)
	}
}

func TestTagIsGivenAgainThoughItsTearWasLost(t *testing.T) {
	n := newNetwork(t, file)
	n.lose = func(_, _ string, m *message) bool { return m.kind == pathTear }
	n.release(n.reserve("all", 3e6))
	n.expect(n.reserve("all", 3e6), "a>b b>d d>e", active)
}

// Whatever has happened, once things are calm each reservation is on its whole route or says
// why not, and once all are released nothing is left.
func TestAnyHistorySettles(t *testing.T) {
	routes := []string{"a>b b>d d>e", "a>c c>d d>e", "a>b a>c b>d c>d d>e", "a>b b>d d>c c>a", "a>b b>d d>b"}
	rapid.Check(t, func(t *rapid.T) {
		file := strings.Replace(file, "ipsec", rapid.SampledFrom([]string{"ipsec", "none"}).Draw(t, "encryption"), 1)
		n, ids := newNetwork(t, file), []string(nil)
		chance := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		n.lose = func(string, string, *message) bool { return chance.IntN(4) == 0 }
		for i := range 20 {
			switch rapid.IntRange(0, 4).Draw(t, "step") {
			case 0:
				ids = append(ids, n.reserve(fmt.Sprint("port=", i+1), vpn.Rate(rapid.IntRange(1, 30).Draw(t, "rate"))*1e5))
			case 1:
				if len(ids) > 0 {
					n.release(ids[0])
					ids = ids[1:]
				}
			case 2:
				n.route(rapid.SampledFrom(routes).Draw(t, "route"))
			case 3:
				n.restart(rapid.SampledFrom([]string{"a", "b", "c", "d", "e"}).Draw(t, "node"))
			case 4:
				n.apply(strings.Replace(file, "4Mbit", rapid.SampledFrom([]string{"1Mbit", "6Mbit"}).Draw(t, "bandwidth"), 1))
			}
			n.run(time.Duration(rapid.IntRange(0, 4000).Draw(t, "pause")) * time.Millisecond)
		}
		route := rapid.SampledFrom(routes[:3]).Draw(t, "last route")
		n.lose = nil
		n.route(route)
		n.run(2 * time.Minute)
		for _, id := range ids {
			if err := n.speakers["a"].Standing(id); err == nil {
				n.expect(id, route, active)
			} else if !strings.Contains(err.Error(), "refuses: it needs") {
				t.Fatalf("%s: %v", id, err)
			}
		}
		for _, id := range ids {
			n.release(id)
		}
		n.run(5 * time.Second)
		n.expectNothing()
	})
}

func TestReservationFollowsItsSitesThroughApplies(t *testing.T) {
	n := newNetwork(t, file)
	id := n.reserve("port=1", 1e6)
	for _, edits := range [][]string{{"ipsec", "none"}, {"ipsec", "none", "10.2.1.1/24]", "10.2.1.2/24], routes: {10.8.0.0/16: 10.2.1.9, 0.0.0.0/0: 10.2.1.9}"}} {
		n.apply(strings.NewReplacer(edits...).Replace(file))
		n.run(3 * time.Second)
		n.expect(id, "a>b b>d d>e", active)
	}
	if got := n.desks["d"].Book().Added[0].Match.String(); got != "port=1,source=10.1.1.0/24,destination=10.2.1.0/24,10.8.0.0/16" {
		t.Error(got)
	}
}

func TestReservationWaitsForATag(t *testing.T) {
	n := newNetwork(t, file)
	var ids []string
	for port := range vpn.MaxTag {
		ids = append(ids, n.reserve(fmt.Sprint("port=", port+1), 8e3))
	}
	n.apply(file + "    classes: {web: {match: {port: 80}, rate: 8kbit}}\n")
	n.run(3 * time.Second)
	n.expect(ids[62], "", "its edges have 63 classes and other reservations, which is all that a tag can tell apart")
	n.release(ids[0])
	n.run(3 * time.Second)
	n.expect(ids[62], "a>b b>d d>e", active)
}

func TestAReservationHasTheFamiliesThatItsSitesShare(t *testing.T) {
	const (
		hq, hq6, branch, branch6 = "10.1.1.1/24", "'2001:db8:1::1/64'", "10.2.1.1/24", "'2001:db8:2::1/64'"

		four = "source=10.1.1.0/24,destination=10.2.1.0/24"
		six  = "source=2001:db8:1::/64,destination=2001:db8:2::/64"
	)
	for _, c := range []struct{ hq, branch, match, want string }{
		{hq6 + "," + hq, branch6 + "," + branch, "all", "source=2001:db8:1::/64,10.1.1.0/24,destination=2001:db8:2::/64,10.2.1.0/24"},
		{hq6 + "," + hq, branch6 + "," + branch, "source=::/0", six},
		{hq6 + "," + hq, branch6, "all", six},
		{hq, branch6 + "," + branch, "all", four},
		{hq, branch6, "all", "that match leaves sites hq and branch no IP version in common, so no packet could match"},
		{hq, branch + "], port: eth1, members: [10.2.1.128/25", "all", "source=10.1.1.0/24,destination=10.2.1.128/25,10.2.1.1/32"},
		{hq, branch + "], bgp: {neighbour: 10.2.1.2, as: 65001, accept: 10.8.0.0/16}} #", "destination=10.8.1.0/24", "source=10.1.1.0/24,destination=10.8.1.0/24"},
	} {
		for _, encryption := range []string{"ipsec", "none"} {
			n := newNetwork(t, strings.NewReplacer("ipsec", encryption, hq, c.hq, branch, c.branch).Replace(file))
			id, err := n.try(c.match, 1e6)
			got := fmt.Sprint(err)
			if n.run(time.Second); err == nil {
				n.expect(id, "a>b b>d d>e", active)
				got = n.desks["a"].Book().Added[0].Match.String()
			}
			if got != c.want {
				t.Errorf("%+v: got %s", c, got)
			}
		}
	}
}

//go:build kernel

package lab

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/kerneltest"
)

const threeRouters = `
version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: ["a:east", "b:west"], name: main, bandwidth: 10Mbit, delay: 20ms, mtu: 2000, addresses: [198.51.100.0/31, 198.51.100.1/31]}
  - {between: ["a:east2", "b:west2"], name: spare, bandwidth: 10Mbit, addresses: [198.51.100.2/31, 198.51.100.3/31]}
  - {between: ["b:east", "c:west"], bandwidth: 10Mbit, addresses: [198.51.100.4/31, 198.51.100.5/31]}
vpns:
  acme:
    links: [{between: [a, b], bandwidth: 1Mbit}]
    sites:
      hq: {at: a, port: eth0, addresses: [10.1.1.1/24]}
      branch: {at: b, port: lan, addresses: [10.2.1.254/24]}
`

// A bench is a rack without daemons.
type bench struct {
	*rack
	t *testing.T
}

func newBench(t *testing.T) bench {
	r, err := newRack()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.match(topology{}); err != nil {
			t.Error(err)
		}
		if left, err := r.wires.LinkList(); len(left) != 1 {
			t.Errorf("%d devices are left among the wires (%v), want only lo", len(left), err)
		}
		if err := r.wires.Remove(); err != nil {
			t.Error(err)
		}
	})
	b := bench{r, t}
	b.apply()
	return b
}

// apply matches threeRouters, after replacing each old string in it by a new one.
func (b bench) apply(oldNew ...string) {
	b.t.Helper()
	if err := b.match(topologyOf(compile(b.t, strings.NewReplacer(oldNew...).Replace(threeRouters)))); err != nil {
		b.t.Fatal(err)
	}
}

func (b bench) try(where, script string) (string, error) {
	var out bytes.Buffer
	cmd := exec.Command("/bin/sh", "-ec", script)
	cmd.Stdout, cmd.Stderr = &out, &out
	err := b.start(where, cmd)
	if err == nil {
		err = cmd.Wait()
	}
	return out.String(), err
}

// expect runs a script, whose output must hold each of want, or lack it after a "!".
func (b bench) expect(where, script string, want ...string) string {
	b.t.Helper()
	out, err := b.try(where, script)
	if err != nil {
		b.t.Fatalf("on %s: %s: %v\n%s", where, script, err, out)
	}
	for _, w := range want {
		if text, absent := strings.CutPrefix(w, "!"); strings.Contains(out, text) == absent {
			b.t.Errorf("on %s: %s: want %q in\n%s", where, script, w, out)
		}
	}
	return out
}

func (b bench) awaitPing(where, args string) {
	b.t.Helper()
	kerneltest.Eventually(b.t, "ping "+args+" on "+where, func() bool {
		_, err := b.try(where, "ping -c1 -W1 "+args)
		return err == nil
	})
}

func (b bench) link(from, to, name string, state LinkState) {
	b.t.Helper()
	if err := b.setLink([2]string{from, to}, name, state); err != nil {
		b.t.Fatal(err)
	}
}

const raiseEast = "ip addr add 198.51.100.0/31 dev east; ip link set east up"

func TestRoutersGetOnlyTheirUplink(t *testing.T) {
	b := newBench(t)
	b.expect("a", "ip -4 -o addr; ip route; ip -o link show up; tc qdisc", "!east", "!eth0", "!default via")
	b.expect("a", "ls /sys/class/net | xargs", "east east2 eth0 lo")
	b.expect("b", "ip -4 -o addr; ip -o link show up", "198.51.100.1/31", "!west2", "!east", "!lan")
	b.expect("b", "ip route", "default via 198.51.100.0 dev west")
	b.expect("c", "ip route", "default via 198.51.100.4 dev west")
}

// A router without a plan answers BFD only by its echoes, and one on an IPv6 link can't join while that is down.
func TestAnIPv6UplinkLoopsEchoes(t *testing.T) {
	b := newBench(t)
	b.apply("198.51.100.4/31, 198.51.100.5/31", `"2001:db8::/127", "2001:db8::1/127"`)
	b.expect("c", "grep -H . /proc/sys/net/ipv6/conf/west/forwarding", "forwarding:1")
}

func TestCableHasDelayAndMTU(t *testing.T) {
	b := newBench(t)
	b.expect("a", raiseEast)
	b.awaitPing("a", "-Mdo -s1972 198.51.100.1")
	b.expect("a", "ip link show east", "mtu 2000", "qlen 1000")
	b.expect("a", `ping -c1 198.51.100.1 | awk -F/ '/^rtt/ { print ($5 >= 40 ? "delayed" : $0) }'`, "delayed")
	// The spare link's far end is down, so anything received would be the wire's own.
	b.expect("a", "ip link set east2 up; ping -c1 198.51.100.1; echo got $(cat /sys/class/net/east2/statistics/rx_packets).", "got 0.")
}

func TestTrimShortensEveryCable(t *testing.T) {
	b := newBench(t)
	for _, c := range []struct {
		trim time.Duration
		want string
	}{{5 * time.Millisecond, "delay 15ms"}, {time.Second, "!delay"}, {0, "delay 20ms"}} {
		if err := b.setTrim(c.trim); err != nil {
			t.Fatal(err)
		}
		b.expect("a", "tc -n "+b.wires.Name+" qdisc", "netem", c.want)
	}
}

func TestLinkStates(t *testing.T) {
	b := newBench(t)
	b.expect("a", raiseEast+"; ip link set east2 up")
	const carriers = "cat /sys/class/net/east/carrier /sys/class/net/east2/carrier | xargs"
	const silent = "! ping -c1 -W1 198.51.100.1"

	b.link("b", "a", "", LinkDown)
	b.expect("a", carriers, "0 0")
	b.expect("b", "cat /sys/class/net/west/carrier", "0")
	b.link("a", "b", "main", LinkSilent)
	b.expect("a", carriers, "1 0")
	b.expect("a", silent)
	b.apply("20ms", "1ms")
	b.expect("a", silent)
	b.link("a", "b", "", LinkUp)
	b.expect("a", carriers, "1 1")
	b.awaitPing("a", "198.51.100.1")

	for want, err := range map[string]error{
		`the lab has no router "x"; it has a, b, c`:                     b.setLink([2]string{"a", "x"}, "", LinkUp),
		`no link joins a and c; a has links to b`:                       b.setLink([2]string{"a", "c"}, "", LinkUp),
		`no link between a and b is named "x"; choose from main, spare`: b.setLink([2]string{"a", "b"}, "x", LinkUp),
	} {
		if err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestHostsFollowSites(t *testing.T) {
	b := newBench(t)
	b.expect("acme/branch", "ip -o addr show eth0; ip route", "10.2.1.253/24", "default via 10.2.1.254")
	b.expect("a", "ip addr add 10.1.1.1/24 dev eth0; ip link set eth0 up")
	b.awaitPing("acme/hq", "10.1.1.1")
	sleeper := exec.Command("sleep", "1000")
	if err := b.start("acme/hq", sleeper); err != nil {
		t.Fatal(err)
	}

	index := b.expect("a", "cat /sys/class/net/eth0/ifindex")
	b.apply("10.1.1.1/24", "10.1.1.9/24, 10.3.1.1/24")
	b.expect("a", "cat /sys/class/net/eth0/ifindex", index)
	b.expect("acme/hq", "ip -o addr; ip route", "10.1.1.10/24", "10.3.1.2/24", "!10.1.1.2/", "default via 10.1.1.9")

	// The two sites trade places.
	b.apply("at: a, port: eth0", "at: b, port: lan", "at: b, port: lan", "at: a, port: eth0")
	b.expect("b", "ip addr add 10.1.1.1/24 dev lan; ip link set lan up")
	b.awaitPing("acme/hq", "10.1.1.1")
	b.expect("acme/hq", "pgrep --ns $$ --nslist net -x sleep")

	b.apply("hq: {at: a, port: eth0", "depot: {at: a, port: dock")
	if err := sleeper.Wait(); err == nil || err.Error() != "signal: killed" {
		t.Errorf("the removed host's process ended with %v", err)
	}
	b.expect("a", "ls /sys/class/net", "dock", "!eth0")
	b.expect("acme/depot", "ip -o addr", "10.1.1.2/24")
}

func TestASharedPortIsBareAfterAReboot(t *testing.T) {
	b := newBench(t)
	b.apply("port: lan,", "port: lan, members: 10.2.1.0/25,")
	const attach = "ip link set lan up; ip link add link lan name mine address 02:00:00:00:00:07 up type macvlan; ip addr add 10.2.1.254/24 dev mine"
	b.expect("b", attach)
	if err := b.wipe("b"); err != nil {
		t.Fatal(err)
	}
	b.expect("b", attach)
	b.awaitPing("acme/branch", "10.2.1.254")
}

func TestCablesFollowLinks(t *testing.T) {
	b := newBench(t)
	const indexes = "cat /sys/class/net/west*/ifindex"
	before := b.expect("b", indexes)
	b.apply("mtu: 2000", "mtu: 3000", "name: spare", "name: reserve", ".0/31", ".8/31", ".1/31", ".9/31")
	b.expect("b", indexes, before)
	b.expect("b", "ip -o addr; ip route", "198.51.100.9/31", "!198.51.100.1/", "default via 198.51.100.8")
	b.expect("a", "ip addr add 198.51.100.8/31 dev east; ip link set east up")
	b.awaitPing("a", "-Mdo -s2972 198.51.100.9")
	b.link("a", "b", "reserve", LinkDown)

	// A new port at one end is a new cable, so the other end needs its address again.
	b.apply("b:east", "b:north")
	b.expect("b", "ls /sys/class/net", "north", "!east")
	b.expect("c", "ip route", "default via 198.51.100.4 dev west")

	b.apply("c: {}", "d: {}", "c:west", "d:west")
	b.expect("d", "ip route", "default via 198.51.100.4 dev west")
	if _, err := b.try("c", "true"); err == nil || !strings.Contains(err.Error(), "routers: a, b, d\n  hosts:   acme/branch, acme/hq") {
		t.Errorf("running on a removed router gave %v, want the choices", err)
	}
}

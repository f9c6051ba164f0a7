//go:build kernel

package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

// These examples have the same routers, so one lab runs them in turn.
func TestConnectingCustomers(t *testing.T) {
	l := up(t, "../../examples/ipv6.yaml")
	for router := range l.plan.Routers { // as most distributions have it
		l.sh(router, "echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter")
	}
	l.run("both families arrive whole with ICMP filtered", transfersNeedNoICMP)
	l.run("what is too big is answered or fragmented", tooBigIsAnswered)
	l.run("IPv6 has classes and advertisements", ipv6IsAtHome)
	l.run("IPv6 outlasts applies, restarts and reboots", ipv6Lasts)
	for _, step := range []struct {
		example string
		check   func(lab)
	}{{"shared-ports", portsAreShared}, {"remote-users", usersComeAndGo}, {"internet", natKeepsCustomersApart}, {"bgp", birdIsFollowed}} {
		l.run(step.example, func(l lab) {
			l.file = "../../examples/" + step.example + ".yaml"
			l.vns("apply", l.file)
			l.eventually("convergence", func() bool { return l.status().Converged })
			step.check(l)
		})
	}
}

const branchHost6 = "2001:db8:2::2"

func transfersNeedNoICMP(l lab) {
	want := l.sh("west", "head -c 10000000 /dev/urandom | tee /tmp/sent | md5sum; head -c 200000 /tmp/sent | md5sum")
	for _, v := range []string{"bank", "clinic", "school"} {
		// Neighbour discovery is ICMP too, and no host can do without it.
		const deaf = `nft 'add table inet deaf; add chain inet deaf in {type filter hook input priority 0;}
			add rule inet deaf in meta l4proto icmp drop; add rule inet deaf in icmpv6 type != {nd-neighbor-solicit, nd-neighbor-advert} drop'; `
		l.sh(v+"/hq", deaf+`timeout 300 nc -4Nl 9 </tmp/sent >/dev/null 2>&1 &
			(head -c 200000 /tmp/sent | timeout 300 nc -6Nl 6) >/dev/null 2>&1 &
			until [ $(ss -Hltn | wc -l) = 2 ]; do sleep 0.1; done`)
		if got := l.sh(v+"/branch", deaf+"nc -dw 60 %s 9 | md5sum; nc -dw 60 2001:db8:1::2 6 | md5sum; nft delete table inet deaf", hqHost); got != want {
			l.Errorf("%s delivered\n%s\nwant\n%s", v, got, want)
		}
		l.sh(v+"/hq", "nft delete table inet deaf")
	}
}

func tooBigIsAnswered(l lab) {
	for v, mtu := range map[string]uint32{"bank": 1394, "clinic": 1390, "school": 1450} {
		if got := l.plan.Vpns[v].Mtu; got != mtu {
			l.Errorf("the plan gives %s an MTU of %d, want %d", v, got, mtu)
		}
		// The route has the host forget what advertisements have told it.
		out := l.sh(v+"/hq", `ping -c1 -W20 -M dont -s 1472 %[1]s; ping -c1 -W20 -M do -s %[3]d %[1]s; ping -c1 -W20 -M do -s %[4]d %[2]s
			ping -c1 -W20 -M do -s 1472 %[1]s || :; ip route add %[2]s via 2001:db8:1::1 mtu 1500; ping -c1 -W20 -M do -s 1452 %[2]s || :`, branchHost, branchHost6, mtu-28, mtu-48)
		l.contains(out, fmt.Sprintf("Frag needed and DF set (mtu = %d)", mtu), fmt.Sprintf("Packet too big: mtu=%d", mtu))
	}
	l.sh("studio/hq", "ping -c1 -W20 -M do -s 1472 %s; ping -c1 -W20 -M do -s 1452 %s", branchHost, branchHost6)
}

func ipv6IsAtHome(l lab) {
	for _, v := range []string{"bank", "clinic", "school"} {
		l.sh(v+"/hq", "bash -c 'for i in 1 2 3; do echo >/dev/udp/%s/5004; done'; ping -c1 -W20 %[1]s", branchHost6)
	}
	var stats struct {
		Usage []struct {
			Vpn, From, To string
			Classes       []struct {
				Name    string
				Packets int
			}
		}
	}
	l.json(&stats, "stats", "--interval", "100ms")
	voice := make(map[string]int)
	for _, u := range stats.Usage {
		for _, c := range u.Classes {
			if c.Name == "voice" && u.From == "north" && u.To == "east" {
				voice[u.Vpn] = c.Packets
			}
		}
	}
	// A class's WireGuard device sends its handshakes in that class too.
	if voice["bank"] != 3 || voice["school"] != 3 || voice["clinic"] < 3 || voice["clinic"] > 20 {
		l.Errorf("the core has counted %v in the voice classes, want 3 in each", voice)
	}
	l.eventually("an address by advertisement", func() bool { return strings.Contains(l.sh("bank/hq", "ip -6 address show dynamic"), "2001:db8:1:") })
	l.contains(l.sh("school/hq", "traceroute -nq 1 -N 1 -w 20 2001:db8:800::1 -m 2"), "2001:db8:1::1", "fd56:4e53::")
}

func ipv6Lasts(l lab) {
	stop := l.pingThroughTo("bank/hq", branchHost6)
	l.vns("apply", l.rewritten("[10.1.1.1/24, ", "[10.1.1.1/24, 10.4.1.1/24, ", "routing: rip", "routing: spf"))
	l.vns("lab", "restart", "east")
	stop()
	l.vns("lab", "reboot", "east")
	for _, v := range []string{"bank", "clinic", "school", "studio"} {
		l.eventually(v+" to carry IPv6 again", func() bool { return l.pings(v+"/hq", branchHost6) })
	}
}

// greets has each VPN's host at a site answer with that VPN's name, and the caller's address.
func (l lab) greets(site string, port int, vpns ...string) {
	l.each(vpns, func(v string) {
		l.serve(v+"/"+site, port, `socat TCP-LISTEN:%d,fork,reuseaddr SYSTEM:'echo %s saw $SOCAT_PEERADDR'`, port, v)
	})
}

func (l lab) hears(where, want, format string, args ...any) {
	l.Helper()
	if got := l.sh(where, "nc -dw 30 "+format, args...); got != want {
		l.Errorf("%s heard %q, want %q", where, got, want)
	}
}

func portsAreShared(l lab) {
	l.greets("branch", 7, "bank", "clinic", "sales", "support")
	for where, want := range map[string]string{
		"bank/hq": "bank saw 10.1.1.2", "clinic/hq": "clinic saw 10.1.1.2",
		"sales/desks": "sales saw 10.1.1.2", "support/desks": "support saw 10.1.1.64", "support/boss": "sales saw 10.1.1.200",
	} {
		l.hears(where, want, "%s 7", branchHost)
	}
	l.hears("sales/boss", "support saw 10.1.1.200", "10.3.1.2 7")
	l.contains(l.sh("sales/desks", "ping -c1 -w20 10.3.1.2 || :"), "Unreachable")
	l.contains(l.sh("clinic/hq", "udhcpc -fqn -t 20 -T 1 -s /bin/true 2>&1"), "lease of 10.1.1.", "obtained from 10.1.1.1")
	l.run("captures keep to their VPN, and show its delay", capturesKeepToTheirVPN)
}

func usersComeAndGo(l lab) {
	l.greets("branch", 7, "bank", "clinic")
	for _, user := range [][3]string{{"clinic", "north", "10.200.0.1"}, {"bank", "west", "100.96.0.1"}} {
		file := l.vns("peer", "add", user[0], "alice", "--at", user[1])
		l.sh("outside", "ip link del alice 2>/dev/null || :; umask 077; cat >/tmp/alice.conf <<END\n%sEND\nwg-quick up /tmp/alice.conf", file)
		l.hears("outside", user[0]+" saw "+user[2], "%s 7", branchHost)
	}
	l.contains(l.vns("peer", "list", "bank"), "alice", "100.96.0.1")
	l.vns("peer", "remove", "bank", "alice")
	if l.pings("outside", branchHost) {
		l.Error("a user who has been removed still gets in")
	}
}

func natKeepsCustomersApart(l lab) {
	// The server answers neither until it has both, each of which comes from 10.2.1.2:5000.
	l.serve("bank/internet", 7, `socat TCP-LISTEN:7,fork,reuseaddr SYSTEM:'read name; touch /tmp/from-$name; until ls /tmp/from-bank /tmp/from-school >/dev/null 2>&1; do sleep 0.2; done; echo $name $SOCAT_PEERADDR'`)
	answers := make(chan string)
	for _, v := range []string{"bank", "school"} {
		go func() {
			answers <- v + " heard " + l.trySh(v+"/branch", "echo %s | nc -w 60 -p 5000 203.0.113.1 7", v).stdout
		}()
	}
	l.contains(<-answers+<-answers, "bank heard bank 203.0.113.2\n", "school heard school 203.0.113.2\n")

	l.greets("branch", 80, "bank")
	l.greets("shop", 80, "vendor")
	l.hears("bank/internet", "bank saw 203.0.113.1", "203.0.113.2 8080")
	l.hears("bank/branch", "vendor saw 10.2.1.2", "10.9.0.2 80")
	if l.pings("bank/hq", "10.9.0.2") {
		l.Error("a network that vendor has not imported reaches it")
	}
}

func birdIsFollowed(l lab) {
	dir, err := filepath.Abs("../../examples/bgp")
	if err != nil {
		l.Fatal(err)
	}
	l.sh("bank/plant", "ip address add 10.8.1.1/32 dev lo; ip address add 198.51.100.1/32 dev lo")
	l.background("bank/plant", "bird -f -c %s/customer.conf -s /tmp/customer.ctl", dir)
	l.background("bank/internet", "bird -f -c %s/upstream.conf -s /tmp/upstream.ctl", dir)
	upstreamHas := func(want string) {
		l.Helper()
		l.eventually("the outside neighbour to have just "+want, func() bool {
			return strings.Join(strings.Fields(l.sh("bank/internet", "ip route show proto bird | cut -d' ' -f1")), " ") == want
		})
	}
	leadsTo := func(node string) {
		l.Helper()
		l.eventually("the prefix to lie at "+node, func() bool {
			return regexp.MustCompile(`10\.8\.1\.0/24 +bgp .*`+node).MatchString(l.vns("routes", "bank", "west")) && l.pings("bank/hq", "10.8.1.1")
		})
	}

	leadsTo("east")
	upstreamHas("198.51.100.0/26 198.51.100.128/26")
	const session = "ss -Htn state established '( sport = :179 or dport = :179 )' | awk '{print $3, $4}'"
	before := l.sh("bank/internet", session)
	l.sh("bank/internet", "ping -c1 -w20 198.51.100.1; ping -c1 -w20 198.51.100.130")
	if strings.Contains(l.vns("routes", "bank", "west"), "10.77.") {
		l.Error("a prefix has passed that the filter does not accept")
	}

	l.sh("bank/plant", "ip link set eth0 down")
	leadsTo("north")
	if bank := l.status().Vpns[0]; bank.State != api.Degraded {
		l.Errorf("with one of two attachments, bank is %s: %v", bank.State, bank.Notes)
	}
	l.sh("bank/plant", "birdc -s /tmp/customer.ctl disable plant; birdc -s /tmp/customer.ctl disable servers")
	l.eventually("the withdrawal", func() bool { return !strings.Contains(l.vns("routes", "bank", "west"), "10.8.1.0") })
	upstreamHas("198.51.100.128/26")
	l.sh("bank/plant", "birdc -s /tmp/customer.ctl enable servers")
	upstreamHas("198.51.100.0/26 198.51.100.128/26")
	if now := l.sh("bank/internet", session); now != before || strings.Count(now, ":179") != 1 {
		l.Errorf("the outside neighbour had the connection %q, and has %q", before, now)
	}
}

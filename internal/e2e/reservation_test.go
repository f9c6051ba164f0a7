//go:build kernel

package e2e

import (
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

func reserving(vpn, match, rate string, more ...string) []string {
	return append([]string{"reserve", vpn, "--from", "hq", "--to", "branch", "--match", match, "--rate", rate}, more...)
}

func (l lab) reserve(vpn, match, rate string, more ...string) (id string) {
	l.Helper()
	return strings.TrimSpace(l.vns(reserving(vpn, match, rate, more...)...))
}

func (l lab) reservations(vpn string) (all *api.ReservationsResponse) {
	l.Helper()
	l.json(&all, "reservations", vpn)
	return all
}

// awaitHops waits until a VPN's one reservation is active on these, or for "" until it has none.
func (l lab) awaitHops(vpn, want string) {
	l.Helper()
	l.eventually(vpn+" to have reserved on "+want, func() bool {
		all := l.reservations(vpn).Reservations
		return len(all) == 0 && want == "" || len(all) == 1 && all[0].State == api.Active && strings.Join(all[0].Hops, " ") == want
	})
}

// shaping is every class on every link, and the routers' files of added ones.
func (l lab) shaping() map[string]string {
	return l.onRouters(`cd /sys/class/net; for d in eth*; do echo class show dev $d; done | tc -batch - | grep hfsc | sort
		ls /run/vns/home/router-$router/router/classes 2>/dev/null || true`)
}

func reservationsComeAndGo(l lab) {
	l.eventually("earlier ones to go", func() bool { return l.trySh("west", "ls /run/vns/home/*/router/classes/*").status != 0 })
	before, await := l.shaping(), l.listen("core", "any", "ip proto 46")
	tenant, other := l, l
	tenant.token = strings.TrimSpace(l.vns("user", "add", "teller", "--role", "tenant", "--vpn", "bank"))
	other.token = strings.TrimSpace(l.vns("user", "add", "nurse", "--role", "tenant", "--vpn", "clinic"))
	l.contains(other.try(reserving("clinic", "all", "8kbit")...).stderr, `it can give that "self_service: true"`)
	l.contains(other.try(reserving("bank", "all", "8kbit")...).stderr, "sees no other")

	// The link has 10Mbit, and is idle.
	r := tenant.try(reserving("bank", "port=6000", "6Mbit")...)
	if l.contains(r.stderr, "hop core>east refuses: it needs 6Mbit, but only 4.128Mbit of 5Mbit is free"); r.status != 1 || r.stdout != "" {
		l.Errorf("%+v", r)
	}
	l.vns("apply", l.rewritten("[west, core], bandwidth: 5Mbit", "[west, core], bandwidth: 2Mbit"))
	l.contains(l.try(reserving("bank", "port=6000", "2Mbit")...).stderr, "hop west>core refuses: it needs 2Mbit, but only 1.128Mbit of 2Mbit is free")
	l.vns("apply", l.file)

	l.each([]string{"bank", "clinic", "school"}, func(v string) {
		caller := map[bool]lab{true: tenant, false: l}[v == "bank"]
		id := caller.reserve(v, "protocol=udp,port=6000", "300kbit", "--delay", "20ms")
		l.datagrams(v, 6000, 2000)
		l.awaitPackets(v, id, 9)
		l.contains(caller.vns("reservations", v), id, "active", "300kbit", "20ms")
		l.contains(caller.vns("stats", v), id)
		caller.vns("release", v, id)
		l.contains(caller.try("release", v, id).stderr, "has no reservation")
	})
	l.reserve("clinic", "all", "8kbit", "--for", "5s")
	l.awaitHops("clinic", "")
	l.eventually("nothing to be left", func() bool { return maps.Equal(before, l.shaping()) })
	l.contains(l.vns("audit"), "teller", "reserve", "300kbit from hq to branch", "release")

	decoded := await("rsvp.msg == 5", "-V")
	l.contains(decoded, "PATH Message", "RESV Message", "PATH ERROR Message", "RESV ERROR Message", "PATH TEAR Message", "Admission Control Failure", "[correct]")
	l.expectNoComplaint(decoded)
}

func (l lab) expectNoComplaint(decoded string) {
	l.Helper()
	for line := range strings.Lines(decoded) {
		if strings.Contains(line, "incorrect") || strings.Contains(line, "Malformed") || strings.Contains(line, "Expert Info") {
			l.Errorf("tshark says: %s", line)
		}
	}
	if messages := strings.Count(decoded, "RSVP Header."); messages == 0 || strings.Count(decoded, "[correct]") != messages {
		l.Errorf("not all of %d checksums are correct", messages)
	}
}

func reservationFollowsItsRoute(l lab) {
	const direct = "west>core core>east"
	id, crossing := l.reserve("bank", "port=6000", "1Mbit"), l.reserve("clinic", "port=6000", "1Mbit")
	await := l.listen("core", "any", "ip proto 46")
	school := l.reserve("school", "port=6000", "1Mbit")
	l.vns("lab", "link", "core", "east", "down")
	l.awaitHops("bank", "west>east")
	l.datagrams("bank", 6000, 100)
	l.eventually("its packets by south", func() bool {
		u := l.classUsage("bank", id)
		return slices.Equal(slices.Sorted(maps.Keys(u)), []string{"south>east", "west>south"}) && u["south>east"].Packets == 3
	})
	l.eventually("school's to say why it waits", func() bool { return strings.Contains(l.try("status").stdout, school+" waits: node ") })
	l.vns("lab", "link", "core", "east", "up")
	l.awaitHops("bank", direct)
	l.awaitHops("school", direct)
	l.expectNoComplaint(await("rsvp.msg == 2", "-V"))

	l.datagrams("bank", 6000, 100)
	for _, daemon := range []string{"west", "core", "east", "controller"} {
		l.vns("lab", "restart", daemon)
	}
	l.awaitHops("bank", direct)
	l.awaitHops("clinic", "west>east")
	l.datagrams("bank", 6000, 100)
	l.awaitPackets("bank", id, 6) // so no class was made anew

	l.vns("lab", "reboot", "core")
	l.awaitHealth()
	l.awaitPing("clinic/hq")
	l.datagrams("clinic", 6000, 100)
	l.awaitPackets("clinic", crossing, 3)
	l.awaitHops("bank", direct)
	for v, id := range map[string]string{"bank": id, "clinic": crossing, "school": school} {
		l.vns("release", v, id)
	}
}

// Laid out from RFC 2205, appendix A: 10.1.1.2:4000 to 10.2.1.2:5060, at 10,000 bytes a second.
const (
	session  = "000c0101 0a020102 110013c4"
	times    = "00080501 00007530"
	bucket   = "7f000005 461c4000 447a0000 461c4000 000003e8 000003e8"
	sender   = "0a010102 00000fa0"
	pathHop  = "000c0301 0a010102 00000000"
	resvHop  = "000c0301 0a020102 00000000"
	sending  = "000c0b01" + sender + "00240c02 00000007 01000006" + bucket
	wanting  = "00080801 0000000a 00240902 00000007 05000006" + bucket + "000c0a01" + sender
	hostPath = "10010000 40000058" + session + pathHop + times + sending
	hostResv = "10020000 40000060" + session + resvHop + times + wanting
	resvTear = "10060000 40000058" + session + resvHop + wanting
	pathTear = "10050000 40000050" + session + pathHop + sending
)

func hostsSpeakRSVP(l lab) {
	rawip := l.build("./rawip") + "/rawip"
	say := func(where, args, message string) {
		l.sh(where, "%s %s %s", rawip, args, strings.ReplaceAll(message, " ", ""))
	}
	l.each([]string{"bank", "school"}, func(v string) {
		rate := map[string]float64{"bank": 92e3, "school": 88e3}[v]
		atHQ, atBranch := l.listen(v+"/hq", "eth0 -Q in", "ip proto 46"), l.listen(v+"/branch", "eth0 -Q in", "ip proto 46")
		say(v+"/hq", branchHost, hostPath)
		atBranch("rsvp.msg == 1 && ip.src == 10.1.1.2 && ip.opt.ra && rsvp.hop.neighbor_address_ipv4 == 10.2.1.1")
		say(v+"/branch", "10.2.1.1", hostResv)
		atHQ("rsvp.msg == 2 && ip.src == 10.1.1.1")
		all := l.reservations(v).Reservations
		if len(all) != 1 || !all[0].ByHost || all[0].Rate != rate || all[0].State != api.Active {
			l.Fatalf("%s has %v", v, all)
		}
		l.sh(v+"/hq", "echo hello | nc -uw 1 -p 4000 %s 5060 || true", branchHost)
		l.awaitPackets(v, all[0].Id, 1)

		say(v+"/branch", "10.2.1.1", resvTear)
		l.awaitHops(v, "")
		say(v+"/hq", branchHost, pathTear)
		say(v+"/hq", branchHost, strings.Replace(hostPath, "0a020102", "0a090909", 1))
		l.expectNoComplaint(atHQ("rsvp.msg == 3", "-V"))
		l.expectNoComplaint(atBranch("rsvp.msg == 5", "-V"))
		atHQ("rsvp.msg == 6")
	})

	counts := func() *api.Signaling { return l.reservations("clinic").Nodes[1] }
	say("clinic/hq", "-count 3 "+branchHost, "1001ffff"+hostPath[8:])
	l.eventually("malformed messages to be counted", func() bool { return counts().Malformed == 3 })
	l.eventually("excess messages to be counted", func() bool {
		say("clinic/hq", "-count 5000 "+branchHost, "00")
		return counts().Excess > 0
	})
	l.contains(l.vns("reservations", "clinic"), "MALFORMED  EXCESS")
	l.vns("release", "clinic", l.reserve("clinic", "all", "8kbit"))
}

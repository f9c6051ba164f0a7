//go:build kernel

package e2e

import (
	"fmt"
	"slices"
	"strings"
)

// The rogue has a link to another router, and one within its own. It claims a route to
// each node, so that nobody waits for it.
const rogue = `  rogue:
    id: 9
    routing: custom
    max_routes: 1000
    nodes: {twin: {router: west}}
    links: [{between: [west, east], bandwidth: 100kbit, via: []}, {between: [west, twin], bandwidth: 100kbit}]
    delegates:
      rogue:
        memory: 32MiB
        processes: 32
        command: [sh, -c, 'for n in 1 2 3; do ip route add 198.18.0.$n dev link0; done; exec sleep infinity']
`

func rogueHarmsOnlyItself(l lab) {
	const place = "rogue rogue west"
	l.vns("apply", l.edited("%s", rogue))
	l.rogueFindsNothing(place)

	adjacencies := func() string { // a router that lost one would renumber its LSA
		return l.mustInside("bank bird east", "birdc show ospf lsadb | awk '$1 == 1 {print $2, $4}' | sort | grep 8000") + l.vns("events")
	}
	before, others := adjacencies(), l.sh("west", "cat /sys/fs/cgroup/vns-delegates-*/[123]-*/cgroup.procs")
	stop := l.pingThrough("bank/hq")
	const ends = "/sys/fs/cgroup/vns-delegates-*/9-3-0"
	await := func(what, script string) {
		l.Helper()
		l.eventually(what, func() bool { return l.trySh("west", "cd %s; %s", ends, script).status == 0 })
	}
	loose := func(script string) {
		l.Helper()
		l.eventually("it to run", func() bool { return l.delegate(place).Since != "" })
		l.inside(place, "(%s) >/proc/1/fd/1 2>&1 </dev/null &", script) // which may end this command too
	}
	awaitEnd := func(why string) {
		l.Helper()
		l.eventually(why, func() bool { return strings.Contains(l.vns("delegate", "logs", "rogue", "rogue", "west"), why) })
	}

	loose("while :; do :; done & while :; do :; done & yes & ip route add 10.99.0.0/16 dev link0; nc -u 10.99.0.1 9 </dev/zero")
	await("it to spin", "awk '/usage_usec/ {exit $2 < 6e6}' cpu.stat")
	await("it to flood its link", "test $(cat /sys/class/net/vs9-1/statistics/tx_bytes) -gt 5000000")
	var kept int
	if l.scan(l.sh("west", "du -k /run/vns-delegates-*/9-3-0/log | cut -f 1"), &kept); kept < 200 || kept > 300 {
		l.Errorf("its log holds %d KiB", kept)
	}
	loose(`bash -c 'f() { f | f & }; f'`)
	await("it to be refused a process", "awk '/max/ {exit $2 == 0}' pids.events")
	l.vns("delegate", "restart", "rogue", "rogue", "west")

	loose("tail /dev/zero")
	awaitEnd("it ran out of memory")
	loose("seq -f 'neighbour add 10.0.0.%g lladdr 02:00:00:00:00:01 dev link0' 250 | sed 'p; s/add/del/' | ip -batch -")
	awaitEnd("for changing devices")

	// One ip grows with each line, and would run out of memory long before the routes do.
	addRoutes := func(from, to int) {
		loose(fmt.Sprintf(`seq %d %d | awk '{printf "route add 10.%%d.%%d.%%d dev link0\n", $1 / 65536, $1 / 256 %% 256, $1 %% 256}' | split -l 500 --filter 'ip -batch -'`, from, to))
	}
	tableIsFull := func() {
		l.Helper()
		if table := l.table("rogue"); strings.Count(table, "proto 88") != 1000 || !strings.Contains(table, "198.18.0.1 via") {
			l.Errorf("its table has %d routes, which must be 1000, with the loopbacks", strings.Count(table, "proto 88"))
		}
	}
	addRoutes(1, 5000)
	l.eventually("routes to be left out", func() bool {
		return strings.Contains(fmt.Sprint(l.delegate(place).Notes), `left out 4002 of its routes, since "max_routes" is 1000`)
	})
	tableIsFull()
	const slab = "awk '/^slab / {print $2}' memory.stat"
	charged := l.sh("west", "cd %s; %s", ends, slab)
	addRoutes(5001, 1_000_000)
	await("its routes to count as its memory", fmt.Sprintf("test $(%s) -gt $((%s + 2000000))", slab, charged))
	tableIsFull()

	stop()
	if after := adjacencies(); after != before {
		l.Errorf("the others had\n%s\nand have\n%s", before, after)
	}
	if l.sh("west", "cat /sys/fs/cgroup/vns-delegates-*/[123]-*/cgroup.procs") != others {
		l.Error("another's delegate was restarted")
	}
	l.vns("apply", l.file)
	l.eventually("it to be gone", func() bool { return l.trySh("west", "ls -d %s", ends).status != 0 })
}

func (l lab) rogueFindsNothing(place string) {
	l.sh("west", "test -s /run/vns/home/router-west/router/enrolment.json")
	for script, want := range map[string]string{
		"find / -path /usr -prune -o -path /proc -prune -o -name '*.json' -print": "/vns/node.json",
		"echo $(ls /sys/class/net) $(ip -o -4 address | awk '{print $4}')":        "link0 link1 lo 127.0.0.1/8 198.18.0.3/32 198.19.0.1/31 198.19.0.3/31",
		"ps -eo comm= | grep -c 'vns\\|bird' || :":                                "0",
		"awk '{print $2}' /proc/self/uid_map":                                     "1962934281",
	} {
		if got := l.mustInside(place, "%s", script); got != want {
			l.Errorf("%s gives %q, want %q", script, got, want)
		}
	}
	forbidden := []string{
		"ping -c 1 -W 1 -I link0 100.64.0.1", "nc -zw 1 198.19.0.0 7401", "ip xfrm state", "nft list ruleset", "unshare -U true",
		"mount -t tmpfs none /tmp", "touch /usr/x", "touch /vns/x", "chrt -f 1 true", "ip link add link-netnsid 0 link 2 name x type macvlan",
	}
	// Entering the sandbox takes longer than any of them.
	statuses := strings.Fields(l.mustInside(place, "for command in '%s'; do $command >&2 && echo 0 || echo $?; done", strings.Join(forbidden, "' '")))
	if len(statuses) != len(forbidden) || slices.Contains(statuses, "0") || slices.Contains(statuses, "127") {
		l.Errorf("%q give the statuses %v", forbidden, statuses)
	}
}

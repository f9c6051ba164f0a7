//go:build kernel

package qos

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/vpn"
)

func TestTreeAsTCShowsIt(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.apply(plan(t, "4Mbit}]}\n", "4Mbit}]}\n"+globex))
	want := []string{
		"class hfsc 7e53: root",
		"class hfsc 7e53:1 parent 7e53: ls 30Mbit ul 30Mbit",
		"class hfsc 7e53:12 parent 7e53:1 ls 4Mbit ul 34359Mbit",
		"class hfsc 7e53:13 parent 7e53:12 leaf 13: sc 4Mbit",
		"class hfsc 7e53:14 parent 7e53:1 ls 2Mbit ul 3Mbit",
		"class hfsc 7e53:15 parent 7e53:14 leaf 15: sc 2Mbit",
		"class hfsc 7e53:2 parent 7e53:1 leaf 2: sc 300Kbit",
		"class hfsc 7e53:3 parent 7e53:1 leaf 3: ls 23700Kbit",
		"overhead 24",
		"qdisc fq_codel 13: parent 7e53:13 limit 1024p flows 256",
		"qdisc fq_codel 15: parent 7e53:15 limit 1024p flows 256",
		"qdisc fq_codel 2: parent 7e53:2 limit 1024p flows 256",
		"qdisc fq_codel 3: parent 7e53:3 limit 1024p flows 256",
		"qdisc hfsc 7e53: root default 3",
	}
	got := r.Lines("tc class show dev eth0; tc -d qdisc show dev eth0", regexp.MustCompile(`m1 0bit d 0us m2|refcnt \d+|quantum.*|linklayer \w+`))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestHighRatesReadBackExactly(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	for _, gbit := range []int{5, 10, 25} {
		rate, link := fmt.Sprintf("%dGbit", gbit), fmt.Sprintf("%dGbit", gbit+5)
		p := plan(t, "30Mbit", link, "4Mbit", rate+", limit: "+rate)
		r.apply(p)
		got := strings.Join(r.Lines("tc class show dev eth0", regexp.MustCompile(`m1 0bit d 0us m2`)), "\n")
		for _, want := range []string{"ls " + link + " ul " + link, "ls " + rate + " ul " + rate, "sc " + rate, "sc 10Mbit", "ls 4990Mbit"} {
			if !strings.Contains(got, want) {
				t.Errorf("want %q in:\n%s", want, got)
			}
		}
		// tc rounds what it shows, so look at the kernel's own figure too.
		devices, _, err := r.read()
		if err != nil {
			t.Fatal(err)
		}
		classes, err := r.classes(devices["eth0"].Attrs().Index)
		if err != nil {
			t.Fatal(err)
		}
		if got := classes[root|0x13].Hfsc.Rsc.M2; got != uint32(gbit)*125_000_000 {
			t.Errorf("%s became %d bytes a second", rate, got)
		}
		r.ChangesNothing(rate+" again", func() { r.apply(p) })
	}
}

func TestAnyPlanToAnyEqualsAFreshStart(t *testing.T) {
	t.Parallel()
	const inner = "id: 10, nodes: {annex: {router: west}}, links: [{between: [west, annex], bandwidth: 5Mbit"
	plans := map[string]*vpn.Plan{"taken out": {Router: "west"}}
	for name, edits := range map[string][]string{
		"one VPN":       nil,
		"limit":         {"4Mbit", "4Mbit, limit: 6Mbit"},
		"full, odd":     {"30Mbit", "12345677bit", "4Mbit", "100%"},
		"two VPNs":      {"4Mbit}]}\n", "4Mbit}]}\n" + globex},
		"slot reused":   {"vpns:\n", "vpns:\n" + globex, "acme", "initech"},
		"no VPNs":       {"  acme", "# acme"},
		"other port":    {"west:eth0", "west:eth1"},
		"inner":         {"id: 10, links: [", inner + "}, "},
		"inner limited": {"id: 10, links: [", inner + ", limit: 7Mbit}, ", "192.0.2.1", "192.0.2.1, internal: 1Gbit"},
	} {
		plans[name] = plan(t, edits...)
	}
	names, fresh := slices.Sorted(maps.Keys(plans)), make(map[string][]string)
	for _, name := range names {
		r := newRouter(t)
		r.apply(plans[name])
		fresh[name] = r.state()
	}

	const seed = 1
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	order := append([]string{"limit", "one VPN", "inner limited", "inner", "two VPNs", "slot reused"}, names...)
	r, last := newRouter(t), "nothing"
	for _, name := range order {
		r.apply(plans[name])
		if diff := cmp.Diff(fresh[name], r.state()); diff != "" {
			t.Errorf("from %s to %s (-fresh +got):\n%s", last, name, diff)
		}
		r.ChangesNothing(name+" again", func() { r.apply(plans[name]) })
		last = name
	}
}

func TestOthersQdiscsBreakNothing(t *testing.T) {
	t.Parallel()
	r, p := newRouter(t), plan(t)
	r.Run("tc qdisc add dev eth1 root handle 5: cake bandwidth 5Mbit")
	r.apply(p)
	want := r.state()
	if !slices.ContainsFunc(want, func(line string) bool { return strings.HasPrefix(line, "qdisc cake 5: dev eth1") }) {
		t.Errorf("the other device's cake is gone: %q", want)
	}
	for _, earlier := range []string{
		"tc qdisc replace dev eth0 root handle 1: cake",
		"tc qdisc replace dev eth0 root handle 1: mq",
		"tc qdisc replace dev eth0 root handle 1: hfsc; tc class add dev eth0 parent 1: classid 1:1 hfsc sc rate 1Mbit",
		// And changes by hand to our own tree.
		"tc qdisc replace dev eth0 parent 7e53:3 handle 9: cake",
		"tc qdisc del dev eth0 parent 7e53:2; tc filter del dev eth0 pref 1",
		"tc class change dev eth0 classid 7e53:1 hfsc ls rate 1Mbit ul rate 1Mbit",
		"tc class change dev eth0 classid 7e53:13 hfsc ls rate 1kbit ul rate 1kbit",
		"tc qdisc change dev eth0 parent 7e53:13 handle 13: fq_codel limit 1",
		"tc qdisc change dev eth0 root handle 7e53: hfsc default 2",
		"tc qdisc del dev eth0 root",
	} {
		r.Run(earlier)
		r.apply(p)
		if diff := cmp.Diff(want, r.state()); diff != "" {
			t.Errorf("after %s (-want +got):\n%s", earlier, diff)
		}
	}
}

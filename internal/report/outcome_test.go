package report

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/whatif"
	"github.com/vns-router/vns/vpn"
)

func TestOutcomesAreShortUnlessAllAreAskedFor(t *testing.T) {
	impact := &whatif.Impact{
		VPN: "bank", CutOff: []string{"a", "b", "c", "d", "e"}, StandIns: []whatif.StandIn{{Site: "spare", For: "plant"}},
		Links: []whatif.VirtualLink{{Between: [2]string{"x", "y"}, State: whatif.Partial, Bandwidth: 3e6, Left: 1e6}},
	}
	var all []whatif.Outcome
	for i := range 100 {
		all = append(all, whatif.Outcome{Failure: whatif.Failure{Links: []string{fmt.Sprint("l", i)}}, VPNs: []*whatif.Impact{impact}})
	}
	all = append(all, whatif.Outcome{Failure: whatif.Failure{Routers: []string{"r"}}})
	show := func(full bool) string {
		return printed(t, func(w io.Writer, all []whatif.Outcome) error { return Outcomes(w, all, full) }, all)
	}
	short, full := strings.Split(show(false), "\n\n"), strings.Split(show(true), "\n\n")
	equal(t, short[0], `link l0: 5 sites cut off, 1 virtual link partly down, 1 attachment lost
  bank  a, b, c and 2 more are cut off; spare stands in for plant; x–y (1Mbit of 3Mbit left) is partly down`)
	equal(t, short[len(short)-1], `Not shown: 73 lesser failures, of which 73 cut off sites. Ask with --all, --vpn or --fail.
Harmless: router r.
Sites are cut off by 100 of 101 single failures.
`)
	equal(t, len(full), 101)
	equal(t, strings.Contains(full[99], "a, b, c, d and e are cut off"), true)
}

func TestNoRoomSaysWhy(t *testing.T) {
	const file = `version: 1
routers: {a: {internal: 1Mbit}, b: {}, hub: {max_nodes: 0}, far: {}}
links: [{between: [a, hub], bandwidth: 10Mbit}, {between: [hub, b], bandwidth: 20Mbit}]
vpns: {v: {nodes: {x: {router: a}}, links: [{between: [a, b], bandwidth: 100%}, {between: [a, x], bandwidth: 100%}]}}`
	for between, want := range map[[2]string]string{
		{"a", "b"}:   "Nothing more fits between a and b: a–hub is full.\n",
		{"a", "a"}:   "Nothing more fits within a: its \"internal\" is taken.\n",
		{"a", "far"}: "Nothing fits between a and far: no path joins them.\n",
		{"hub", "b"}: "No new VPN fits between hub and b: \"max_nodes\" leaves no room for it on hub.\n\nOne path has 10Mbit free.\n",
	} {
		room, err := vpn.FindRoom("f", []byte(file), vpn.Options{}, between[0], between[1], false)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, printed(t, func(w io.Writer, r *vpn.Room) error { return Room(w, r, false, false) }, room), want)
	}
}

package simulate

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

func TestAbilene(t *testing.T) {
	var files [2]string
	for i, name := range []string{"experiment", "network"} {
		text, err := os.ReadFile("../../examples/abilene/" + name + ".yaml")
		if err != nil {
			t.Fatal(err)
		}
		files[i] = string(text)
	}
	r := pass(t, strings.NewReplacer("version: 1\n", "", "network: network.yaml\n", "").Replace(files[0]), files[1])
	for _, s := range r.Series[:2] {
		if north, south := s.Samples[0].RTT, s.Samples[len(s.Samples)/2].RTT; !near(north, 76, 0.03*76) || !near(south, 93, 0.03*93) {
			t.Errorf("%s has round trips of %v and %v ms, want 76 and 93", s.VPN, north, south)
		}
	}
}

func TestModelsAreDisclosed(t *testing.T) {
	r := pass(t, `duration: 1s
traffic: {echo: {ping: [a, b]}, bulk: {tcp: [a, b]}}
expect: [{traffic: echo, rtt: {max: 1s}, outage: {max: 1s}}, {traffic: bulk, throughput: {min: 1Mbit}}]`, diamond(mirror+"routing: ospf"))
	for i, want := range []bool{false, true, true} {
		if v := r.Verdicts[i]; strings.HasSuffix(v.Expected, "(in the model)") != want {
			t.Errorf("got %q", v.Expected)
		}
	}
	for _, want := range []string{`The ospf of vpn "acme" is a model`, "TCP and UDP are a model"} {
		if !strings.Contains(summary(r), want) {
			t.Errorf("%q lacks %q", r.Notes, want)
		}
	}
	if r := play(t, read(t, echo, diamond(mirror))); len(r.Notes) != 1 {
		t.Errorf("pings under spf have the notes %q", r.Notes)
	}
}

// chain has n nodes in a row on one router, with sites on the first and the last.
func chain(n int, options string) string {
	text := fmt.Appendf(nil, "version: 1\nrouters: {r: {}}\nvpns:\n  acme:\n    %s\n", options)
	text = fmt.Appendf(text, "    sites: {a: {at: n0, addresses: [10.1.0.1/24]}, b: {at: n%d, addresses: [10.2.0.1/24]}}\n    nodes:\n", n-1)
	for i := range n {
		text = fmt.Appendf(text, "      n%d: {router: r}\n", i)
	}
	text = append(text, "    links:\n"...)
	for i := range n - 1 {
		text = fmt.Appendf(text, "      - {between: [n%d, n%d], bandwidth: 1Mbit}\n", i, i+1)
	}
	return string(text)
}

func TestHowFarAPingGets(t *testing.T) {
	for options, most := range map[string]int{"encryption: ipsec": 64, "encryption: none": 62} {
		for _, links := range []int{most, most + 1} {
			r := play(t, read(t, "duration: 100ms\ntraffic: {echo: {ping: [a, b]}}", chain(links+1, options)))
			if want := links == most; r.Paths[0].Reached != want || (r.Series[0].Samples[0].Received == 1) != want {
				t.Errorf("%s, over %d virtual links:\n%s", options, links, summary(r))
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	custom := diamond(mirror + "routing: custom\n    delegates: {mine: {command: [bird]}}")
	if err := Check(read(t, echo+"timeline: [{at: 1s, apply: 1.yaml}]", diamond(mirror), custom)); err == nil || !strings.Contains(err.Error(), `vpn "acme" has "routing: custom"`) {
		t.Errorf("custom routing: got %v", err)
	}
	if err := Check(read(t, "duration: 1s\nvpns: [globex]", custom+"  globex: {links: [{between: [west, east], bandwidth: 1Mbit}]}")); err != nil {
		t.Errorf("custom routing that takes no part: got %v", err)
	}
	huge := read(t, "duration: 1s", diamond(mirror))
	huge.Start.Network.VPNs[0].Nodes = make([]vpn.Node, 4500)
	if err := Check(huge); err == nil || !strings.Contains(err.Error(), "holds at most 20000000") {
		t.Errorf("too many nodes: got %v", err)
	}
	if err := Check(&experiment.Experiment{Events: make([]experiment.Event, 201), VPNs: make([]string, 1000)}); err == nil || !strings.Contains(err.Error(), "201 events in each of 1000 VPNs") {
		t.Errorf("too many events: got %v", err)
	}
	lossy := read(t, echo, diamond("routing: rip\n    links: [{between: [west, east], bandwidth: 1Mbit, loss: 100%}]"))
	if _, err := Run(t.Context(), lossy); err == nil || !strings.Contains(err.Error(), `router "east" has not converged`) {
		t.Errorf("RIP without packets: got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, lossy); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupt: got %v", err)
	}
}

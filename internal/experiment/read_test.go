package experiment

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

const (
	triangle = `version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit}
  - {between: [a, c], bandwidth: 10Mbit}
  - {between: [b, c], bandwidth: 10Mbit}
vpns:
  acme: &both
    links:
      - {between: [a, b], bandwidth: 1Mbit}
      - {between: [a, b], bandwidth: 1Mbit, via: [c]}
      - {between: [a, c], bandwidth: 1Mbit, protect: true}
    sites: {hq: {at: a, addresses: 10.1.1.1/24}, branch: {at: b, addresses: 10.2.1.1/24}}
  globex: *both
`
	head     = "version: 1\nnetwork: net.yaml\nduration: 10s\n"
	allKinds = `traffic:
  echo: {ping: [hq, branch], interval: 1s}
  bulk: {tcp: [hq, branch], window: 16KiB, from: 2s, vpn: acme}
  voice: {udp: [branch, hq], rate: 64kbit, size: 160, dscp: 46, vpn: acme}
`
)

var files = map[string]string{
	"net.yaml":    triangle,
	"broken.yaml": "version: 1\nrouters: {a: {colour: red}}\n",
	"less.yaml":   strings.Replace(triangle, "      - {between: [a, c], bandwidth: 1Mbit, protect: true}\n", "", 1),
	"own.yaml":    strings.NewReplacer("acme: &both", "globex: &both", "globex: *both", "acme: {<<: *both, routing: rip}").Replace(triangle),
}

func openFile(path string) (File, error) {
	if files[path] == "" {
		return File{}, fs.ErrNotExist
	}
	return File{Name: path, Source: []byte(files[path])}, nil
}

// read is for a lab, or else for the live VPN.
func read(text, live string) (*Experiment, error) {
	opts := Options{Open: openFile, Live: live}
	if live != "" {
		opts.Running, _ = openFile("net.yaml")
		rev, _ := compile(opts.Running, nil)
		opts.Previous = rev.Network
	}
	return Read("x.yaml", []byte(text), opts)
}

func mustRead(t *testing.T, text, live string) *Experiment {
	t.Helper()
	e, err := read(text, live)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestTheExample(t *testing.T) {
	const path = "../../examples/abilene/experiment.yaml"
	open := func(path string) (File, error) {
		source, err := os.ReadFile(path)
		return File{Name: path, Source: source}, err
	}
	f, _ := open(path)
	e, err := Read(path, f.Source, Options{Open: open})
	if err != nil {
		t.Fatal(err)
	}
	if len(e.Flows) != 6 || len(e.Events) != 2 || len(e.Events[0].Cables) != 1 || len(e.Expectations) != 16 {
		t.Errorf("got %d flows, %d expectations and %+v", len(e.Flows), len(e.Expectations), e.Events)
	}
}

func TestFlows(t *testing.T) {
	e := mustRead(t, head+allKinds+"  slow: {udp: [hq, branch], rate: 9kbit, vpn: globex}\n", "")
	var got []string
	for _, f := range e.Flows {
		got = append(got, fmt.Sprint(f.Name, " ", f.VPN, " ", f.Sites[0].Name, " ", f.From, f.Until, e.Span(f), f.Size, f.Rate, f.Window, f.DSCP))
	}
	want := []string{
		"echo acme hq 0s 10s 1s 56 0bit 0 0", "echo globex hq 0s 10s 1s 56 0bit 0 0", "bulk acme hq 2s 10s 250ms 0 0bit 16384 0",
		"voice acme branch 0s 10s 250ms 160 64kbit 0 46", "slow globex hq 0s 10s 1s 1000 9kbit 0 0",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestTimelines(t *testing.T) {
	for _, c := range []struct{ name, live, events, want string }{
		{"in order of time", "", "{at: 2s, link: [a, b], state: up}, {at: 1s, link: [b, a], state: silent}", "a–b silent | a–b up"},
		{"failures overlap", "", "{at: 1s, link: [a, b], state: down}, {at: 2s, router: a, state: down}, {at: 3s, router: a, state: up}", "a–b down | a–c down | a–c up"},
		{"every VPN", "", "{at: 1s, virtual_link: [b, a], index: 2, state: down}", "acme a b 2 down, globex a b 2 down"},
		{"a live cut is a drill, which a backup is spared", "acme", "{at: 1s, link: [a, c], state: down}, {at: 2s, link: [a, b], state: down}", "acme a b 2 down | acme a b 1 down, acme a c 0 down"},
		{"a live run passes over other VPNs", "acme", "{at: 1s, virtual_link: [a, c], state: down, vpn: globex}, {at: 2s, apply: own.yaml}", "change"},
		{"what comes back is whole", "", "{at: 1s, virtual_link: [a, c], state: down, vpn: acme}, {at: 2s, apply: less.yaml}, {at: 3s, apply: net.yaml}, {at: 4s, virtual_link: [a, c], state: down, vpn: acme}",
			"acme a c 0 down | change | change | acme a c 0 down"},
	} {
		var got []string
		for _, e := range mustRead(t, head+"timeline: ["+c.events+"]", c.live).Events {
			var steps []string
			if e.Change != nil {
				steps = append(steps, "change")
			}
			for _, cable := range e.Cables {
				steps = append(steps, fmt.Sprint(cable.Link.Name, " ", cable.State))
			}
			for _, d := range e.Drills {
				steps = append(steps, fmt.Sprint(d.VPN, " ", d.Link.Between[0], " ", d.Link.Between[1], " ", d.Index, " ", d.State))
			}
			got = append(got, strings.Join(steps, ", "))
		}
		if got := strings.Join(got, " | "); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestACostChangesOneVPNOfTwoThatShareAnAnchor(t *testing.T) {
	for _, live := range []string{"acme", "globex"} {
		e := mustRead(t, head+"timeline: [{at: 1s, virtual_link: [a, b], index: 2, cost: 7}]", live)
		after := e.Events[0].Change.Network
		if links := VPNOf(after, live).Links; links[0].Cost != 1 || links[1].Cost != 7 || !sameBeside(live, *e.Start.Network, *after) {
			t.Errorf("%s: got\n%s", live, e.Events[0].Change.Source)
		}
	}
}

func TestMistakes(t *testing.T) {
	event := func(text string) string { return head + "timeline:\n- {at: 1s, " + text + "}" }
	flow := func(text string) string { return head + "traffic:\n x: {" + text + "}" }
	expect := func(text string) string { return head + allKinds + "expect:\n- {traffic: " + text + "}" }
	for _, c := range []struct{ text, live, want string }{
		{"", "", "x.yaml:1:1: "},
		{triangle, "", "2:1: this is a network file"},
		{"version: 2\nnetwork: net.yaml\nduration: 1s", "", "1:10: version"},
		{"version: 1\nduration: 1s", "", `"network"`},
		{"version: 1\nnetwork: gone.yaml\nduration: 1s", "", "2:10: \"gone.yaml\" can't be read"},
		{"version: 1\nnetwork: broken.yaml\nduration: 1s", "", `broken.yaml:2:15: unknown key "colour"`},
		{"version: 1\nnetwork: net.yaml\nduration: 25h", "", "3:11: "},
		{head + "vpns: [acne]", "", `"acme"`},
		{head + "timelines: []", "", `4:1: unknown key "timelines"`},
		{flow("ping: [hq, hq]"), "", "5:12: ping has \"hq\" at both ends"},
		{flow("ping: [hq, a]"), "", "5:17: "},
		{flow("ping: [hq, branch], tcp: [hq, branch]"), "", "make two entries"},
		{flow("ping: [hq, branch], rate: 1Mbit"), "", `"rate" means nothing with "ping"`},
		{flow("ping: [hq, branch], size: 2000"), "", "don't fit in one packet"},
		{flow("ping: [hq, branch], ipv6: true"), "", "this IP version"},
		{flow("udp: [hq, branch]"), "", `"rate"`},
		{flow("udp: [hq, branch], rate: 10%"), "", "can't be a percentage"},
		{flow("tcp: [hq, branch], window: 1kB"), "", "from 4kB to 64MiB"},
		{flow("tcp: [hq, branch], port: 80"), "acme", `remove "port"`},
		{"version: 1\nnetwork: net.yaml\nduration: 24h\ntraffic: {x: {ping: [hq, branch], interval: 10ms}}", "", "more than 2000000 samples"},
		{head + "timeline: [{at: 11s, router: a, state: down}]", "", "4:17: "},
		{event("link: [a, b]"), "", `"state"`},
		{event("link: [a, b], cost: 3, state: up"), "", `"cost" means nothing with "link"`},
		{event("link: [a, b], state: silent"), "acme", "can't be silent"},
		{event("virtual_link: [a, b], state: down"), "", `pick one with "index"`},
		{event("virtual_link: [b, c], state: down"), "", "no virtual link"},
		{event("apply: less.yaml"), "acme", `changes more than vpn "acme"`},
		{event("apply: own.yaml"), "globex", `changes more than vpn "globex"`},
		{expect("echo"), "", "this expects nothing"},
		{expect("ecco, reachable: true"), "", `"echo"`},
		{expect("bulk, rtt: {max: 1ms}"), "", "does not measure rtt"},
		{expect("bulk, vpn: globex, reachable: true"), "", `does not run in vpn "globex"`},
		{expect("bulk, from: 1s, reachable: true"), "", "9:25: "},
		{expect("echo, rtt: 5ms"), "", "needs a bound"},
		{expect("echo, rtt: {min: 5ms, max: 4ms}"), "", "swap them"},
		{expect("echo, loss: {max: 5}"), "", "write a percentage"},
		{expect("echo, path: [a, z]"), "", `"z"`},
	} {
		if _, err := read(c.text, c.live); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngives %v\nwant %s", c.text, err, c.want)
		}
	}
}

// FuzzRead also judges and writes what it has read, with nothing measured.
func FuzzRead(f *testing.F) {
	f.Add(head+allKinds+`timeline:
- {at: 1s, link: [a, b], state: down}
- {at: 2s, router: c, state: down}
- {at: 3s, virtual_link: [a, b], index: 1, cost: 9}
- {at: 4s, apply: own.yaml}
expect:
- {traffic: echo, until: 5s, rtt: {about: 5ms, within: 5%, of: p99}, path: [a, b]}
- {traffic: voice, loss: {max: 1%}, throughput: {min: 1kbit}, outage: {max: 1s}, reachable: true}
`, false)
	f.Add("version: 1\nduration: 1m\ntimeline: [{at: 0s, router: a, state: down}]", true)
	f.Fuzz(func(t *testing.T, text string, isLive bool) {
		e, err := read(text, map[bool]string{true: "acme"}[isLive])
		if err != nil {
			if !strings.HasPrefix(err.Error(), "x.yaml:") {
				t.Fatalf("an error without a place: %v", err)
			}
			return
		}
		last := time.Duration(0)
		for _, event := range e.Events {
			if event.At < last || event.At > e.Duration {
				t.Fatalf("an event at %v follows one at %v", event.At, last)
			}
			last = event.At
			for _, d := range event.Drills {
				if isLive && d.VPN != "acme" {
					t.Fatalf("a live run drills %s", d.VPN)
				}
			}
			if isLive && event.Cables != nil {
				t.Fatal("a live run cuts a cable")
			}
		}
		r := e.NewResult(InLab)
		if e.Judge(r); r.Passed != (len(e.Expectations) == 0) {
			t.Fatalf("with nothing measured, the verdicts are %+v", r.Verdicts)
		}
		for _, o := range Outputs {
			if err := o.Write(r, io.Discard); err != nil {
				t.Fatal(err)
			}
		}
	})
}

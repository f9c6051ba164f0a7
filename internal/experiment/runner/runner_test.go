package runner

import (
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/vpn"
)

func TestTracesBecomePaths(t *testing.T) {
	// One trace a second. Each letter is a node, ! is a dead end, and | an event.
	for traces, want := range map[string]string{
		"ab ab ab":            "0-2:ab",
		"ab | ab":             "0-1:ab",
		"ab | | ab":           "0-0:ab 1-1:ab",
		"ab | acb":            "0-0:ab 1-1:acb",
		"ab ab | adb acb acb": "0-1:ab 3-4:acb",
		"ab | a! a! acb":      "0-0:ab 1-2:a! 3-3:acb",
		"ab ab acb acb ab ab": "0-1:ab 2-3:acb 4-5:ab",
		"ab ab acb ab ab":     "0-1:ab 2-2:acb 3-4:ab",
	} {
		var tr trail
		epoch, at := 0, 0.0
		for text := range strings.FieldsSeq(traces) {
			if text == "|" {
				epoch++
				continue
			}
			trace := &api.TraceResponse{Reached: !strings.HasSuffix(text, "!")}
			for _, node := range text {
				trace.Hops = append(trace.Hops, &api.Hop{Node: strings.Trim(string(node), "!")})
			}
			tr.add(epoch, at, trace)
			at++
		}
		var got []string
		for _, p := range tr.paths {
			got = append(got, fmt.Sprintf("%v-%v:%s%s", p.From, p.Until, strings.Join(p.Nodes, ""), map[bool]string{false: "!"}[p.Reached]))
		}
		if got := strings.Join(got, " "); got != want {
			t.Errorf("%s gives %s, want %s", traces, got, want)
		}
	}
}

func TestCountsBecomeSamples(t *testing.T) {
	r := &run{Experiment: &experiment.Experiment{Step: time.Second}, result: new(experiment.Result)}
	f := &flow{
		Flow: experiment.Flow{Name: "voice", VPN: "acme", Protocol: experiment.UDP, From: time.Second, Until: 4500 * time.Millisecond, Size: 100, Rate: 8000},
		r:    r, trusted: math.Inf(1),
		counts: []*api.Count{{Sent: 10, Received: 12, Bytes: 1200}, nil, {Received: 3}, {Sent: 5}},
	}
	want := []experiment.Sample{{At: 1, Span: 1, Sent: 10, Received: 10, Bytes: 1000}, {At: 4, Span: 0.5, Sent: 5}}
	if got := f.samples(); !reflect.DeepEqual(got, want) || fmt.Sprint(r.result.Notes) != "[traffic voice in vpn acme could send only 43% of its rate]" {
		t.Errorf("got %+v and %q", got, r.result.Notes)
	}
	f.trusted = 4.2
	if got := f.samples(); !reflect.DeepEqual(got, want[:1]) {
		t.Errorf("a flow that broke off has %+v", got)
	}
}

func TestOnlyAPathOfOneDelayCalibrates(t *testing.T) {
	n, err := vpn.Compile("-", []byte(`version: 1
routers: {a: {}, b: {}, c: {}, d: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit, delay: 1ms}
  - {between: [b, c], bandwidth: 10Mbit, delay: 2ms}
  - {between: [c, d], bandwidth: 10Mbit, delay: 4ms}
vpns:
  acme:
    links:
      - {between: [c, a], bandwidth: 1Mbit, delay: 10ms}
      - {between: [c, d], bandwidth: 1Mbit}
      - {between: [a, b], bandwidth: 1Mbit, delay: 2ms, jitter: 1ms}
      - {between: [b, c], bandwidth: 1Mbit}
      - {between: [b, c], bandwidth: 1Mbit}
`), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for nodes, want := range map[string]string{"a c d": "17ms 3", "a b": "0s 0", "d c b": "0s 0", "a": "0s 0", "a c !": "0s 0"} {
		path := experiment.Path{VPN: "acme", Nodes: strings.Fields(strings.TrimSuffix(nodes, "!")), Reached: !strings.HasSuffix(nodes, "!")}
		if delay, cables := lengthOf(n, path); fmt.Sprint(delay, " ", cables) != want {
			t.Errorf("%s has %v over %d links, want %s", nodes, delay, cables, want)
		}
	}
}

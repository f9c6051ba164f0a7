package experiment

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
)

// measured has a cut from 4 s to 7 s, after which round trips are longer.
func measured(t *testing.T, more string) *Result {
	t.Helper()
	e := mustRead(t, head+"vpns: acme\nstep: 1s\n"+allKinds+more, "")
	r := e.NewResult(InLab)
	r.Events = []Happening{{"link a–b down", 4, 4, 4.01}}
	for second := range 10 {
		at, through := float64(second), 1
		if second >= 4 && second < 7 {
			through = 0
		}
		for i, s := range []Sample{
			{Sent: 1, Received: through, RTT: float64(through * (10 + second/7*10))}, {Bytes: int64(through) * 125_000}, {Sent: 50, Received: 49 * through, Bytes: int64(49 * through * 160)},
		} {
			if s.At, s.Span = at, 1; at >= e.Flows[i].From.Seconds() {
				r.Series[i].Samples = append(r.Series[i].Samples, s)
			}
		}
	}
	sites := [2]string{"hq", "branch"}
	r.Paths = []Path{{"acme", sites, 0, 3.5, []string{"a", "b"}, true, 0}, {"acme", sites, 5, 6, []string{"a"}, false, 0}, {"acme", sites, 7.5, 9, []string{"a", "c", "b"}, true, 0}}
	r.TimeRecoveries()
	e.Judge(r)
	return r
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		expect, measured string
		met              bool
	}{
		{"echo, rtt: {max: 10ms}", "10ms", true},
		{"echo, rtt: {max: 10ms, of: p95}", "20ms", false},
		{"echo, rtt: {about: 14ms, within: 1ms, of: mean}", "14.29ms", true},
		{"echo, from: 7s, rtt: {about: 19ms, within: 5%}", "20ms", false},
		{"echo, from: 4s, until: 7s, rtt: {max: 1s}", "no answer", false},
		{"echo, loss: {max: 30%}", "30%", true},
		{"echo, outage: {max: 2s}", "3s", false},
		{"echo, reachable: true", "unreachable for 3s", false},
		{"echo, until: 4s, reachable: true", "reachable", true},
		{"echo, from: 4s, until: 7s, reachable: false", "unreachable", true},
		{"echo, from: 3s, until: 7s, reachable: false", "unreachable for 3s", false},
		{"echo, until: 4s, path: [a, b]", "a → b", true},
		{"echo, path: [a, b]", "a → (no further)", false},
		{"echo, from: 3.6s, until: 4.5s, path: [a, b]", notMeasured, false},
		{"bulk, until: 4s, throughput: {min: 1Mbit}", "1Mbit", true},
		{"bulk, throughput: {min: 1Mbit}", "625kbit", false},
		{"voice, from: 7s, loss: {max: 0}", "2%", false},
	} {
		r := measured(t, "expect: [{traffic: "+c.expect+"}]")
		if v := r.Verdicts[0]; v.Measured != c.measured || v.Met != c.met || r.Passed != c.met {
			t.Errorf("%s: got %+v", c.expect, v)
		}
	}
}

func TestWhatWasNotMeasuredMeetsNothing(t *testing.T) {
	e := mustRead(t, head+allKinds+"expect: [{traffic: echo, vpn: acme, loss: {max: 100%}}]", "")
	r := e.NewResult(InLab)
	r.Series[0].Samples = []Sample{{At: 0, Span: 1, Sent: 1, Received: 1}}
	if e.Judge(r); r.Passed || r.Verdicts[0].Measured != "measured in part only" {
		t.Errorf("got %+v", r.Verdicts)
	}
}

func TestRecoveryGoesByPings(t *testing.T) {
	if got := measured(t, "").Convergence; !reflect.DeepEqual(got, []Convergence{{0, "acme", 3, true}}) {
		t.Errorf("got %+v", got)
	}
}

func TestTheSampleOfVersion1(t *testing.T) {
	var want, got any
	var written bytes.Buffer
	sample, err := os.ReadFile("testdata/results-1.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := measured(t, "expect: [{traffic: echo, rtt: {min: 1ms, max: 10ms}}]").WriteJSON(&written); err != nil {
		t.Fatal(err)
	}
	if json.Unmarshal(sample, &want) != nil || json.Unmarshal(written.Bytes(), &got) != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%s", &written)
	}
}

func TestTextStaysText(t *testing.T) {
	r := measured(t, "title: <script>alert(1)</script>\nexpect: [{traffic: echo, rtt: {max: 1ms}}]")
	r.Series[0].Traffic, r.Events[0].Text = "-1-1", `apply "><img src=x>`
	var page, table strings.Builder
	if err := r.WriteHTML(&page); err != nil || strings.Contains(page.String(), "<script") || strings.Contains(page.String(), "<img") ||
		strings.Contains(page.String(), "NaN") || strings.Count(page.String(), "<svg") != 4 {
		t.Errorf("got %v and\n%s", err, &page)
	}
	_ = r.WriteCSV(&table)
	for _, row := range []string{"0,acme,'-1-1,ping,hq,branch,1,1,10,", "4,acme,'-1-1,ping,hq,branch,1,0,,", "2,acme,bulk,tcp,hq,branch,,,,1000000", "9,acme,voice,udp,branch,hq,50,49,,62720"} {
		if !strings.Contains(table.String(), "\n"+row+"\n") {
			t.Errorf("no row %s in\n%s", row, &table)
		}
	}
}

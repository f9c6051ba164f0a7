package tally

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

const start = 1_800_000_000 / day * day

var (
	acme = &vpn.VPN{Name: "acme", ID: 7, Links: []vpn.VirtualLink{{Number: 1, Between: [2]string{"a", "b"}, Bandwidth: 1e6}}}
	ab   = Directions(acme, &acme.Links[0])[0]
)

func edge(node string) Key { return Key{VPN: ab.VPN, From: node} }

func classOf(name, kind string) Key {
	k := ab
	k.Class, k.Kind = name, kind
	return k
}

func equal[T any](t rapid.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func TestLogsAndPartsLoseNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var log Log
		var want Tally
		for at := range rapid.Int64Range(0, 20).Draw(t, "steps") {
			var one Tally
			for _, field := range one.fields() {
				*field = rapid.Uint64Max(1<<50).Draw(t, "field")
			}
			parts := rapid.Uint64Range(1, 5).Draw(t, "parts")
			for i := range parts {
				log = log.With(start+at*Fine, one.Part(i, parts))
			}
			want = want.Plus(one)
		}
		before, after := log.Cut(start + rapid.Int64Range(0, 100).Draw(t, "cut"))
		equal(t, "both halves", after.Sum().Plus(before.Sum()), want)
		equal(t, "longer steps", LogOf(log.Steps(0, math.MaxInt64, Coarse), 0).Sum(), want)
	})
}

func FuzzLog(f *testing.F) {
	f.Add([]byte(Log{}.With(start, Tally{Measured: 5000, Missed: 1})))
	f.Add([]byte{2, 0x81, 0x80, 0x01, 5, 9, 0xff}) // with a later release's field
	f.Fuzz(func(t *testing.T, data []byte) {
		var again Log
		for at, one := range Log(data).All {
			again = again.With(at, one)
		}
		equal(t, "written again", again.Sum(), Log(data).Sum())
		_, _ = Unmarshal(data)
	})
}

func TestVPNIsUpOnlyWhileAllEdgesSaySo(t *testing.T) {
	saw := func(measured, down, drill uint64) Log {
		return Log{}.With(start, Tally{Measured: measured * 1000, Down: down * 1000, Drill: drill * 1000, Edges: 2})
	}
	for name, c := range map[string]struct {
		a, b                   Log
		measured, availability float64
	}{
		"both see one cut":    {saw(100, 10, 0), saw(100, 10, 0), 100, 0.9},
		"one site unplugged":  {saw(100, 0, 0), saw(100, 25, 0), 100, 0.75},
		"a router dies":       {saw(100, 40, 0), saw(60, 0, 0), 100, 0.6},
		"a router stays dead": {saw(100, 100, 0), nil, 100, 0},
		"a daemon restarts":   {saw(100, 0, 0), saw(80, 0, 0), 80, 1},
		"a daemon stays away": {saw(100, 0, 0), nil, 0, Unmeasured},
		"a drill":             {saw(100, 0, 30), saw(100, 0, 30), 70, 1},
	} {
		r := Sheet{edge("a"): c.a, edge("b"): c.b}.Report(acme, start, start+day)
		equal(t, name, [2]float64{r.MeasuredSeconds, r.Availability}, [2]float64{c.measured, c.availability})
	}
}

func TestReportAddsUpThePath(t *testing.T) {
	gone := Key{VPN: ab.VPN, Link: 2, From: "a", To: "c"}
	r := Sheet{
		ab: Log{}.With(start-Fine, Tally{Measured: 5000, Bytes: 1 << 30}).
			With(start, Tally{Measured: 60_000, Bytes: 3e6, Peak: 9e5, Guarantee: 3e6, Down: 10_000, Drill: 20_000, Sent: 40, Answered: 30, RoundTrip: 60_000, Drops: 1}).
			With(start+60, Tally{Measured: 60_000, Guarantee: 2e6}).
			With(start, Tally{Drops: 2, Missed: 15_000}),
		gone: Log{}.With(start, Tally{Measured: 1000}),
	}.Report(acme, start, start+day)
	var got []string
	for _, l := range r.VirtualLinks {
		got = append(got, fmt.Sprint(l.Between, l.Guaranteed, l.MeasuredSeconds, l.Bytes, l.MeanRate, l.PeakRate, l.Drops, l.Availability, l.GuaranteeKept, l.RttMs, l.Loss))
	}
	equal(t, "directions", got, []string{
		"[a b] 2e+06 100 3e+06 200000 900000 3 0.9 0.75 2 0.25",
		"[b a] 1e+06 0 -1 -1 -1 -1 -1 -1 -1 -1",
		"[a c] 0 1 0 0 0 0 1 1 -1 -1",
	})
}

func TestSeriesHasGapsAndTheFilesOrder(t *testing.T) {
	v := *acme
	v.Classes = []vpn.Class{{Name: "web", Classes: []vpn.Class{{Name: "z"}, {Name: "a"}}}, {Name: "voice"}}
	sheet := Sheet{ab: Log{}.With(start, Tally{Measured: 5000, Bytes: 625}).With(start+5, Tally{Drops: 9}).With(start+10, Tally{Measured: 5000}).With(start+10, Tally{Drops: 10})}
	want := []string{"", "web", "web/z", "web/a", "web/extra", "voice", "r1", "default", ""}
	for _, name := range want[1:8] {
		sheet[classOf(name, DeclaredKind)] = sheet[ab]
	}
	all := sheet.Series(&v, &v.Links[0], start, start+15, Fine).Series
	var got []string
	for _, s := range all {
		got = append(got, s.Class)
	}
	equal(t, "classes", got, want)
	equal(t, "rates and drops", [][]float64{all[0].Rate, all[0].Drops, all[8].Rate}, [][]float64{{1000, -1, 0}, {0, -1, 2}, {-1, -1, -1}})
}

func TestArchiveKeepsThirteenMonthsAndNoMore(t *testing.T) {
	const days = 450
	archive, written, mostPages := make(Archive), make(map[Page]bool), 0
	for now := int64(start + FoldEvery); now <= start+days*day; now += FoldEvery {
		log := Log{}.With(now-hour, Tally{Measured: FoldEvery * 1000, Down: FoldEvery * 10, Bytes: 1, Edges: 2})
		for p, s := range archive.Fold(Sheet{ab: log, classOf("web", DeclaredKind): log, edge("a"): log, edge("b"): log}, now) {
			if s != nil && written[p] {
				t.Fatalf("page %v is written twice", p)
			}
			written[p] = true
		}
		mostPages = max(mostPages, len(archive))
	}
	if mostPages > 100 {
		t.Errorf("it had %d pages", mostPages)
	}
	all := make(Sheet)
	for _, s := range archive {
		all.Add(s)
	}
	for _, back := range []int64{1, 30, 400} {
		r := all.Report(acme, start+(days-back)*day, start+days*day)
		equal(t, fmt.Sprint(back, " days"), []float64{r.MeasuredSeconds, r.Availability, r.VirtualLinks[0].Bytes}, []float64{float64(back * day), 0.99, float64(back * day / FoldEvery)})
	}
	equal(t, "what is left of the first month", all.Report(acme, 0, start+30*day).MeasuredSeconds, 0)
	month := all.Series(acme, &acme.Links[0], start+(days-30)*day, start+days*day, Resolution(30*day)).Series[1]
	equal(t, "a class has gaps in the last month", slices.Contains(month.Rate, Unmeasured), false)
}

// Never write the sample again: it stands for what controllers already have.
func TestFormat1(t *testing.T) {
	data, err := os.ReadFile("testdata/format-1.sheet")
	if err != nil {
		t.Fatal(err)
	}
	s, err := Unmarshal(data)
	if err != nil {
		t.Fatal(err)
	}
	want := Tally{Measured: 1, Bytes: 2, Guarantee: 3, Peak: 4, Sent: 5, Answered: 6, RoundTrip: 7, Down: 8, Drill: 9, Edges: 10, Drops: 11, Missed: 1 << 40}
	equal(t, "the sample", maps.Collect(s[classOf("web", DeclaredKind)].All), map[int64]Tally{start: want})
	again, _ := Unmarshal(s.Marshal())
	equal(t, "written again", again, s)

	if _, err := Unmarshal(data[:len(data)-1]); err == nil {
		t.Error("a page that is cut short is read")
	}
	data[0]++
	if _, err := Unmarshal(data); !errors.Is(err, ErrNewer) || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
}

package router

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/echo"
	"github.com/vns-router/vns/vpn"
)

func get(h http.Handler, path string) string {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil)) //nolint:noctx // Nothing waits.
	return fmt.Sprint(w.Code, " ", w.Body)
}

// expectSeries fails on a series that comes twice, as Prometheus would.
func expectSeries(t *testing.T, read metrics.Reader, wanted ...string) (all string) {
	t.Helper()
	r := prometheus.NewRegistry()
	r.MustRegister(read)
	all = get(metrics.Handler(r), "/metrics")
	for _, want := range wanted {
		if !strings.Contains(all, "\n"+want+"\n") {
			t.Errorf("no %s in %s", want, all)
		}
	}
	return all
}

func westOfAcme() *layout.Node {
	return &layout.Node{Node: &vpn.Node{Name: "west"}, VPN: &vpn.VPN{Name: "acme", ID: 7}}
}

func TestTrafficHasEachSeriesOnce(t *testing.T) {
	end := func(link string, bytes uint64) qos.Counter {
		return qos.Counter{Link: link, VPN: "acme", Number: 1, Between: [2]string{"west", "east"}, Bytes: bytes, Classes: []qos.ClassCounter{
			{Path: "voice", Rate: 8000, Drops: 3}, {Path: "voice/booked1", Reservation: true}, {Path: "booked2", Delegate: "own"},
		}}
	}
	counters := []qos.Counter{
		end("first", 10), end("backup", 20),
		{Link: "first", VPN: "globex", Number: 1, Between: [2]string{"west", "east"}, Packets: 4},
		end("first", 0), // it stands by
		{Link: "first", Control: true, Bytes: 5}, {Link: "first", Bytes: 6},
	}
	all := expectSeries(t, func(s metrics.Scrape) { putTraffic(s, &layout.Layout{Nodes: []*layout.Node{westOfAcme()}}, counters) },
		`vns_virtual_link_sent_bytes_total{link="first",node="west",peer="east",virtual_link="1",vpn="acme"} 10`,
		`vns_virtual_link_sent_bytes_total{link="backup",node="west",peer="east",virtual_link="1",vpn="acme"} 20`,
		`vns_crossing_sent_packets_total{link="first",node="west",peer="east",virtual_link="1",vpn="globex"} 4`,
		`vns_class_dropped_packets_total{class="voice",link="first",node="west",peer="east",virtual_link="1",vpn="acme"} 3`,
		`vns_class_guaranteed_bytes_per_second{class="voice",node="west",peer="east",virtual_link="1",vpn="acme"} 1000`,
		`vns_added_classes{node="west",peer="east",virtual_link="1",vpn="acme"} 2`,
		`vns_link_sent_bytes_total{link="first",share="control"} 5`, `vns_link_sent_bytes_total{link="first",share="ordinary"} 6`)
	if strings.Contains(all, "booked") {
		t.Errorf("a customer has made up a label: %s", all)
	}
}

func TestPathsOfASplitLinkAreToldApartOnOneLink(t *testing.T) {
	path := func(strand int, bytes uint64) qos.Counter {
		return qos.Counter{Link: "first", VPN: "acme", Number: 1, Between: [2]string{"west", "east"}, Strand: strand, Bytes: bytes, Classes: []qos.ClassCounter{{Path: "voice", Rate: 8000}}}
	}
	counters := []qos.Counter{path(1, 10), path(2, 20), path(0, 0)} // the last stands by
	expectSeries(t, func(s metrics.Scrape) { putTraffic(s, &layout.Layout{Nodes: []*layout.Node{westOfAcme()}}, counters) },
		`vns_virtual_link_sent_bytes_total{link="first",node="west",path="1",peer="east",virtual_link="1",vpn="acme"} 10`,
		`vns_virtual_link_sent_bytes_total{link="first",node="west",path="2",peer="east",virtual_link="1",vpn="acme"} 20`,
		`vns_class_guaranteed_bytes_per_second{class="voice",node="west",peer="east",virtual_link="1",vpn="acme"} 2000`)
}

func TestEndsHaveTheirStatesAndProbes(t *testing.T) {
	n, cut := westOfAcme(), []vpn.Segment{{Link: "cut"}}
	for _, l := range []*vpn.VirtualLink{{Number: 1}, {Number: 2, Segments: cut}, {Number: 3, Segments: cut, Backup: new(vpn.Backup)}, {Number: 4}, {Number: 5, Segments: cut}} {
		n.Ends = append(n.Ends, layout.End{VirtualLink: l, Peer: "east"})
	}
	down := spf.Failures{Links: map[string]bool{"cut": true}, Drills: map[vpn.VirtualLinkID]bool{{VPN: 7, Number: 4}: true, {VPN: 7, Number: 5}: true}}
	totals := map[echo.End]echo.Totals{{VPN: 7, Number: 1, Node: "west"}: {Sent: 3, Answered: 2, RoundTrip: time.Second / 4}}
	const first = `{node="west",peer="east",virtual_link="1",vpn="acme"} `
	wanted := []string{"vns_virtual_link_probes_total" + first + "3", "vns_virtual_link_probes_answered_total" + first + "2", "vns_virtual_link_round_trip_seconds_total" + first + "0.25"}
	for i, state := range []string{"up", "down", "backup", "drill", "down"} {
		wanted = append(wanted, fmt.Sprintf(`vns_virtual_link_state{node="west",peer="east",state=%q,virtual_link="%d",vpn="acme"} 1`, state, i+1))
	}
	expectSeries(t, func(s metrics.Scrape) { putEnds(s, n, down, totals) }, wanted...)
}

func TestHealthComesBeforeReadiness(t *testing.T) {
	var e exporter
	expect := func(want ...string) {
		t.Helper()
		for i, path := range []string{"/healthz", "/readyz", "/metrics"} {
			if got := get(e.handler(), path); !strings.HasPrefix(got, want[i]) {
				t.Errorf("%s: got %q, want %q", path, got, want[i])
			}
		}
	}
	expect("200 ok", "503 not ready", "503 this router has not joined")
	carryOut := func(err error) {
		e.daemon.Store(&exported{metrics.Handler(prometheus.NewRegistry()), outcome{layout: new(layout.Layout), err: err}.isWhole})
	}
	carryOut(io.EOF)
	expect("200 ok", "503 not ready", "200")
	carryOut(nil)
	expect("200 ok", "200 ok", "200")
}

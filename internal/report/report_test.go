package report

import (
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/api"
)

func printed[T any](t *testing.T, show func(io.Writer, T) error, v T) string {
	t.Helper()
	var out strings.Builder
	if err := show(&out, v); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestTablesAlignInAnyScript(t *testing.T) {
	// Each name takes eight columns on a terminal, so each gets the same padding.
	names := []string{"brussels", "tromsø-1", "москва-1", "東京都庁", "서울-one", "ＡＢＣＤ", "ｶﾀｶﾅ-two", "Vie\u0323\u0302t-Nam", "กรุงเทพ-1"}
	s := &api.StatusResponse{Revision: 3, Healthy: true, Converged: true, Routers: []*api.RouterStatus{{Name: "京", State: "up", Address: "a"}}}
	want := "Revision 3: healthy.\n\nROUTER    STATE  ADDRESS\n京        up     a\n"
	for _, name := range names {
		s.Routers = append(s.Routers, &api.RouterStatus{Name: name, State: "up", Address: "a"})
		want += name + "  up     a\n"
	}
	equal(t, printed(t, Status, s), want)
}

func TestStatusLeadsWithTheVerdictAndEndsWithNotes(t *testing.T) {
	for want, s := range map[string]*api.StatusResponse{
		"The network is empty. Give it a file with `vns apply FILE`.\n": {Healthy: true, Converged: true},
		"Revision 1: converging.\n":                                     {Revision: 1, Healthy: true},
		`Revision 1: needs attention.

VPN   STATE  ID  ENCRYPTION  ROUTING  NODES  SITES
acme  down   10  ipsec       rip      2      1

vpn acme: hq is cut off
`: {Revision: 1, Converged: true, Vpns: []*api.VPNStatus{{
			Name: "acme", State: api.Down, Id: 10, Encryption: "ipsec", Routing: "rip",
			Nodes: []string{"west", "east"}, Sites: []string{"hq"}, Notes: []string{"hq is cut off"},
		}}},
	} {
		equal(t, printed(t, Status, s), want)
	}
}

func TestRatesAreRoundedInTheLargestUnit(t *testing.T) {
	for bits, want := range map[float64]string{
		0: "0bit", 100: "100bit", 999: "999bit", 1000: "1kbit", 1_234_567: "1.23Mbit", 153_450_000: "153.45Mbit", 25e9: "25Gbit",
		999_990: "999.99kbit", 999_999: "1Mbit",
	} {
		equal(t, rate(bits), want)
	}
}

func TestInspectionsLeaveNoCellEmpty(t *testing.T) {
	equal(t, printed(t, Routes, &api.RoutesResponse{Routes: []*api.Route{
		{Table: "transit", Prefix: "198.18.0.2/32", Origin: "spf", Cost: 3, Via: "east", Gateway: "198.19.0.1", Device: "vl10-1a"},
		{Table: "access", Prefix: "0.0.0.0/0"},
	}}), `TABLE    PREFIX         ORIGIN  COST  VIA   GATEWAY     DEVICE   ALTERNATE
transit  198.18.0.2/32  spf     3     east  198.19.0.1  vl10-1a  -
access   0.0.0.0/0      -       -     -     -           -        -
`)
	equal(t, printed(t, Trace, &api.TraceResponse{Problem: "no answer", Hops: []*api.Hop{
		{Node: "spare", Router: "east", Address: "198.18.0.2", Crossed: []string{"core"}, RttMs: []float64{1.04, 12}}, {},
	}}), `HOP  NODE   ROUTER  ADDRESS     CROSSED  ROUND TRIPS
0    spare  east    198.18.0.2  core     1.0ms 12.0ms
1    *      -       -           -        -

Not reached: no answer
`)
	equal(t, printed(t, Stats, &api.StatsResponse{Offline: []string{"core"}, Usage: []*api.Usage{
		{From: "east", Vpn: "acme", Between: []string{"a", "b"}, Guaranteed: 2e7, Limit: 5e7, Rate: 3e7, Bytes: 5e9, Drops: 2e6},
		{Link: "wan", From: "west", Kind: "ordinary"},
	}}), `LINK  FROM  VPN         VIRTUAL LINK  GUARANTEED  LIMIT   RATE    USE   SENT  DROPS
-     east  acme        a>b           20Mbit      50Mbit  30Mbit  150%  5GB   2000000
wan   west  (ordinary)  -             0bit        -       0bit    -     0B    0

No figures from these offline routers: core
`)
}

package report

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/vpn"
)

const (
	provider = `version: 1
routers: {west: {}, core: {}, east: {}}
links:
  - {between: [west, core], bandwidth: 25Gbit}
  - {between: [core, east], bandwidth: 155Mbit}
vpns:
`
	acme = `  acme:
    id: 10
    nodes: {spare: {router: east}}
    links:
      - {between: [west, east], bandwidth: 20Mbit, limit: 50Mbit}
      - {between: [spare, east], bandwidth: 10Gbit}
    sites: {hq: {at: west, port: eth2, addresses: 10.1.1.1/24}}
`
	globex = "  globex: {links: [{between: [west, core], bandwidth: 5Gbit}]}\n"
)

func compile(t *testing.T, file string) *vpn.Network {
	t.Helper()
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func decode(t *testing.T, text string) (v any) {
	t.Helper()
	d := json.NewDecoder(strings.NewReader(text))
	d.UseNumber() // a shell script can't compare 2e+07
	if err := d.Decode(&v); err != nil {
		t.Fatal(err)
	}
	return v
}

// within drops the fields of got that want lacks, since fields may be added.
func within(got, want any) any {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		kept := make(map[string]any)
		for key := range want {
			kept[key] = within(object[key], want[key])
		}
		return kept
	case []any:
		if list, ok := got.([]any); ok && len(list) == len(want) {
			for i := range list {
				list[i] = within(list[i], want[i])
			}
		}
	}
	return got
}

func expectJSON(t *testing.T, m proto.Message, promised string) {
	t.Helper()
	want := decode(t, promised)
	equal(t, within(decode(t, printed(t, JSON, m)), want), want)
}

func TestPlanJSONHasWhatScriptsRelyOn(t *testing.T) {
	expectJSON(t, diff.Describe(0, new(vpn.Network), compile(t, provider+acme)), `{"vpns": {"acme": {
		"id": 10, "nodes": {"west": "west", "east": "east", "spare": "east"},
		"links": [
			{"between": ["west", "east"], "path": ["west", "core", "east"], "bandwidth": 20000000},
			{"between": ["spare", "east"], "path": ["east"], "bandwidth": 10000000000}]}}}`)
}

func TestJSONKeepsFieldsThatAreZero(t *testing.T) {
	expectJSON(t, &api.StatusResponse{}, `{"revision": 0, "healthy": false, "vpns": []}`)
	expectJSON(t, &api.TraceResponse{}, `{"reached": false, "tunnel_rtt_ms": []}`)
}

func TestCheckJSONHasOneEntryForEachProblem(t *testing.T) {
	equal(t, decode(t, printed(t, CheckJSON, nil)), decode(t, `{"valid": true, "problems": []}`))
	invalid := errors.New("f:1:2: no room\n  (globex holds it)\nf:3:4: unknown key")
	equal(t, decode(t, printed(t, CheckJSON, invalid)),
		decode(t, `{"valid": false, "problems": ["f:1:2: no room (globex holds it)", "f:3:4: unknown key"]}`))
}

func TestPlanShowsChangesAndLoad(t *testing.T) {
	plan := diff.Describe(1, compile(t, provider+globex), compile(t, provider+acme))
	equal(t, printed(t, Plan, plan), `+ add vpn acme
- remove vpn globex

This interrupts:
! vpn globex: all of its traffic, for good

VPN   ID  ENCRYPTION  ROUTING  MTU
acme  10  ipsec       spf      1394

VPN   VIRTUAL LINK  BANDWIDTH  LIMIT   COST  PATH
acme  west–east     20Mbit     50Mbit  1     west > core > east
acme  spare–east    10Gbit     -       1     east

VPN   SITE  NODE  PORT  ADDRESSES
acme  hq    west  eth2  10.1.1.1/24

LINK       BANDWIDTH  RESERVABLE  FREE        LOAD BEFORE  LOAD AFTER
core–east  155Mbit    153.45Mbit  133.45Mbit  0bit (0%)    20Mbit (13%)
core–west  25Gbit     24.99Gbit   24.97Gbit   5Gbit (20%)  20Mbit (0%)
`)
}

func TestPlanShowsWhatAVirtualLinkDoesToPackets(t *testing.T) {
	const warning = "Warning: the paths of acme's virtual link west–east differ by 50"
	for encryption, warns := range map[string]bool{"ipsec": true, "none": false} {
		got := printed(t, Plan, diff.Describe(0, new(vpn.Network), compile(t, `version: 1
routers: {west: {}, east: {}}
links: [{between: [west, east], name: near, bandwidth: 1Gbit}, {between: [west, east], name: far, bandwidth: 1Gbit, delay: 50ms}]
vpns: {acme: {encryption: `+encryption+`, links: [{between: [west, east], bandwidth: 1500Mbit, split: true, delay: 2ms, jitter: 500us, loss: 1%}]}}`)))
		const paths = "west > east over near (990Mbit) + west > east over far (510Mbit), plus 2ms ± 0.5ms, losing 1%\n"
		if !strings.Contains(got, paths) || strings.Contains(got, warning) != warns {
			t.Errorf("want %q, and a warning only if encrypted, in:\n%s", paths, got)
		}
	}
}

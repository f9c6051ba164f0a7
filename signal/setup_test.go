package signal

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"
	"time"

	"github.com/vns-router/vns/vpn"
)

func serve(t *testing.T, h http.Handler) Peer {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return Peer{server.Client(), server.URL}
}

func compiledPlan(t testing.TB) *vpn.Plan {
	n, err := vpn.Compile("f", []byte(`
version: 1
routers: {west: {}, 東京: {}}
links: [{between: [west, 東京], bandwidth: 25Gbit, delay: 5ms}]
vpns:
  acme:
    links: [{between: [west, 東京], bandwidth: 5Gbit, limit: 10Gbit}]
    sites:
      hq: {at: west, addresses: 10.1.1.1/24, routes: {10.8.0.0/16: 10.1.1.254}}
      branch: {at: 東京, addresses: 10.2.1.1/24}
`), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n.Plans()["west"]
}

func TestAdviceArrivesWhole(t *testing.T) {
	order := Order{Change: "c", Revision: 7, Plan: compiledPlan(t), Follows: "before", Moved: []vpn.VirtualLinkID{{VPN: 1, Number: 2}}, Confirm: time.Minute}
	mux := http.NewServeMux()
	mux.Handle(PlansHandler(func(_ context.Context, held string) (Advice, error) {
		return Advice{Digest: held, Order: &order, OnTrial: true, Revoked: map[string]uint64{"東京": 1<<63 + 1}}, nil
	}))
	got, err := serve(t, mux).Fetch(t.Context(), "held", nil)
	if want := (Advice{Digest: "held", Order: &order, OnTrial: true, Revoked: map[string]uint64{"東京": 1<<63 + 1}}); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v\nwant %+v", got, err, want)
	}
	if got.Order.Plan.VPNs[0].Links[0].Bandwidth++; Digest(got.Order.Plan) == Digest(order.Plan) {
		t.Error("a plan that is one bit a second off has the same digest")
	}
}

func TestALaterReleasesPlanIsTakenOnlyIfItIsUnderstood(t *testing.T) {
	if _, err := decodeOrder([]byte(`{"hint": 1, "plan": {"vpns": [{"name": "a"}]}}`)); err != nil {
		t.Error(err)
	}
	const later = `{"plan": {"vpns": [{"name": "a", "teleport": true}]}}`
	if _, err := decodeOrder([]byte(later)); fmt.Sprint(err) != `this router's release is too old for that change (unknown field "teleport"); upgrade it first` {
		t.Error(err)
	}
	if a, err := decodeAdvice([]byte(`{"revoked": {"east": 1}, "order": ` + later + `}`)); err != nil || a.Order != nil || a.Revoked["east"] != 1 {
		t.Errorf("%+v: %v", a, err)
	}
}

// A plan whose digest changed on the way would be fetched for ever.
func FuzzPlanDecoding(f *testing.F) {
	whole := encode(compiledPlan(f))
	for _, seed := range []string{
		string(whole), string(whole[:len(whole)/2]), "", "null", "[]", `{"vpns":[]}`, `{"vpns":[{"id":65536}]}`,
		`{"router":"\ud800"}`, `{"routers":[{"address":"192.0.2"}]}`, `{"links":[{"ends":[{},{},{}]}]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		o, err := decodeOrder(fmt.Appendf(nil, `{"plan":%s}`, data))
		if err != nil {
			return
		}
		again, err := decodeOrder(encode(o))
		if err != nil || Digest(again.Plan) != Digest(o.Plan) {
			t.Fatalf("%s arrives as %s, %v", encode(o.Plan), encode(again.Plan), err)
		}
	})
}

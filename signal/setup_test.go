package signal

import (
	"context"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/vns-router/vns/signal/internal/wire"
	"github.com/vns-router/vns/vpn"
)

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

func TestFetchReturnsAPlanOnlyIfItDiffers(t *testing.T) {
	order := Order{7, compiledPlan(t)}
	mux := http.NewServeMux()
	mux.Handle(PlansHandler(func(_ context.Context, held string) (Order, error) {
		if held == Digest(order.Plan) {
			return Order{}, nil
		}
		return order, nil
	}))
	controller := serve(t, mux)

	got, err := controller.Fetch(t.Context(), "")
	if err != nil || !reflect.DeepEqual(got, order) {
		t.Fatalf("got %+v, %v\nwant %+v", got.Plan, err, order.Plan)
	}
	if again, err := controller.Fetch(t.Context(), Digest(got.Plan)); err != nil || again != (Order{}) {
		t.Errorf("with the right plan: got %+v, %v", again, err)
	}
	got.Plan.VPNs[0].Links[0].Bandwidth++
	if again, err := controller.Fetch(t.Context(), Digest(got.Plan)); err != nil || !reflect.DeepEqual(again, order) {
		t.Errorf("with a plan that is one bit a second off: got %+v, %v", again, err)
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
		o, err := fromWire(&wire.Plan{Revision: 7, Json: data})
		if err != nil {
			if o != (Order{}) || !strings.HasPrefix(err.Error(), "reading a plan: ") {
				t.Fatalf("got %+v, %v", o, err)
			}
			return
		}
		again, err := fromWire(o.toWire())
		if err != nil || again.Revision != 7 || Digest(again.Plan) != Digest(o.Plan) {
			t.Fatalf("%s arrives as revision %d, %s, %v", encode(o.Plan), again.Revision, encode(again.Plan), err)
		}
	})
}

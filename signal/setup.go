package signal

import (
	"context"
	"net/http"

	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal/internal/wire"
	"github.com/vns-router/vns/vpn"
)

// A Router takes plans. The controller first has every router that a change
// touches check its plan, and only then commits any.
type Router interface {
	// Check returns the ports that p names and the router lacks, and an error if
	// it can't carry out p for another reason. It changes nothing.
	Check(p *vpn.Plan) (missingPorts []string, err error)
	// Commit returns once the order is on disk. Carrying it out follows.
	Commit(o Order) error
}

// SetupHandler serves r to the controller, under the path that it returns.
func SetupHandler(r Router) (string, http.Handler) {
	return wire.NewSetupHandler(setupServer{r}, rpc.Limit)
}

type setupServer struct{ router Router }

func (s setupServer) Check(_ context.Context, m *wire.Plan) (*wire.Verdict, error) {
	o, err := fromWire(m)
	if err != nil {
		return nil, err
	}
	missing, err := s.router.Check(o.Plan)
	return &wire.Verdict{MissingPorts: missing}, err
}

func (s setupServer) Commit(_ context.Context, m *wire.Plan) (*wire.Committed, error) {
	o, err := fromWire(m)
	if err != nil {
		return nil, err
	}
	return &wire.Committed{}, s.router.Commit(o)
}

// Check calls a router's [Router.Check].
func (p Peer) Check(ctx context.Context, plan *vpn.Plan) (missingPorts []string, err error) {
	verdict, err := wire.NewSetupClient(p.Client, p.URL, rpc.Limit).Check(ctx, Order{Plan: plan}.toWire())
	return verdict.GetMissingPorts(), err
}

// Commit calls a router's [Router.Commit].
func (p Peer) Commit(ctx context.Context, o Order) error {
	_, err := wire.NewSetupClient(p.Client, p.URL, rpc.Limit).Commit(ctx, o.toWire())
	return err
}

// A PlanFunc returns the order of the router that made the call, unless its plan
// has the digest that the router holds: then it returns the zero Order.
type PlanFunc func(ctx context.Context, held string) (Order, error)

// PlansHandler serves f to routers, under the path that it returns. It is how a
// new router gets its first plan, and one that missed a commit catches up.
func PlansHandler(f PlanFunc) (string, http.Handler) {
	return wire.NewPlansHandler(plansServer{f}, rpc.Limit)
}

type plansServer struct{ f PlanFunc }

func (s plansServer) Fetch(ctx context.Context, m *wire.Held) (*wire.Plan, error) {
	o, err := s.f(ctx, m.Digest)
	if err != nil || o.Plan == nil {
		return &wire.Plan{}, err
	}
	return o.toWire(), nil
}

// Fetch calls the controller's [PlanFunc].
func (p Peer) Fetch(ctx context.Context, held string) (Order, error) {
	m, err := wire.NewPlansClient(p.Client, p.URL, rpc.Limit).Fetch(ctx, &wire.Held{Digest: held})
	if err != nil || len(m.Json) == 0 {
		return Order{}, err
	}
	return fromWire(m)
}

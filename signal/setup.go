package signal

import (
	"context"
	"net/http"

	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal/internal/wire"
	"github.com/vns-router/vns/vpn"
)

// A Router takes plans in two phases. The controller has every router that a
// change touches check and stage its order, and only then commits any.
type Router interface {
	// Check returns the ports that p names and the router lacks, and an error if
	// it can't carry out p for another reason. It changes nothing.
	Check(p *vpn.Plan) (missingPorts []string, err error)
	// Stage returns once o is on disk, and the new paths of moved links are made.
	Stage(ctx context.Context, o Order) error
	// Commit puts the staged order of that change into effect. Carrying it out follows.
	Commit(change string) error
	// Advise heeds a, and returns the digest of the plan held once that is carried
	// out, or what the kernel refused of it.
	Advise(ctx context.Context, a Advice) (digest string, err error)
}

// SetupHandler serves r to the controller, under the path that it returns.
func SetupHandler(r Router) (string, http.Handler) {
	return wire.NewSetupHandler(setupServer{r}, rpc.Limit)
}

type setupServer struct{ router Router }

func (s setupServer) Check(_ context.Context, m *wire.Order) (*wire.Verdict, error) {
	o, err := decodeOrder(m.Json)
	if err != nil {
		return nil, err
	}
	missing, err := s.router.Check(o.Plan)
	return &wire.Verdict{MissingPorts: missing}, err
}

func (s setupServer) Stage(ctx context.Context, m *wire.Order) (*wire.Done, error) {
	o, err := decodeOrder(m.Json)
	if err != nil {
		return nil, err
	}
	return &wire.Done{}, s.router.Stage(ctx, o)
}

func (s setupServer) Commit(_ context.Context, m *wire.Change) (*wire.Done, error) {
	return &wire.Done{}, s.router.Commit(m.Id)
}

func (s setupServer) Advise(ctx context.Context, m *wire.Advice) (*wire.Held, error) {
	a, err := decodeAdvice(m.Json)
	if err != nil {
		return nil, err
	}
	digest, err := s.router.Advise(ctx, a)
	return &wire.Held{Digest: digest}, err
}

func (p Peer) setup() wire.SetupClient {
	return wire.NewSetupClient(p.Client, p.URL, rpc.Limit)
}

// Check calls a router's [Router.Check].
func (p Peer) Check(ctx context.Context, plan *vpn.Plan) (missingPorts []string, err error) {
	verdict, err := p.setup().Check(ctx, &wire.Order{Json: encode(Order{Plan: plan})})
	return verdict.GetMissingPorts(), err
}

// Stage calls a router's [Router.Stage].
func (p Peer) Stage(ctx context.Context, o Order) error {
	_, err := p.setup().Stage(ctx, &wire.Order{Json: encode(o)})
	return err
}

// Commit calls a router's [Router.Commit].
func (p Peer) Commit(ctx context.Context, change string) error {
	_, err := p.setup().Commit(ctx, &wire.Change{Id: change})
	return err
}

// Advise calls a router's [Router.Advise].
func (p Peer) Advise(ctx context.Context, a Advice) (digest string, err error) {
	held, err := p.setup().Advise(ctx, &wire.Advice{Json: encode(a)})
	return held.GetDigest(), err
}

// An AdviceFunc advises the router that made the call, which holds the plan with
// that digest.
type AdviceFunc func(ctx context.Context, held string) (Advice, error)

// PlansHandler serves f to routers, under the path that it returns. It is how a
// new router gets its first plan, and one that missed anything catches up.
func PlansHandler(f AdviceFunc) (string, http.Handler) {
	return wire.NewPlansHandler(plansServer{f}, rpc.Limit)
}

type plansServer struct{ f AdviceFunc }

func (s plansServer) Fetch(ctx context.Context, m *wire.Held) (*wire.Advice, error) {
	a, err := s.f(ctx, m.Digest)
	if a.Deployments.Digest() == m.Deployments {
		a.Deployments = nil
	}
	if a.RemoteUsers.Digest() == m.RemoteUsers {
		a.RemoteUsers = nil
	}
	return &wire.Advice{Json: encode(a)}, err
}

// Fetch calls the controller's [AdviceFunc].
func (p Peer) Fetch(ctx context.Context, held string, deployed *Deployments) (Advice, error) {
	return p.FetchNews(ctx, Advice{Digest: held, Deployments: deployed})
}

// FetchNews is Fetch for a router that holds the Digest, Deployments and RemoteUsers of held.
func (p Peer) FetchNews(ctx context.Context, held Advice) (Advice, error) {
	digests := &wire.Held{Digest: held.Digest, Deployments: held.Deployments.Digest(), RemoteUsers: held.RemoteUsers.Digest()}
	m, err := wire.NewPlansClient(p.Client, p.URL, rpc.Limit).Fetch(ctx, digests)
	if err != nil {
		return Advice{}, err
	}
	return decodeAdvice(m.Json)
}

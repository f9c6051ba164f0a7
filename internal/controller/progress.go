package controller

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
)

// A step is how far a router has come with a rollout.
type step string

const (
	waiting   step = "waiting"
	checked   step = "checked"
	staged    step = "staged"
	committed step = "committed"
	behind    step = "behind"
	refused   step = "refused"
	notJoined step = "not joined"
)

type outcome struct {
	step    step
	problem string
}

// progress is that of the latest rollout, for whoever watches. It is not stored.
type progress struct {
	mu             sync.Mutex
	revision       uint32
	state, problem string
	routers        map[string]outcome
}

func (p *progress) begin(revision uint32, routers map[string]outcome) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.revision, p.state, p.problem, p.routers = revision, "under way", "", routers
}

func (p *progress) note(router string, o outcome) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.routers[router] = o
}

func (p *progress) end(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.state = "done"; err != nil {
		p.state, p.problem = "refused", rpc.Reason(err)
	}
}

// Rollout implements [api.ControllerHandler].
func (c *controller) Rollout(context.Context, *api.RolloutRequest) (*api.Rollout, error) {
	p := &c.progress
	p.mu.Lock()
	defer p.mu.Unlock()
	r := &api.Rollout{Revision: p.revision, State: p.state, Problem: p.problem}
	for _, name := range slices.Sorted(maps.Keys(p.routers)) {
		r.Routers = append(r.Routers, &api.RolloutStep{Router: name, Step: string(p.routers[name].step), Problem: p.routers[name].problem})
	}
	return r, nil
}

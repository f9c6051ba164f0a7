package controller

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const (
	answerTimeout = 15 * time.Second // for a router's answer
	kernelTimeout = 2 * time.Minute  // for one that waits for its kernel
)

// drain is how long packets that are queued along an old path get to arrive.
var drain = time.Second

// A rollout takes the routers from one revision to the next, all or none.
//
// Each that the change touches checks and stages its plan. Storing the revision
// then decides it. Whoever crashes, a router learns the outcome: from the commit,
// by asking, or from another router that has committed.
type rollout struct {
	*controller
	old, next    *revision
	allowOffline bool
	trial        time.Duration

	taking []vpn.Router // part, at the addresses that they have in old
	behind []string     // touched, but not taking part
}

// begin finds the routers that take part.
func (r *rollout) begin() {
	r.taking = r.joined(r.old.network.Routers, r.next.touches)
	steps := make(map[string]outcome)
	for _, router := range slices.Concat(r.old.network.Routers, r.next.network.Routers) {
		if r.next.touches(router.Name) {
			steps[router.Name] = outcome{step: notJoined}
		}
	}
	for _, router := range r.taking {
		steps[router.Name] = outcome{step: waiting}
	}
	r.progress.begin(r.next.Number, steps)
}

func (r *rollout) run(ctx context.Context) error {
	if err := r.ask(ctx, answerTimeout, r.check, checked); err != nil {
		return err
	}
	r.setBusy(true)
	defer r.setBusy(false)
	err := r.ask(ctx, kernelTimeout, r.stage, staged)
	if err == nil {
		if r.trial > 0 {
			r.next.ConfirmBy, r.next.Offline = time.Now().Add(r.trial), slices.Clone(r.behind)
		}
		err = r.decide(ctx, r.next)
	}
	if err != nil {
		r.settle(r.old, r.taking)
		return err
	}

	if r.commit(); len(r.who().deployed)+len(r.who().remote) > 0 {
		r.adviseDeployments(r.taking) // to nodes that are new
	}
	if !r.next.onTrial() {
		r.finish()
	}
	r.routers.keep(r.next.network.Routers)
	close(r.old.replaced)
	return nil
}

// ask takes a step on every router. Any that refuses ends the rollout, and so
// does any that is offline, unless it can be left behind.
func (r *rollout) ask(ctx context.Context, timeout time.Duration, call func(context.Context, vpn.Router) error, reached step) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	outcomes := callEach(r.taking, func(router vpn.Router) outcome {
		o := outcome{step: reached}
		if err := call(ctx, router); err != nil {
			o = r.judge(ctx, router.Name, err)
		}
		r.progress.note(router.Name, o)
		return o
	})
	var staying []vpn.Router
	var refusals []error
	for i, o := range outcomes {
		switch router := r.taking[i]; {
		case o.step == reached:
			staying = append(staying, router)
		case o.step == refused:
			refusals = append(refusals, errors.New(o.problem))
		case r.next.plans[router.Name] != nil:
			r.behind = append(r.behind, router.Name)
		}
	}
	if r.taking = staying; refusals != nil {
		return refusal("%w\nnothing was changed", errors.Join(refusals...))
	}
	return nil
}

// judge says whether a router's failure ends the rollout, or only leaves it behind.
func (r *rollout) judge(ctx context.Context, router string, err error) outcome {
	_, lacksPort := errors.AsType[missingPorts](err)
	switch {
	case r.next.plans[router] == nil && (r.allowOffline || rpc.Refused(err)): // it must be possible to remove a broken router
	case lacksPort:
		return outcome{refused, fmt.Sprintf("router %q %v", router, err)}
	case rpc.Refused(err):
		return outcome{refused, fmt.Sprintf("router %q refuses: %s", router, rpc.Reason(err))}
	case !r.allowOffline || errors.Is(ctx.Err(), context.Canceled):
		return outcome{refused, fmt.Sprintf("router %q, which this changes, is offline (%s); mend that, or give --allow-offline", router, rpc.Reason(err))}
	}
	return outcome{behind, rpc.Reason(err)}
}

type missingPorts []string

func (m missingPorts) Error() string {
	return "has no port " + strings.Join(m, ", ") + "; name one that `ip link` shows there"
}

func (r *rollout) check(ctx context.Context, router vpn.Router) error {
	missing, err := r.routers.peer(router).Check(ctx, r.next.order(router.Name).Plan)
	if len(missing) > 0 && !r.Lab {
		return missingPorts(missing)
	}
	return err
}

func (r *rollout) stage(ctx context.Context, router vpn.Router) error {
	o := r.next.order(router.Name)
	o.Confirm = r.trial
	return r.routers.peer(router).Stage(ctx, o)
}

// commit goes from the farthest routers to the nearest if the provider's own
// topology changes, because a plan can cut the way to those behind it.
func (r *rollout) commit() {
	old, next := r.old.network, r.next.network
	var paths map[string]spf.Way
	if !reflect.DeepEqual(old.Links, next.Links) || !slices.Equal(old.Routers, next.Routers) {
		paths = spf.Routers(old.Controller, old.Links, nil)
	}
	waves := make(map[uint32][]vpn.Router)
	for _, router := range r.taking {
		waves[paths[router.Name].Cost] = append(waves[paths[router.Name].Cost], router)
	}
	for _, hops := range slices.Backward(slices.Sorted(maps.Keys(waves))) {
		ctx, cancel := context.WithTimeout(r.term, answerTimeout)
		errs := callEach(waves[hops], func(router vpn.Router) error {
			err, o := r.routers.peer(router).Commit(ctx, r.next.Change), outcome{step: committed}
			if err != nil {
				o = outcome{behind, rpc.Reason(err)}
			}
			r.progress.note(router.Name, o)
			return err
		})
		cancel()
		for i, err := range errs {
			if name := waves[hops][i].Name; err != nil && r.next.plans[name] != nil {
				slog.Warn("a router will have to catch up", "name", name, "err", rpc.Reason(err))
				r.behind = append(r.behind, name)
			}
		}
	}
	slices.Sort(r.behind)
}

// finish revokes what has been removed, and breaks old paths once every end has
// left them. Routers that miss this do the same later, when they ask.
func (r *rollout) finish() {
	revoked := r.who().revoked
	r.tryRetiring()
	// A router that has just been renumbered can't be reached yet, and is not worth the wait.
	routers := slices.DeleteFunc(slices.Clone(r.taking), func(router vpn.Router) bool {
		return !slices.Contains(r.next.network.Routers, router) || slices.Contains(r.behind, router.Name)
	})
	switch {
	case len(r.next.moved) > 0:
		if errors.Join(r.advise(routers, kernelTimeout, func(string) signal.Advice { return signal.Advice{Busy: true} })...) != nil || r.behind != nil {
			return
		}
		time.Sleep(drain)
	case maps.Equal(revoked, r.who().revoked):
		return
	}
	r.settle(r.next, routers)
}

// settle tells routers that rev is what runs, and that nothing is left open.
func (c *controller) settle(rev *revision, routers []vpn.Router) []error {
	return c.advise(routers, answerTimeout, func(name string) signal.Advice {
		a := c.adviceFor(rev, name)
		a.Switched = true
		return a
	})
}

// advise returns an error for each router that doesn't answer with the running plan.
func (c *controller) advise(routers []vpn.Router, timeout time.Duration, advice func(router string) signal.Advice) []error {
	ctx, cancel := context.WithTimeout(c.term, timeout)
	defer cancel()
	return callEach(routers, func(r vpn.Router) error {
		held, err := c.routers.peer(r).Advise(ctx, advice(r.Name))
		switch {
		case rpc.Refused(err):
			return fmt.Errorf("router %q is failing: %s", r.Name, rpc.Reason(err))
		case err != nil:
			return fmt.Errorf("router %q does not answer (%s)", r.Name, rpc.Reason(err))
		case held != c.current().digests[r.Name]:
			return fmt.Errorf("router %q does not run it", r.Name)
		}
		return nil
	})
}

func (c *controller) setBusy(busy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy = busy
}

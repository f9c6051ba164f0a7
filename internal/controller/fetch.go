package controller

import (
	"context"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/signal"
)

// fetch is a [signal.AdviceFunc].
func (c *controller) fetch(ctx context.Context, held string) (signal.Advice, error) {
	who := callerOf(ctx)
	c.mu.Lock()
	rev, busy := c.running, c.busy
	c.mu.Unlock()
	if rev.plans[who.name] == nil && !c.who().members[who.name].joined() {
		return signal.Advice{}, notInNetwork(who.name)
	}
	if err := c.recognise(ctx, who); err != nil {
		return signal.Advice{}, err
	}
	c.routers.called.Store(who.name, time.Now())

	a, left := c.adviceFor(rev, who.name), time.Until(rev.ConfirmBy)
	// A router without a plan can't disturb a rollout, and those behind it are waiting.
	if a.Busy = busy && held != "" || rev.onTrial() && left <= 0; a.Busy || held == a.Digest {
		return a, nil
	}
	// A leader that has been deposed, and doesn't know yet, would take the router back in time.
	if err := c.store.Check(ctx); err != nil {
		return signal.Advice{}, connect.NewError(connect.CodeUnavailable, err)
	}
	if a.Order = new(rev.order(who.name)); a.OnTrial {
		a.Order.Confirm = left
	}
	return a, nil
}

func (c *controller) adviceFor(rev *revision, router string) signal.Advice {
	return signal.Advice{
		Digest: rev.digests[router], OnTrial: rev.onTrial() && rev.touches(router),
		Revoked: c.who().revoked, Drills: c.who().drills.on(router), Deployments: c.deploymentsOn(rev, router), RemoteUsers: c.remoteUsersOn(router),
	}
}

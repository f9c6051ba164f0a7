package controller

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

const setupTimeout = 15 * time.Second // for one router's answer

// Plan implements [api.ControllerHandler].
func (c *controller) Plan(_ context.Context, req *api.PlanRequest) (*api.PlanResponse, error) {
	old := c.current()
	next, err := c.compile(old, req.FileName, req.Source)
	if err != nil {
		return nil, err
	}
	return Describe(old.Number, &old.Network, next), nil
}

func (c *controller) compile(old *revision, name string, source []byte) (*vpn.Network, error) {
	next, err := vpn.Compile(name, source, vpn.Options{Previous: &old.Network, Strict: !c.lab})
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	if home, err := old.router(old.Network.Controller); err == nil && c.lab {
		if next.Controller != home.Name || !slices.ContainsFunc(next.Routers, func(r vpn.Router) bool { return r.Name == home.Name && r.Address == home.Address }) {
			return nil, refusal(fmt.Errorf("%s: this lab's controller runs on router %q at %s, and can't move; keep that, or start the lab again", name, home.Name, home.Address))
		}
	}
	return next, nil
}

// Apply implements [api.ControllerHandler]. Storing the revision is the decision.
// Until then nothing has changed. From then on, whoever crashes, every router
// ends up with its new plan, since it keeps asking.
func (c *controller) Apply(ctx context.Context, req *api.ApplyRequest) (*api.ApplyResponse, error) {
	c.applying.Lock()
	defer c.applying.Unlock()
	old := c.current()
	if req.IfRevision != nil && *req.IfRevision != old.Number {
		return nil, refusal(fmt.Errorf("revision %d has been applied meanwhile; look at `vns plan` again", old.Number))
	}
	network, err := c.compile(old, req.FileName, req.Source)
	if err != nil {
		return nil, err
	}
	changed := changes(&old.Network, network)
	if len(changed) == 0 && bytes.Equal(req.Source, old.Source) {
		return &api.ApplyResponse{Revision: old.Number}, nil
	}
	next := newRevision(record{old.Number + 1, time.Now().UTC(), req.FileName, req.Source, *network})
	touched := func(name string) bool { return old.digests[name] != next.digests[name] }

	if err := c.check(ctx, c.routers.those(old.Network.Routers, touched), next, req.AllowOffline); err != nil {
		return nil, refusal(fmt.Errorf("%w\nnothing was changed", err))
	}
	removed := slices.DeleteFunc(slices.Collect(maps.Keys(old.plans)), func(name string) bool { return next.plans[name] != nil })
	if err := c.store.add(next.record, removed); err != nil {
		return nil, fmt.Errorf("storing the revision: %w; nothing was changed", err)
	}
	c.mu.Lock()
	c.running = next
	c.mu.Unlock()
	slog.Info("revision applied", "number", next.Number, "by", rpc.Caller(ctx).Name, "changes", len(changed))

	c.commit(context.WithoutCancel(ctx), c.routers.those(old.Network.Routers, touched), old, next)
	c.routers.keep(network.Routers)
	close(old.replaced)
	return &api.ApplyResponse{Revision: next.Number, Changes: changed}, nil
}

// check asks each router, at the address that it has now, about its next plan.
func (c *controller) check(ctx context.Context, routers []vpn.Router, next *revision, allowOffline bool) error {
	return errors.Join(callEach(routers, func(r vpn.Router) error {
		if next.plans[r.Name] == nil {
			return nil // it must be possible to remove a dead router
		}
		ctx, cancel := context.WithTimeout(ctx, setupTimeout)
		defer cancel()
		missing, err := c.routers.peer(r).Check(ctx, next.plans[r.Name])
		switch {
		case rpc.Refused(err):
			return fmt.Errorf("router %q refuses: %s", r.Name, rpc.Reason(err))
		case err != nil && !allowOffline:
			return fmt.Errorf("router %q, which this changes, is offline (%s); mend that, or give --allow-offline", r.Name, rpc.Reason(err))
		case len(missing) > 0 && !c.lab:
			return fmt.Errorf("router %q has no port %s; name one that `ip link` shows there", r.Name, strings.Join(missing, ", "))
		}
		return nil
	})...)
}

// commit sends the routers their plans. If the provider's own topology changes,
// the farthest go first, because a plan can cut the way to those behind it.
func (c *controller) commit(ctx context.Context, routers []vpn.Router, old, next *revision) {
	var paths map[string]spf.Path
	if !reflect.DeepEqual(old.Network.Links, next.Network.Links) || !slices.Equal(old.Network.Routers, next.Network.Routers) {
		paths = spf.Routers(old.Network.Controller, old.Network.Links, nil)
	}
	waves := make(map[uint32][]vpn.Router)
	for _, r := range routers {
		waves[paths[r.Name].Cost] = append(waves[paths[r.Name].Cost], r)
	}
	for _, hops := range slices.Backward(slices.Sorted(maps.Keys(waves))) {
		callEach(waves[hops], func(r vpn.Router) error {
			ctx, cancel := context.WithTimeout(ctx, setupTimeout)
			defer cancel()
			err := c.routers.peer(r).Commit(ctx, next.order(r.Name))
			if err != nil {
				slog.Warn("a router will have to catch up", "name", r.Name, "err", rpc.Reason(err))
			}
			return err
		})
	}
}

// Follow implements [api.ControllerHandler].
func (c *controller) Follow(ctx context.Context, _ *api.FollowRequest, stream *connect.ServerStream[api.FollowResponse]) error {
	for {
		rev := c.current()
		if rev.Number > 0 {
			network, err := json.Marshal(rev.Network)
			if err != nil {
				return err
			}
			if err := stream.Send(&api.FollowResponse{Revision: rev.Number, Network: network}); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-rev.replaced:
		}
	}
}

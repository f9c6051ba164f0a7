package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/deploy"
	"github.com/vns-router/vns/vpn"
)

func findDelegate(v vpn.VPN, all []vpn.Delegate, name string) (vpn.Delegate, error) {
	if len(all) == 0 {
		return vpn.Delegate{}, connect.NewError(connect.CodeNotFound, fmt.Errorf("vpn %q runs no delegate; see `vns delegate deploy --help`", v.Name))
	}
	return find(fmt.Sprintf("vpn %q", v.Name), "delegate", name, all, func(d vpn.Delegate) string { return d.Name })
}

// delegatesOf returns those that should run, and any that is being deployed.
func (c *controller) delegatesOf(v vpn.VPN) []vpn.Delegate {
	c.mu.Lock()
	defer c.mu.Unlock()
	all, _ := deploy.Merge(&v, c.roster.deployed[v.Name])
	if d, ok := c.rolling[v.Name]; ok && !slices.ContainsFunc(all, func(other vpn.Delegate) bool { return other.Name == d.Name }) {
		return append(slices.Clip(all), d.Delegate)
	}
	return all
}

// Delegates implements [api.ControllerHandler].
func (c *controller) Delegates(ctx context.Context, req *api.DelegatesRequest) (*api.DelegatesResponse, error) {
	vpns := c.current().network.VPNs
	if req.Vpn != "" {
		v, err := c.current().vpn(req.Vpn)
		if err != nil {
			return nil, err
		}
		vpns = []vpn.VPN{v}
	}
	all := c.askForDelegates(ctx, vpns)
	for i, v := range vpns {
		deployed := c.who().deployed[v.Name]
		_, excess := deploy.Merge(&vpns[i], deployed)
		for _, d := range deployed {
			if excess[d.Name] == nil {
				continue
			}
			at := slices.IndexFunc(all, func(one *api.Delegate) bool { return one.Vpn == v.Name && one.Name == d.Name && one.Deployed })
			if at < 0 {
				at, all = len(all), append(all, &api.Delegate{Vpn: v.Name, Name: d.Name, State: api.Resting, Routes: d.Routes, Deployed: true})
			}
			all[at].Notes = append(all[at].Notes, excess[d.Name].Error())
		}
	}
	return &api.DelegatesResponse{Delegates: all}, nil
}

func (c *controller) delegatesOn(ctx context.Context, v vpn.VPN, nodes []vpn.Node) []*api.Delegate {
	v.Nodes = nodes
	return slices.DeleteFunc(c.askForDelegates(ctx, []vpn.VPN{v}), func(d *api.Delegate) bool {
		return !slices.ContainsFunc(nodes, func(n vpn.Node) bool { return n.Name == d.Node })
	})
}

// askForDelegates lists those on a router that doesn't answer as unknown.
func (c *controller) askForDelegates(ctx context.Context, vpns []vpn.VPN) (all []*api.Delegate) {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	question, unheard := new(api.DelegatesRequest), make(map[string][]*api.Delegate)
	for _, v := range vpns {
		for _, d := range c.delegatesOf(v) {
			for _, n := range v.Nodes {
				unheard[n.Router] = append(unheard[n.Router], &api.Delegate{Vpn: v.Name, Name: d.Name, Node: n.Name, State: api.Unknown, Routes: d.Routes})
			}
		}
	}
	if len(vpns) == 1 {
		question.Vpn = vpns[0].Name
	}
	routers := c.joined(c.current().network.Routers, func(name string) bool { return unheard[name] != nil })
	for i, answer := range callEach(routers, func(r vpn.Router) *api.DelegatesResponse {
		answer, _ := c.routers.inspector(r).Delegates(ctx, question)
		return answer
	}) {
		if answer != nil {
			unheard[routers[i].Name] = answer.Delegates
		}
	}
	for _, some := range unheard {
		all = append(all, some...)
	}
	slices.SortFunc(all, func(a, b *api.Delegate) int {
		return cmp.Or(cmp.Compare(a.Vpn, b.Vpn), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Node, b.Node))
	})
	return all
}

// askAt puts a question to the router of a place, under the names that the plan has.
func askAt[T any](c *controller, at *api.Place, f func(api.InspectorClient, *api.Place) (*T, error)) (*T, error) {
	v, err := c.current().vpn(at.GetVpn())
	if err != nil {
		return nil, err
	}
	d, err := findDelegate(v, c.delegatesOf(v), at.GetName())
	if err != nil {
		return nil, err
	}
	return ask(c, v, at.GetNode(), func(router api.InspectorClient, n vpn.Node) (*T, error) {
		return f(router, &api.Place{Vpn: v.Name, Name: d.Name, Node: n.Name})
	})
}

// DelegateLog implements [api.ControllerHandler].
func (c *controller) DelegateLog(ctx context.Context, req *api.DelegateLogRequest) (*api.DelegateLogResponse, error) {
	return askAt(c, req.At, func(router api.InspectorClient, at *api.Place) (*api.DelegateLogResponse, error) {
		call, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		log, err := router.DelegateLog(call, &api.DelegateLogRequest{At: at, From: req.From})
		if err != nil {
			return nil, err
		}
		return log, c.allowanceOf(at.Vpn).carry(ctx, len(log.Text))
	})
}

// RestartDelegate implements [api.ControllerHandler].
func (c *controller) RestartDelegate(ctx context.Context, req *api.RestartDelegateRequest) (*api.RestartDelegateResponse, error) {
	v, err := c.operable(ctx, req.At)
	if err != nil {
		return nil, err
	}
	d, err := findDelegate(v, c.delegatesOf(v), req.At.GetName())
	if err != nil {
		return nil, err
	}
	done, err := c.allowanceOf(v.Name).change()
	if err != nil {
		return nil, err
	}
	defer done()
	if req.At.GetNode() != "" {
		n, err := findNode(v, req.At.Node)
		if err != nil {
			return nil, err
		}
		v.Nodes = []vpn.Node{n}
	}
	if err := c.write(ctx, func(w *draft) error { w.log("delegate restart", "%s of vpn %s", d.Name, v.Name); return nil }); err != nil {
		return nil, err
	}
	r := c.newRoll(v, d)
	err = r.run(false, func(nodes []vpn.Node) (err error) {
		for _, n := range nodes {
			_, failed := askAt(c, &api.Place{Vpn: v.Name, Name: d.Name, Node: n.Name}, func(router api.InspectorClient, at *api.Place) (*api.RestartDelegateResponse, error) {
				call, cancel := context.WithTimeout(ctx, answerTimeout)
				defer cancel()
				return router.RestartDelegate(call, &api.RestartDelegateRequest{At: at})
			})
			err = cmp.Or(err, failed)
		}
		return err
	})
	if _, isCoded := errors.AsType[*connect.Error](err); err != nil && !isCoded {
		err = refusal("%w", err)
	}
	return &api.RestartDelegateResponse{Nodes: r.reached}, err
}

// operable returns a VPN whose delegates the caller may restart and enter.
func (c *controller) operable(ctx context.Context, at *api.Place) (vpn.VPN, error) {
	v, err := c.current().vpn(at.GetVpn())
	if err == nil && v.SelfService == nil && callerOf(ctx).role == tenant {
		err = noSelfService(v)
	}
	return v, err
}

func (c *controller) exec(ctx context.Context, first *api.ExecRequest, user *connect.BidiStream[api.ExecRequest, api.ExecResponse]) error {
	v, err := c.operable(ctx, first.At)
	if err != nil {
		return err
	}
	if err := checkCommand(first.Command); err != nil {
		return refusal("%w", err)
	}
	allowance := c.allowanceOf(v.Name)
	_, err = askAt(c, first.At, func(router api.InspectorClient, at *api.Place) (*struct{}, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go c.endWithAccess(ctx, cancel, at)
		stream, err := router.Exec(ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(&api.ExecRequest{At: at, Command: first.Command}) // where sending fails, receiving says why
		go func() {
			defer stream.CloseRequest() //nolint:errcheck // Likewise.
			for m, err := first, error(nil); err == nil; m, err = user.Receive() {
				if allowance.carry(ctx, len(m.Stdin)) != nil || stream.Send(&api.ExecRequest{Stdin: m.Stdin}) != nil {
					return
				}
			}
		}()
		for {
			m, err := stream.Receive()
			if errors.Is(err, io.EOF) {
				return nil, nil
			} else if err != nil {
				return nil, err
			}
			if err := cmp.Or(allowance.carry(ctx, len(m.Stdout)+len(m.Stderr)), user.Send(m)); err != nil {
				return nil, err
			}
		}
	})
	return err
}

// endWithAccess ends a command once its caller could no longer start it.
func (c *controller) endWithAccess(ctx context.Context, end func(), at *api.Place) {
	for {
		roster, rev := c.who(), c.current()
		_, known := roster.bySecret[callerOf(ctx).secret]
		if _, err := c.operable(ctx, at); err != nil || !known {
			end()
		}
		select {
		case <-ctx.Done():
			return
		case <-roster.replaced:
		case <-rev.replaced:
		}
	}
}

package router

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/routing"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router/internal/delegate"
	"github.com/vns-router/vns/vpn"
)

const bundleTimeout = 10 * time.Minute

func (d *daemon) fetchBundle(ctx context.Context, hash string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, bundleTimeout)
	defer cancel()
	conn := d.controllerConn()
	defer conn.Close()
	answer, err := api.NewBundlesClient(conn.Client, conn.URL, rpc.Limit).Bundle(ctx, &api.BundleRequest{Hash: hash})
	if err != nil {
		// The reason may name the provider's addresses, and a tenant reads this.
		return nil, fmt.Errorf("the controller gives none (%v)", connect.CodeOf(err))
	}
	return answer.Archive, nil
}

// isLearning reports whether a delegate that has not had its time yet lacks a way to a
// node that it could reach. A preset must have the best way.
func isLearning(s delegate.Status, possible routing.State) bool {
	if !s.Routes || !s.Fresh || s.Held > 0 { // with those, it has yet to show what its own are worth
		return s.Routes && s.Fresh
	}
	v, edges := s.Node.VPN, s.Node.VPN.Edges()
	for node, best := range possible.Best {
		// A customer's protocol need not announce the core, if the plan tells that from the edges.
		if _, isEdge := edges[node]; v.Routing == vpn.Custom && len(v.Sites) > 0 && !isEdge {
			continue
		}
		if s.Learned[node] == nil || v.Routing != vpn.Custom && slices.ContainsFunc(s.Learned[node], func(end string) bool { return !slices.Contains(best, end) }) {
			return true
		}
	}
	return false
}

func stateOf(s delegate.Status, possible routing.State) string {
	if s.State == api.Running && isLearning(s, possible) {
		return api.Learning
	}
	return s.State
}

// examineDelegates narrows what is reachable to what they have routes to.
func examineDelegates(v *vpn.VPN, all []delegate.Status, routing routing.State, find func(api.Finding_Severity, string, ...any)) {
	var reached map[string][]string
	patient := false
	for _, s := range all {
		state, severity := stateOf(s, routing), api.Finding_DEGRADED
		if s.Fresh && s.Awaited && state != api.Running {
			severity = api.Finding_CONVERGING
		}
		switch state {
		case api.Starting:
			find(severity, "delegate %s is starting on node %s", s.Name, s.Node.Name)
		case api.Learning:
			find(severity, "node %s is still learning routes", s.Node.Name)
		}
		for _, complaint := range s.Complaints() {
			find(severity, "delegate %s on node %s: %s", s.Name, s.Node.Name, printable(complaint))
		}
		if s.Routes {
			reached, patient = s.Reached, severity == api.Finding_CONVERGING
		}
	}
	if v.Routing.Delegated() && !slices.ContainsFunc(all, func(s delegate.Status) bool { return s.Routes }) {
		find(api.Finding_DEGRADED, "no delegate routes it yet; see `vns delegate deploy --help`")
	}
	for node := range routing.Best {
		if v.Routing.Delegated() && !patient && reached[node] == nil {
			routing.Reachable[node] = false
		}
	}
}

// printable keeps what a delegate writes from steering a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", "\n"))
}

// Delegates lists those on this router.
func (d inspector) Delegates(_ context.Context, req *api.DelegatesRequest) (*api.DelegatesResponse, error) {
	list := new(api.DelegatesResponse)
	for _, s := range d.delegates.Statuses(req.Vpn) {
		memory, cpu := d.delegates.Usage(s)
		one := &api.Delegate{
			Vpn: s.Node.VPN.Name, Name: s.Name, Node: s.Node.Name, State: stateOf(s, d.routing.State(s.Node.Transit.Table)),
			Routes: s.Routes, Deployed: s.Deployed, Command: s.Command, Bundle: s.Bundle, Crashes: uint32(s.Crashes), CopiedRoutes: uint32(s.Copied),
			Memory: float64(memory), MemoryLimit: float64(s.Memory), CpuSeconds: cpu.Seconds(), CpuPercent: float64(s.CPU) / 100,
		}
		if !s.Since.IsZero() {
			one.Since = s.Since.UTC().Format(time.RFC3339)
		}
		for _, complaint := range s.Complaints() {
			one.Notes = append(one.Notes, printable(complaint))
		}
		list.Delegates = append(list.Delegates, one)
	}
	return list, nil
}

func placeOf(p *api.Place) delegate.Place {
	return delegate.Place{VPN: p.GetVpn(), Name: p.GetName(), Node: p.GetNode()}
}

// refused marks an error that a tenant may read.
func refused(err error) error {
	if err == nil {
		return nil
	}
	return connect.NewError(connect.CodeFailedPrecondition, err)
}

// FetchBundle returns once a deployment's is on disk.
func (d inspector) FetchBundle(ctx context.Context, req *api.BundleRequest) (*api.BundleResponse, error) {
	return new(api.BundleResponse), d.delegates.FetchBundle(ctx, req.Hash)
}

// DelegateLog reads one's output.
func (d inspector) DelegateLog(_ context.Context, req *api.DelegateLogRequest) (*api.DelegateLogResponse, error) {
	text, next, err := d.delegates.Log(placeOf(req.At), int64(req.From))
	return &api.DelegateLogResponse{Text: printable(string(text)), Next: float64(next)}, refused(err)
}

// RestartDelegate does not wait.
func (d inspector) RestartDelegate(_ context.Context, req *api.RestartDelegateRequest) (*api.RestartDelegateResponse, error) {
	return new(api.RestartDelegateResponse), refused(d.delegates.Restart(placeOf(req.At)))
}

// Exec runs a command in one's sandbox.
func (d inspector) Exec(ctx context.Context, stream *connect.BidiStream[api.ExecRequest, api.ExecResponse]) error {
	first, err := stream.Receive()
	if err != nil {
		return err
	}
	stdin, stdout, stderr := api.ExecStreams(first, stream)
	status, err := d.delegates.Exec(ctx, placeOf(first.At), first.Command, stdin, stdout, stderr)
	if err != nil {
		return refused(err)
	}
	return stream.Send(&api.ExecResponse{Status: new(uint32(status))})
}

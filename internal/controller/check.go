package controller

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/source"
)

// Check implements [api.ControllerHandler].
func (c *controller) Check(ctx context.Context, req *api.CheckRequest) (*api.CheckResponse, error) {
	old, name := c.current(), cmp.Or(req.FileName, "-")
	next, err := c.compile(ctx, old, name, req.Source, newUpload(req.Bundles, old, req.KeepBundles), false)
	switch mistakes, ok := errors.AsType[*source.Error](err); {
	case ok:
		return &api.CheckResponse{Problems: problems(mistakes)}, nil
	case connect.CodeOf(err) == connect.CodeFailedPrecondition:
		return &api.CheckResponse{Problems: []*api.Problem{{Message: strings.TrimPrefix(rpc.Reason(err), name+": ")}}}, nil
	case err != nil:
		return nil, err
	}
	return &api.CheckResponse{
		Changes:  diff.Changes(old.network, next.network),
		Topology: c.draftPlacer.PlaceRouters(diff.Topology(old.Number, next.network, norm.NFC.String(req.Vpn))),
	}, nil
}

func problems(e *source.Error) (all []*api.Problem) {
	for _, p := range e.Problems {
		// Its lines are broken for a terminal.
		all = append(all, &api.Problem{Line: uint32(p.Line), Column: uint32(p.Column), Message: strings.ReplaceAll(p.Message, "\n", " "), Links: p.Blames})
	}
	if e.Rest != "" {
		all = append(all, &api.Problem{Message: e.Rest})
	}
	return all
}

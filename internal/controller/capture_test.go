package controller

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
)

// Capture says what it was asked, and goes on until it is ended.
func (r *router) Capture(ctx context.Context, req *api.CaptureRequest, stream *connect.ServerStream[api.CaptureResponse]) error {
	if err := stream.Send(&api.CaptureResponse{Data: fmt.Append(nil, r.name, " ", req.Vpn, req.Sites, req.Neighbours)}); err != nil {
		return err
	}
	<-ctx.Done()
	return ctx.Err()
}

func TestATenantCapturesItsOwnVPNWhileItMay(t *testing.T) {
	open := strings.Replace(acme, "acme:", "acme:\n    self_service: true", 1)
	n := running(t, provider+open+globex)
	tenant, other := n.client(n.addUser("t", "tenant", "acme")), n.client(n.addUser("o", "tenant", "globex"))
	for want, err := range map[string]error{
		`o is a tenant of vpn "globex", and sees no other`: other.Capture(t.Context(), &api.CaptureRequest{Vpn: "acme", Node: "west"}, nil),
		`can give it "self_service: true"`:                 other.Capture(t.Context(), &api.CaptureRequest{Node: "west"}, nil),
		`node "west" has no site "branch"; it has hq`:      tenant.Capture(t.Context(), &api.CaptureRequest{Node: "west", Sites: []string{"branch"}}, nil),
		`has no neighbour "core"; it has east`:             tenant.Capture(t.Context(), &api.CaptureRequest{Node: "west", Neighbours: []string{"core"}}, nil),
		"ask for up to an hour":                            tenant.Capture(t.Context(), &api.CaptureRequest{Node: "west", Seconds: 3601}, nil),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}

	err := tenant.Capture(t.Context(), &api.CaptureRequest{Node: "west", Sites: []string{"hq"}}, func(m *api.CaptureResponse) error {
		equal(t, "what was asked", string(m.Data), "west acme[hq] []")
		_, err := n.admin.RemoveUser(t.Context(), &api.RemoveUserRequest{Name: "t"})
		return err
	})
	equal(t, "the end of a removed user's capture", rpc.Reason(err), errUnknownToken.Error())
	log := string(must(api.JSON.Marshal(must(n.admin.Audit(t.Context(), &api.AuditRequest{})))))
	equal(t, "captures in the audit log", strings.Count(log, "node west of vpn acme"), 1)
}

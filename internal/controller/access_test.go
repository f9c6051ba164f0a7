package controller

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

func TestEachRoleHasOnlyItsOwnServices(t *testing.T) {
	n := running(t, provider+acme)
	ctx, west := t.Context(), n.client(n.routers["west"].self)
	_, apply := west.Apply(ctx, request(provider+globex))
	_, status := west.Status(ctx, &api.StatusRequest{})
	_, certify := west.Credential(ctx, "east")
	follow := west.Follow(ctx, func(uint32, *vpn.Network) error { return context.Canceled })
	for _, err := range []error{apply, status, certify, follow} {
		expectError(t, err, connect.CodePermissionDenied, "role admin, and yours is of role router")
	}
	n.expectHeld("1 acme", "1 acme", "1 acme")

	_, err := n.fetch(n.adminCredential(), "")
	expectError(t, err, connect.CodePermissionDenied, "role router, and yours is of role admin")
}

func TestAnotherNetworksAdminIsRefused(t *testing.T) {
	n, other := running(t, provider+acme), newNetwork(t, Config{})
	_, err := n.client(other.adminCredential()).Apply(t.Context(), request(provider+globex))
	expectError(t, err, connect.CodeUnavailable, "certificate signed by unknown authority")
	n.expectHeld("1 acme", "1 acme", "1 acme")
}

func TestPlanGoesOnlyToTheRouterThatItNames(t *testing.T) {
	n := running(t, provider+acme)
	// As if two machines' addresses had been mixed up.
	n.routers["east"].goOffline()
	n.routers["east"].address.Store(n.routers["core"].address.Load())
	expectError(t, n.apply(request(provider+globex)), connect.CodeFailedPrecondition, `router "east"`, "certificate is valid for")
	n.expectHeld("1 acme", "1 acme", "1 acme")
}

func TestRouterCannotPassForTheController(t *testing.T) {
	n := running(t, provider+acme)
	client := api.NewClient(n.adminCredential(), n.address, func(ctx context.Context, _ string) (net.Conn, error) {
		return rpc.Dial(ctx, *n.routers["west"].address.Load())
	})
	defer client.Close()
	_, err := client.Status(t.Context(), &api.StatusRequest{})
	expectError(t, err, connect.CodeUnavailable, "not controller.vns")
}

func TestCredentialsAreForPlannedRouters(t *testing.T) {
	n := running(t, provider+acme)
	equal(t, "identity", n.credential("east").Identity, pki.Identity{Role: pki.Router, Name: "east"})
	_, err := n.admin.Credential(t.Context(), "north")
	expectError(t, err, connect.CodeNotFound, `the network has no router "north"; it has core, east, west`)
}

func TestLostAdminCredentialIsWrittenAgain(t *testing.T) {
	n := running(t, provider+acme)
	n.must(os.Remove(filepath.Join(n.config.Dir, AdminFile)))
	n.restart()
	equal(t, "status", n.status(), "converged healthy")
}

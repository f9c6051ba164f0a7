//go:build kernel

package e2e

import (
	"context"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
)

// checkGateway logs in from the host, and stays so through a restart of the controller.
func (l lab) checkGateway() {
	address, code, _ := strings.Cut(strings.TrimSpace(l.vns("console")), "/#login=")
	if !strings.HasPrefix(address, "http://127.0.0.1:") {
		l.Fatalf("the console is at %s", address)
	}
	browser := api.NewControllerClient(http.DefaultClient, address)
	login, err := browser.Login(l.Context(), &api.LoginRequest{Code: code})
	if err != nil {
		l.Fatal(err)
	}
	from := func(origin string) context.Context {
		ctx, call := connect.NewClientContext(l.Context())
		call.RequestHeader().Set("Authorization", "Bearer "+login.Token)
		call.RequestHeader().Set("Origin", origin)
		return ctx
	}
	if _, err := browser.WhoAmI(from("http://127.0.0.1:1"), &api.WhoAmIRequest{}); connect.CodeOf(err) != connect.CodePermissionDenied {
		l.Errorf("a call from another site: got %v", err)
	}

	l.vns("lab", "restart", "controller")
	if later := l.vns("console"); !strings.HasPrefix(later, address+"/#login=") {
		l.Errorf("the console has moved from %s to %s", address, later)
	}
	if _, err := browser.Logout(from(address), &api.LogoutRequest{}); err != nil {
		l.Errorf("after the restart: %v", err)
	}
}

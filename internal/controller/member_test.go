package controller

import (
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
)

func TestJoinTokenWorksOnce(t *testing.T) {
	n := running(t, provider+acme)
	replaced, token, key := n.token("east"), n.token("east"), must(pki.NewKey())
	_, err := n.redeem(replaced, key)
	expectError(t, err, connect.CodeUnauthenticated, "this token is not valid")
	n.must(n.routers["east"].ask())

	first := must(n.redeem(token, key))
	n.restart()
	equal(t, "a retry with the same key", must(n.redeem(token, key)).Identity, first.Identity)
	_, err = n.redeem(token, must(pki.NewKey()))
	expectError(t, err, connect.CodeUnauthenticated, "this token has been used; make another")

	expectError(t, n.routers["east"].ask(), connect.CodeUnauthenticated, "is revoked")
	n.catchUp("west")
	revoked := n.routers["west"].held().Revoked
	equal(t, "west refuses the old machine, and the new", []bool{revoked.Voids(n.routers["east"].self.Identity), revoked.Voids(first.Identity)}, []bool{true, false})
}

func TestJoinTokenExpires(t *testing.T) {
	n := running(t, provider+acme)
	made := must(n.admin.CreateToken(t.Context(), &api.CreateTokenRequest{Router: "east", LifeSeconds: 1}))
	time.Sleep(time.Until(must(time.Parse(time.RFC3339, made.Expires)).Add(time.Second))) // it is rounded down
	_, err := n.redeem(made.Token, must(pki.NewKey()))
	expectError(t, err, connect.CodeUnauthenticated, "this token expired at "+made.Expires)

	_, err = n.admin.CreateToken(t.Context(), &api.CreateTokenRequest{Router: "north"})
	expectError(t, err, connect.CodeNotFound, `the network has no router "north"; it has core, east, west`)
}

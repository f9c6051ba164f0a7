package controller

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
)

func (n *network) check(file string) *api.CheckResponse {
	return must(n.admin.Check(n.Context(), &api.CheckRequest{Source: []byte(file), Vpn: "globex"}))
}

func TestCheckAnswersWithPlacesAndLinks(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{Lab: true})
	n.mustApply(provider+acme, 1)

	good := n.check(provider + acme + globex)
	equal(t, "changes", good.Changes, []*api.Change{{Action: "add", Kind: "vpn", Name: "globex"}})
	equal(t, "what would be", []any{len(good.Problems), good.Topology.Vpn.Name, good.Topology.Links[0].Reserved}, []any{0, "globex", 25e6})

	equal(t, "too much", n.check(provider+acme+strings.Replace(globex, "5Mbit", "80Mbit", 1)), &api.CheckResponse{Problems: []*api.Problem{{
		Line: 15, Column: 55, Links: []string{"core–west", "core–east"},
		Message: `vpn "globex" needs 80Mbit on link core–east, but only 79Mbit of 99Mbit is free (acme holds 20Mbit); lower it, or add bandwidth: no other path has room; ` +
			"this is proved impossible: virtual links need 100Mbit on link core–west, with 99Mbit free",
	}}})
	equal(t, "the controller's own refusal", n.check("controller: {at: east}\n"+provider).Problems, []*api.Problem{{
		Message: `this lab's controller runs on router "west" at 192.0.2.1, and can't move; keep that, or start the lab again`,
	}})
	many := n.check(provider + "  v: {links: [" + strings.Repeat("{between: [west, east]},", 103) + "]}").Problems
	equal(t, "after the first hundred", many[100:], []*api.Problem{{Message: "and 3 more"}})
}

func TestBundlesThatAreNotSentCanBeKept(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{})
	file := provider + acme + "    delegates: {b: {command: b, bundle: ./one}, a: {command: a, bundle: ./two}}\n"
	first := request(file)
	first.Bundles = map[string][]byte{"./one": archiveOf(t, "1"), "./two": archiveOf(t, "2")}
	n.must(n.apply(first))
	n.join("west")

	// What is kept goes by the folder, and not by the delegate that had it.
	next := request(strings.NewReplacer("b: {", "c: {", "./two}", "./two}, d: {command: d, bundle: ./one}").Replace(file))
	expectError(t, n.apply(next), connect.CodeInvalidArgument, "it was not sent")
	next.KeepBundles, next.Bundles = true, map[string][]byte{"./two": archiveOf(t, "3")}
	n.must(n.apply(next))
	var held []string
	for _, d := range n.routers["west"].held().Plan.VPNs[0].Delegates {
		held = append(held, d.Bundle)
	}
	one := bundle.Hash(first.Bundles["./one"])
	equal(t, "bundles of a, c and d", held, []string{bundle.Hash(next.Bundles["./two"]), one, one})

	answer := must(n.admin.Check(t.Context(), &api.CheckRequest{Source: []byte(strings.Replace(file, "./two", "./new", 1)), KeepBundles: true}))
	equal(t, "problems", answer.Problems, []*api.Problem{{
		Line: 15, Column: 73, Message: "bundle \"./new\": it is new, and was not sent with the file; apply that with `vns apply`",
	}})
}

func archiveOf(t *testing.T, text string) []byte {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "file"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return must(bundle.Pack(dir))
}

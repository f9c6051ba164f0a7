package controller

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

func TestApplyReachesTheRoutersThatItChanges(t *testing.T) {
	n := running(t, provider+acme)
	n.expectHeld("1 acme", "1 acme", "1 acme")
	equal(t, "changes planned", len(n.plan(provider+acme+initech).Changes), 1)
	n.expectHeld("1 acme", "1 acme", "1 acme")

	equal(t, "changes", n.mustApply(provider+acme+initech, 2), []string{"add vpn initech"})
	n.expectHeld("2 acme initech", "2 acme initech", "1 acme")
	equal(t, "east has a plan to fetch", n.catchUp("east"), false)

	equal(t, "changes", n.mustApply(provider+strings.Replace(acme, "20Mbit", "30Mbit", 1), 3), []string{"change vpn acme", "remove vpn initech"})
	n.expectHeld("3 acme", "3 acme", "3 acme")
	equal(t, "bandwidth", n.routers["core"].held().Plan.VPNs[0].Links[0].Bandwidth, 30e6)
	equal(t, "status", n.status(), "converged healthy")
}

func TestRefusedApplyChangesNothing(t *testing.T) {
	const next = provider + acme + globex
	for name, c := range map[string]struct {
		file          string
		east          fault
		offline, full bool
		allowOffline  bool
		code          connect.Code
		want          string
	}{
		"unknown key":      {file: next + "colour: red\n", code: connect.CodeInvalidArgument, want: "net.yaml:16:1: "},
		"no room":          {file: strings.Replace(next, "5Mbit", "80Mbit", 1), code: connect.CodeInvalidArgument, want: `vpn "globex" needs 80Mbit`},
		"address left out": {file: strings.Replace(next, "address: 192.0.2.3", "", 1), code: connect.CodeInvalidArgument, want: "net.yaml:5:"},
		"router refuses": {
			file: next, east: fault{check: errors.New("no HFSC")}, allowOffline: true,
			code: connect.CodeFailedPrecondition, want: `router "east" refuses: no HFSC`,
		},
		"port missing": {
			file: next, east: fault{missingPorts: []string{"eth2"}}, allowOffline: true,
			code: connect.CodeFailedPrecondition, want: `router "east" has no port eth2`,
		},
		"router's disk full": {
			file: next, east: fault{fullDisk: true}, allowOffline: true,
			code: connect.CodeFailedPrecondition, want: `router "east" refuses: it can't store the plan`,
		},
		"controller's disk full": {file: next, full: true, code: connect.CodeUnavailable, want: "no space left on device\nnothing was changed"},
		"router offline":         {file: next, offline: true, code: connect.CodeFailedPrecondition, want: `router "east", which this changes, is offline`},
	} {
		t.Run(name, func(t *testing.T) {
			n := running(t, provider+acme)
			if n.routers["east"].suffer(c.east); c.offline {
				n.routers["east"].goOffline()
			}
			n.full.Store(c.full)
			req := request(c.file)
			req.Conditions.AllowOffline = c.allowOffline
			expectError(t, n.apply(req), c.code, c.want)
			n.expectHeld("1 acme", "1 acme", "1 acme")
			equal(t, "west has a plan to fetch", n.catchUp("west"), false)

			equal(t, "what west has staged", n.routers["west"].held().Staged, "")

			n.restart()
			equal(t, "changes from the old file", n.mustApply(provider+acme, 1), nil)
		})
	}
}

func TestOfflineRouterCatchesUp(t *testing.T) {
	n := running(t, provider+acme)
	n.routers["east"].goOffline()
	n.mustApply(provider+acme+initech, 2)

	req := request(provider + globex)
	expectError(t, n.apply(req), connect.CodeFailedPrecondition, "--allow-offline", "nothing was changed")
	req.Conditions.AllowOffline = true
	n.must(n.apply(req))
	n.expectHeld("3 globex", "3 globex", "1 acme")
	// Whether east is still waited for depends on how long ago it called.
	equal(t, "status", strings.TrimPrefix(n.status(), "converged, "), "east=offline, core–east=unknown, globex=degraded")

	n.join("east")
	n.expectHeld("3 globex", "3 globex", "3 globex")
	equal(t, "status", n.status(), "converged healthy")
}

func TestRouterThatMissesItsCommitCatchesUp(t *testing.T) {
	n := running(t, provider+acme)
	n.routers["core"].suffer(fault{commit: errors.New("lost")})
	n.mustApply(provider+globex, 2)
	n.expectHeld("2 globex", "1 acme", "2 globex")
	equal(t, "status", n.status(), "healthy, core=applying, globex=converging")

	n.routers["core"].suffer(fault{})
	n.catchUp("core")
	n.expectHeld("2 globex", "2 globex", "2 globex")
}

func TestRouterThatNeverJoinedHoldsUpNothing(t *testing.T) {
	n := newNetwork(t, Config{})
	n.mustApply(provider+acme, 1)
	n.join("west", "core")
	n.token("east") // having one is not joining
	n.mustApply(provider+globex, 2)
	n.expectHeld("2 globex", "2 globex", "nothing")
	n.join("east")
	n.expectHeld("2 globex", "2 globex", "2 globex")
}

// withoutEast drops every line that names that router.
func withoutEast(file string) string {
	return strings.Join(slices.DeleteFunc(strings.SplitAfter(file, "\n"), func(line string) bool { return strings.Contains(line, "east") }), "")
}

func TestRemovedRouterIsToldToClearUp(t *testing.T) {
	n := running(t, provider+acme)
	n.mustApply(withoutEast(provider)+initech, 2)
	n.expectHeld("2 initech", "2 initech", "2")
	equal(t, "links in east's plan", len(n.routers["east"].held().Plan.Links), 0)

	expectError(t, n.routers["east"].ask(), connect.CodeUnauthenticated, `the certificate of router "east" is revoked`)
	for _, peer := range []string{"west", "core"} {
		equal(t, peer+" refuses it", n.routers[peer].held().Revoked.Voids(n.routers["east"].self.Identity), true)
	}
}

func TestDeadRouterCanBeRemovedAndReplaced(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart=", restart), func(t *testing.T) {
			n := running(t, provider+acme)
			n.routers["east"].goOffline()
			req := request(withoutEast(provider) + initech)
			expectError(t, n.apply(req), connect.CodeFailedPrecondition, "--allow-offline")
			req.Conditions.AllowOffline = true
			if n.must(n.apply(req)); restart {
				n.restart()
			}
			n.mustApply(provider+acme, 3)
			n.mustApply(provider+globex, 4)
			n.expectHeld("4 globex", "4 globex", "1 acme")

			n.routers["east"].boot()
			expectError(t, n.routers["east"].ask(), connect.CodeUnauthenticated, "is revoked")
			n.expectHeld("4 globex", "4 globex", "0")
		})
	}
}

func TestSameFileIsNoNewRevision(t *testing.T) {
	n := running(t, provider+acme)
	equal(t, "changes", n.mustApply(provider+acme, 1), nil)
	// An edit that changes no plan is recorded, and troubles no router.
	equal(t, "changes", n.mustApply(provider+acme+"# a remark\n", 2), nil)
	n.expectHeld("1 acme", "1 acme", "1 acme")
}

func TestOnlyRebalanceMovesANode(t *testing.T) {
	const file = provider + `  acme: {nodes: {x: {}}, links: [{between: [x, west], bandwidth: %dM}, {between: [x, east], bandwidth: 2M}]}`
	n := running(t, fmt.Sprintf(file, 3))
	edited := fmt.Appendf(nil, file, 1)
	for rebalance, want := range map[bool]string{false: "west", true: "east"} {
		plan := must(n.admin.Plan(t.Context(), &api.PlanRequest{Source: edited, Rebalance: rebalance}))
		equal(t, "router", plan.Vpns["acme"].Nodes["x"], want)
	}
	must(n.admin.Apply(t.Context(), &api.ApplyRequest{Source: edited, Rebalance: true}))
	equal(t, "router", must(n.admin.Plan(t.Context(), &api.PlanRequest{Source: edited})).Vpns["acme"].Nodes["x"], "east")
}

func TestIfRevisionLetsOneOfTwoAdminsWin(t *testing.T) {
	n := running(t, provider+acme)
	results := make(chan error)
	for _, file := range []string{provider + globex, provider + initech} {
		req := request(file)
		req.Conditions.IfRevision = new(uint32(1))
		go func() { results <- n.apply(req) }()
	}
	won, lost := <-results, <-results
	if won != nil {
		won, lost = lost, won
	}
	n.must(won)
	expectError(t, lost, connect.CodeAborted, "nothing was changed")

	// 0 is the empty network, not "any".
	req := request(provider + acme)
	req.Conditions.IfRevision = new(uint32(0))
	expectError(t, n.apply(req), connect.CodeAborted, "revision 2 runs, not 0")
	equal(t, "revision", n.plan(provider+acme).Revision, 2)
}

func TestRestartKeepsAssignmentsAndRouters(t *testing.T) {
	n := running(t, provider+globex)
	// A fresh start would number these two the other way round.
	n.mustApply(provider+acme+globex, 2)
	before, admin := n.plan(provider+acme+globex), n.adminToken()
	equal(t, "IDs", []uint32{before.Vpns["globex"].Id, before.Vpns["acme"].Id}, []uint32{1, 2})

	n.restart()
	n.admin = n.client(admin)
	equal(t, "plan", n.plan(provider+acme+globex), before)
	equal(t, "status", n.status(), "converged healthy")
	equal(t, "west has a plan to fetch", n.catchUp("west"), false)
	n.mustApply(provider+acme, 3)
	n.expectHeld("3 acme", "3 acme", "3 acme")
	equal(t, "ID", n.routers["east"].held().Plan.VPNs[0].ID, 2)
}

func TestLabExpectsPortsButKeepsItsController(t *testing.T) {
	n := newNetwork(t, Config{Lab: true})
	n.mustApply(provider+globex, 1)
	n.join("west", "core", "east")
	n.routers["east"].suffer(fault{missingPorts: []string{"eth1"}})
	n.mustApply(provider+strings.ReplaceAll(acme, "port: eth2, ", ""), 2)

	for _, moved := range []string{provider + acme + "controller: {at: east}\n", strings.Replace(provider, "192.0.2.1", "192.0.2.9", 1) + acme} {
		expectError(t, n.apply(request(moved)), connect.CodeFailedPrecondition, `runs on router "west" at 192.0.2.1, and can't move`)
	}
	n.expectHeld("2 acme", "2 acme", "2 acme")
}

func TestFollowSendsTheRunningNetworkAndTheNext(t *testing.T) {
	n := running(t, provider+acme)
	var seen []string
	enough := errors.New("enough")
	err := n.admin.Follow(t.Context(), func(revision uint32, network *vpn.Network) error {
		if seen = append(seen, fmt.Sprint(revision, " ", network.VPNs[0].Name)); len(seen) == 2 {
			return enough
		}
		return n.apply(&api.ApplyRequest{Source: []byte(provider + globex)})
	})
	if !errors.Is(err, enough) {
		t.Fatal(err)
	}
	equal(t, "networks", seen, []string{"1 acme", "2 globex"})
}

func TestSecondApplyIsRefusedWhileOneIsUnderWay(t *testing.T) {
	n := running(t, provider+acme)
	second := make(chan error, 1)
	n.onStep.Store(new(func(step string) {
		if step == "before west stages" {
			second <- n.apply(request(provider + initech))
		}
	}))
	n.mustApply(provider+globex, 2)
	expectError(t, <-second, connect.CodeAborted, "another change is under way")
	n.expectHeld("2 globex", "2 globex", "2 globex")
}

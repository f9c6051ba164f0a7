package controller

import (
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/kerneltest"
)

func (n *network) try(file string, seconds uint32) {
	n.Helper()
	req := request(file)
	req.Conditions.ConfirmSeconds = seconds
	n.must(n.apply(req))
}

func (n *network) confirm() error {
	_, err := n.admin.Confirm(n.Context(), &api.ConfirmRequest{})
	return err
}

func (n *network) rollback(revision uint32) error {
	_, err := n.admin.Rollback(n.Context(), &api.RollbackRequest{Revision: revision})
	return err
}

func TestUnconfirmedRoutersGoBackWithoutTheController(t *testing.T) {
	n := running(t, provider+acme)
	n.try(provider+globex, 2)
	n.kill()
	n.routers["core"].goOffline()
	n.routers["core"].boot()
	kerneltest.Eventually(t, "every router to go back", func() bool {
		return n.routers["west"].holds()+n.routers["core"].holds()+n.routers["east"].holds() == "1 acme1 acme1 acme"
	})

	n.restart()
	equal(t, "a late controller brings it back", n.catchUp("west"), false)
	kerneltest.Eventually(t, "the rollback to be recorded", func() bool { return n.plan(provider+acme).Revision == 3 })
	expectError(t, n.confirm(), connect.CodeFailedPrecondition, "it is too late: revision 2 was rolled back")
	expectError(t, n.rollback(0), connect.CodeFailedPrecondition, "revision 2 was never confirmed, and is rolled back already")
	equal(t, "status", n.status(), "converged healthy")
	equal(t, "file", string(must(n.admin.Show(t.Context(), &api.ShowRequest{})).Source), provider+acme)
}

func TestConfirmNeedsEveryRouterThatChanged(t *testing.T) {
	n := running(t, provider+acme)
	expectError(t, n.confirm(), connect.CodeFailedPrecondition, "no revision is waiting")
	n.try(provider+globex, 3600)
	expectError(t, n.apply(request(provider+initech)), connect.CodeFailedPrecondition, "first run `vns confirm` or `vns rollback`")
	n.routers["east"].goOffline()
	expectError(t, n.confirm(), connect.CodeFailedPrecondition, `router "east" does not answer`, "revision 2 is not confirmed")

	n.restart()
	n.join("east")
	n.must(n.confirm())
	equal(t, "deadline", must(n.admin.Status(t.Context(), &api.StatusRequest{})).ConfirmBy, "")
	n.mustApply(provider+acme, 3)
}

func TestRollbackEndsATrialThatCutARouterOff(t *testing.T) {
	n := running(t, provider+acme)
	n.try(withoutEast(provider)+initech, 3600)
	n.routers["core"].goOffline()
	n.must(n.rollback(0))
	// East was removed only on trial, so its certificate still holds.
	n.join("core")
	n.catchUp("east")
	n.expectHeld("3 acme", "3 acme", "3 acme")
}

func TestRollbackRestoresAssignmentsAndText(t *testing.T) {
	first := "\ufeff" + provider + globex + "# as written\r\n"
	n := running(t, first)
	expectError(t, n.rollback(0), connect.CodeFailedPrecondition, "no earlier revision")
	was := n.routers["east"].held().Digest
	n.mustApply(provider+acme, 2)
	n.mustApply(provider+acme+globex, 3)
	expectError(t, n.rollback(9), connect.CodeNotFound, "there is no revision 9, and the latest is 3")

	n.must(n.rollback(1))
	equal(t, "east's plan", n.routers["east"].held().Digest, was)
	equal(t, "file", string(must(n.admin.Show(t.Context(), &api.ShowRequest{})).Source), first)
	n.must(n.rollback(0))
	n.expectHeld("5 acme globex", "5 acme globex", "5 acme globex")
	var back []uint32
	for _, r := range must(n.admin.History(t.Context(), &api.HistoryRequest{})).Revisions {
		back = append(back, r.Rollback)
	}
	equal(t, "where each went back to", back, []uint32{0, 0, 0, 1, 3})
}

func TestRouterThatMissesTheConfirmationHearsOfItFromOthers(t *testing.T) {
	n := running(t, provider+acme)
	n.try(provider+globex, 3600)
	east := n.routers["east"]
	n.onStep.Store(new(func(step string) {
		if step == "after the write" {
			east.goOffline()
		}
	}))
	equal(t, "behind", must(n.admin.Confirm(t.Context(), &api.ConfirmRequest{})).Behind, []string{"east"})
	n.kill()
	east.boot()
	equal(t, "on trial at first", east.held().OnTrial, true)
	_ = east.ask()
	equal(t, "on trial", east.held().OnTrial, false)
	n.expectHeld("2 globex", "2 globex", "2 globex")
}

func TestConfirmNeedsARouterThatHasCaughtUp(t *testing.T) {
	n := running(t, provider+acme)
	n.routers["east"].goOffline()
	req := request(provider + globex)
	req.Conditions = &api.Conditions{AllowOffline: true, ConfirmSeconds: 3600}
	n.must(n.apply(req))
	n.join("east")
	n.routers["east"].goOffline()
	expectError(t, n.confirm(), connect.CodeFailedPrecondition, `router "east" does not answer`)
}

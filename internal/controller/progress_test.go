package controller

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

// rollout gives the answer as "2 done: core committed, west behind (why)".
func (n *network) rollout() string {
	r := must(n.admin.Rollout(n.Context(), new(api.RolloutRequest)))
	var steps []string
	for _, s := range r.Routers {
		steps = append(steps, strings.TrimSuffix(fmt.Sprintf("%s %s (%s)", s.Router, s.Step, s.Problem), " ()"))
	}
	return fmt.Sprintf("%d %s: %s", r.Revision, r.State, strings.Join(steps, ", "))
}

func TestRolloutShowsEachStep(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{})
	equal(t, "at first", n.rollout(), "0 : ")
	n.mustApply(provider+acme, 1)
	n.join("west")

	seen := make(chan string, 3)
	n.onStep.Store(new(func(step string) {
		if strings.HasPrefix(step, "before west") {
			seen <- n.rollout()
		}
	}))
	n.mustApply(provider+acme+initech, 2)
	n.onStep.Store(nil)
	for _, step := range []string{"waiting", "checked", "staged"} {
		equal(t, "on the way", <-seen, "2 under way: core not joined, west "+step)
	}
	equal(t, "applied", n.rollout(), "2 done: core not joined, west committed")

	n.join("core")
	n.routers["core"].suffer(fault{check: errors.New("no HFSC")})
	_, err := n.admin.Rollback(t.Context(), new(api.RollbackRequest))
	equal(t, "refused", n.rollout(), `3 refused: core refused (router "core" refuses: no HFSC), west checked`)
	equal(t, "why", "failed_precondition: "+must(n.admin.Rollout(t.Context(), new(api.RolloutRequest))).Problem, err.Error())

	n.routers["core"].suffer(fault{commit: errors.New("lost")})
	must(n.admin.Rollback(t.Context(), new(api.RollbackRequest)))
	equal(t, "rolled back", n.rollout(), "3 done: core behind (lost), west committed")
}

func TestEditingNotesTouchesNoRouter(t *testing.T) {
	plain := strings.Replace(provider, "100Mbit}", "100Mbit, delay: 2.5ms}", 1) + acme + globex
	n := running(t, plain)
	n.routers["east"].goOffline()
	equal(t, "changes", n.mustApply(noted, 2), []string{"change router west", "change link core–west", "change vpn acme"})
	equal(t, "rollout", n.rollout(), "2 done: ")
	n.expectHeld("1 acme globex", "1 acme globex", "1 acme globex")
}

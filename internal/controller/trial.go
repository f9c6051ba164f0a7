package controller

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
)

// A revision that is applied with --confirm is on trial. If nobody confirms it,
// each router goes back by its own clock, and the controller only records that.
// Its own clock starts first, so it has done so by the time that they ask.

const longestTrial = 24 * time.Hour

// admitTrial refuses what would leave a router with no one plan to go back to.
func (r *rollout) admitTrial(proposed record) error {
	switch {
	case r.trial > longestTrial:
		return refusal("a revision can wait 24 hours at most to be confirmed; ask for less")
	case r.trial > 0 && r.old.Number == 0:
		return refusal("the first revision has none to go back to; apply it without --confirm")
	case !r.old.onTrial():
	case proposed.Rollback != r.old.Number-1 || r.trial > 0:
		return refusal("revision %d is waiting to be confirmed, until %s; first run `vns confirm` or `vns rollback`", r.old.Number, stamp(r.old.ConfirmBy))
	default:
		r.allowOffline = true // those that it has cut off are going back anyway
	}
	return nil
}

func (c *controller) startTrial(rev *revision) {
	if rev.onTrial() {
		c.endTrialIn(time.Until(rev.ConfirmBy), rev)
	}
}

func (c *controller) endTrialIn(d time.Duration, rev *revision) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trial = time.AfterFunc(d, func() {
		if err := c.endTrial(rev); err != nil && c.term.Err() == nil {
			slog.Error("can't record the rollback of an unconfirmed revision; will keep trying", "err", rpc.Reason(err))
			c.endTrialIn(5*time.Second, rev)
		}
	})
}

func (c *controller) stopTrial() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.trial != nil {
		c.trial.Stop()
	}
}

func (c *controller) endTrial(rev *revision) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	if c.current() != rev {
		return nil
	}
	before, err := c.earlier(c.term, rev, rev.Number-1)
	if err != nil {
		return err
	}
	next := rev.next(before.after(rev, diff.Changes(rev.network, before.network)))
	if err := c.decide(c.term, next); err != nil {
		return err
	}
	c.routers.keep(next.network.Routers)
	close(rev.replaced)
	c.tryRetiring()
	return nil
}

// Confirm implements [api.ControllerHandler]. It insists on hearing from every
// router that the revision changed, since cutting one off is what a trial is for.
func (c *controller) Confirm(ctx context.Context, _ *api.ConfirmRequest) (*api.ConfirmResponse, error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	rev := c.current()
	if !rev.onTrial() && rev.User == "" && rev.Rollback != 0 {
		return nil, refusal("it is too late: revision %d was rolled back at %s; apply it again", rev.Number-1, stamp(rev.Time))
	} else if !rev.onTrial() {
		return nil, refusal("no revision is waiting to be confirmed; see `vns history`")
	}
	routers := c.joined(rev.network.Routers, func(name string) bool {
		return rev.touches(name) && (!slices.Contains(rev.Offline, name) || c.routers.calledSince(name, rev.Time))
	})
	patience := min(answerTimeout, time.Until(rev.ConfirmBy))
	err := errors.Join(c.advise(routers, patience, func(string) signal.Advice { return signal.Advice{Busy: true} })...)
	if time.Now().After(rev.ConfirmBy) && err == nil {
		err = errors.New("its time is up")
	}
	if err != nil {
		return nil, refusal("%w\nrevision %d is not confirmed, and is rolled back at %s", err, rev.Number, stamp(rev.ConfirmBy))
	}

	kept := *rev
	kept.ConfirmBy, kept.Offline = time.Time{}, nil
	err = c.write(ctx, func(d *draft) error {
		d.put(numbered(headPrefix, kept.Number), kept.head)
		d.log("confirm", "revision %d", kept.Number)
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.setRunning(&kept)
	c.tryRetiring()
	confirmed := &api.ConfirmResponse{Revision: kept.Number}
	for i, err := range c.settle(&kept, routers) {
		if err != nil {
			confirmed.Behind = append(confirmed.Behind, routers[i].Name)
		}
	}
	return confirmed, nil
}

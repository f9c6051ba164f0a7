package controller

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/vpn"
)

const (
	mostSteps   = 300
	fromRouters = mostSteps * tally.Coarse // seconds, beyond which a series comes from the store
)

// recentSteps is what a router has sampled of one VPN.
type recentSteps struct {
	sheet   tally.Sheet
	until   int64
	atFirst int // how many logs the sheet began with
}

// Series implements [api.ControllerHandler].
func (c *controller) Series(ctx context.Context, req *api.SeriesRequest) (*api.SeriesResponse, error) {
	v, of, err := c.lifeOnRouters(req.Vpn)
	if err == nil && req.Seconds > fromRouters {
		v, of, err = c.lifeOf(ctx, req.Vpn)
	}
	if err != nil {
		return nil, err
	}
	l, err := find(fmt.Sprintf("vpn %q", v.Name), "virtual link", fmt.Sprint(req.VirtualLink), v.Links, func(l vpn.VirtualLink) string { return fmt.Sprint(l.Number) })
	if err != nil {
		return nil, err
	}
	var sheet tally.Sheet
	span, step, until := int64(cmp.Or(req.Seconds, tally.FineKept)), int64(tally.Coarse), time.Now().Unix()
	switch {
	case span > tally.Kept:
		return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("figures are kept for %d seconds; ask for no more", tally.Kept))
	case span > fromRouters:
		step = tally.Resolution(span)
		step *= (span-1)/(step*mostSteps) + 1
		until = tally.Floor(until, step) + step
		if sheet, _, err = c.past(ctx, v, of); err != nil {
			return nil, err
		}
	case span <= tally.FineKept:
		step = tally.Fine
		fallthrough
	default:
		sheet, until = c.recent(of, l, step)
	}
	return sheet.Series(&v, &l, until-(span+step-1)/step*step, until, step), nil
}

// recent returns what routers have of a virtual link, and the end of the last step that is complete.
// While anybody looks, each is only asked for what is new.
func (c *controller) recent(of life, l vpn.VirtualLink, step int64) (sheet tally.Sheet, until int64) {
	now := time.Now().Unix()
	oldest := tally.Floor(now, step) - step*mostSteps - 2*tally.Coarse
	if step == tally.Fine {
		oldest = tally.Floor(now, step) - tally.FineKept - tally.Coarse/2
	}
	p := patience{fresh: 2 * time.Second, good: unwanted, wait: time.Second, listen: reportTimeout}
	sheet, until = make(tally.Sheet), tally.Floor(now, step)
	for _, got := range callEach(c.carriers(nil, l), func(r vpn.Router) *recentSteps {
		return c.figures.steps.get(c.term, question{router: r.Name, life: of.key(), link: l.Number, step: step}, p, func(ctx context.Context, old *recentSteps) (*recentSteps, error) {
			if old == nil || len(old.sheet) > old.atFirst+2*tally.MostAdded { // the router has forgotten classes that have gone
				old = new(recentSteps)
			}
			req := &api.StepsRequest{Since: max(old.until, oldest), StepSeconds: step, VpnId: uint32(of.ID), VirtualLink: uint32(l.Number)}
			answer, err := c.askSteps(ctx, r, req, of)
			got := &recentSteps{sheet: old.sheet.Since(oldest, step), until: answer.GetUntil(), atFirst: cmp.Or(old.atFirst, len(answer.GetTracks()))}
			got.sheet.Add(tally.SheetOf(answer.GetTracks()).Of(of.VPN))
			return got, err
		})
	}) {
		if got == nil {
			continue
		}
		if sheet.Add(got.sheet); got.until >= now-step-2*tally.Fine {
			until = min(until, got.until)
		}
	}
	return sheet, until
}

// askSteps keeps out of the answer what a router has of VPNs that had the same names and IDs before.
func (c *controller) askSteps(ctx context.Context, r vpn.Router, req *api.StepsRequest, lives ...life) (*api.StepsResponse, error) {
	req.Now, req.AgesMs = time.Now().Unix(), make(map[uint32]int64)
	for _, l := range lives {
		if l.Born.Unix() > max(req.Since, req.Now-tally.CoarseKept)-3*tally.Coarse {
			req.AgesMs[uint32(l.ID)] = time.Since(l.Born).Milliseconds()
		}
	}
	return c.routers.inspector(r).Steps(ctx, req)
}

// past returns all that is known of v: what is stored, and what its routers have sampled since.
// It also gives the time after which steps are as short as they were collected.
func (c *controller) past(ctx context.Context, v vpn.VPN, of life) (sheet tally.Sheet, folded int64, err error) {
	sheet, folded, cursors := c.figures.ledger.unfolded(of)
	archive, err := c.loadArchive(ctx, of)
	if err != nil {
		return nil, 0, storeFailure(ctx, err)
	}
	for page, s := range archive {
		if page.Level > 0 || page.End <= folded { // or it has been folded meanwhile
			sheet.Add(s)
		}
	}
	_, step := pace(c.current().network)
	p := patience{fresh: time.Second, good: unwanted, wait: 2 * time.Second, listen: reportTimeout}
	for _, got := range callEach(c.carriers(v.Nodes, v.Links...), func(r vpn.Router) *recentSteps {
		return c.figures.steps.get(c.term, question{router: r.Name, life: of.key(), cursor: cursors[r.Name]}, p, func(ctx context.Context, _ *recentSteps) (*recentSteps, error) {
			answer, err := c.askSteps(ctx, r, &api.StepsRequest{Cursor: cursors[r.Name], StepSeconds: step, VpnId: uint32(of.ID), Unfinished: true}, of)
			return &recentSteps{sheet: tally.SheetOf(answer.GetTracks()).Of(of.VPN)}, err
		})
	}) {
		if got != nil {
			sheet.Add(got.sheet)
		}
	}
	return sheet, folded, nil
}

// Series implements [api.ControllerHandler].
func (g guarded) Series(ctx context.Context, req *api.SeriesRequest) (*api.SeriesResponse, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.SeriesResponse, error) { return g.controller.Series(ctx, req) }, whole)
}

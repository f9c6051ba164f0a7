package controller

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	printed "github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/tally"
)

const usualReport = 30 * 24 * time.Hour

// Report implements [api.ControllerHandler].
func (c *controller) Report(ctx context.Context, req *api.VPNReportRequest) (*api.VPNReport, error) {
	now := time.Now()
	until, err := parseTime("until", req.Until, now)
	if err != nil {
		return nil, err
	}
	since, err := parseTime("since", req.Since, until.Add(-usualReport))
	if err != nil {
		return nil, err
	}
	if !since.Before(until) {
		return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("since is %s, and must be before until, which is %s", stamp(since), stamp(until)))
	}
	v, of, err := c.lifeOf(ctx, req.Vpn)
	if err != nil {
		return nil, err
	}
	sheet, folded, err := c.past(ctx, v, of)
	if err != nil {
		return nil, err
	}

	// Both ends go back to the start of their step, so that reports which meet neither overlap nor leave a gap.
	_, collected := pace(c.current().network)
	stepAt := func(at int64) int64 {
		if at > folded {
			return collected
		}
		return tally.Resolution(now.Unix() - at)
	}
	first, last := max(since.Unix(), now.Unix()-tally.Kept), max(until.Unix(), 0)
	first = tally.Floor(first, stepAt(first))
	if step := stepAt(last); !until.Before(now.Add(-tally.Fine * time.Second)) {
		last = now.Unix() + tally.Coarse // routers' clocks may be ahead
	} else if last = tally.Floor(last, step); last == first {
		last += step
	}
	r := sheet.Report(&v, first, last)
	last = min(last, now.Unix())
	r.Description = c.current().network.Notes.VPNs[v.Name]
	r.Since, r.Until = stamp(time.Unix(min(max(first, of.Born.Unix()), last), 0)), stamp(time.Unix(last, 0))
	return r, nil
}

func parseTime(field, text string, otherwise time.Time) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, cmp.Or(text, otherwise.Format(time.RFC3339Nano)))
	if err != nil {
		return t, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%s is %.40q; write a time like 2026-01-31T00:00:00Z", field, text))
	}
	return t, nil
}

// Report implements [api.ControllerHandler].
func (g guarded) Report(ctx context.Context, req *api.VPNReportRequest) (*api.VPNReport, error) {
	return asTenant(ctx, g.controller, &req.Vpn, func() (*api.VPNReport, error) { return g.controller.Report(ctx, req) }, whole)
}

// ReportCSV implements [api.ControllerHandler].
func (g guarded) ReportCSV(ctx context.Context, req *api.VPNReportRequest) (*api.CSV, error) {
	r, err := g.Report(ctx, req)
	if err != nil {
		return nil, err
	}
	var text strings.Builder
	err = printed.CSV(&text, r)
	return &api.CSV{Text: text.String()}, err
}

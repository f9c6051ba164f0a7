package router

import (
	"context"
	"math"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/sampler"
	"github.com/vns-router/vns/vpn"
)

// counters has a connection of its own, so that it waits for no change.
func (d *daemon) counters(p *vpn.Plan) ([]qos.Counter, error) {
	if p == nil {
		return nil, nil
	}
	shaper, err := qos.Open()
	if err != nil {
		return nil, err
	}
	defer shaper.Close()
	shaper.Added = d.classes.Added
	return shaper.Counters(p)
}

// Stats reads each share's counters twice, and gives the rate in between.
func (d inspector) Stats(ctx context.Context, req *api.StatsRequest) (*api.StatsResponse, error) {
	response, p := new(api.StatsResponse), d.last().Plan
	if p == nil {
		return response, nil
	}
	before, err := d.counters(p)
	if err != nil {
		return nil, err
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Duration(req.IntervalMs) * time.Millisecond):
	}
	after, err := d.counters(p)
	if err != nil {
		return nil, err
	}

	for i, c := range after {
		if req.Vpn != "" && req.Vpn != c.VPN {
			continue
		}
		rate := func(first, last uint64) float64 { // a tree that was made anew starts from zero
			return math.Round(8 * float64(last-min(first, last)) / max(c.At.Sub(before[i].At), time.Millisecond).Seconds())
		}
		u := &api.Usage{
			Link: c.Link, From: p.Router, To: c.To, Kind: "ordinary",
			Guaranteed: float64(c.Bandwidth), Limit: float64(c.Limit), Rate: rate(before[i].Bytes, c.Bytes),
			Bytes: float64(c.Bytes), Packets: float64(c.Packets), Drops: float64(c.Drops), Queued: float64(c.Queued),
		}
		u.Borrowed, u.Classes = max(0, u.Rate-u.Guaranteed), classUsage(before[i], c, rate)
		if c.VPN != "" {
			u.Kind, u.Vpn, u.VirtualLink, u.Between, u.Backup = "vpn", c.VPN, uint32(c.Number), c.Between[:], c.Backup
			u.Path = uint32(c.Strand)
		} else if c.Control {
			u.Kind = "control"
		}
		response.Usage = append(response.Usage, u)
	}
	return response, nil
}

func classUsage(before, after qos.Counter, rate func(before, after uint64) float64) (all []*api.ClassUsage) {
	sent := map[string]uint64{vpn.DefaultClass: before.Bytes}
	for _, c := range before.Classes {
		sent[c.Path] = c.Bytes
	}
	for _, c := range after.Classes {
		u := &api.ClassUsage{
			Name: c.Path, Kind: sampler.Kind(c), Delegate: c.Delegate, Guaranteed: float64(c.Rate), Limit: float64(c.Limit), DelayMs: milliseconds(c.Delay),
			Rate: rate(sent[c.Path], c.Bytes), Bytes: float64(c.Bytes), Packets: float64(c.Packets), Drops: float64(c.Drops), Queued: float64(c.Queued),
		}
		u.Borrowed = max(0, u.Rate-u.Guaranteed)
		all = append(all, u)
	}
	return all
}

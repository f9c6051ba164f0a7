package router

import (
	"context"
	"math"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/qos"
)

// Stats reads each share's counters twice, and gives the rate in between.
func (d inspector) Stats(ctx context.Context, req *api.StatsRequest) (*api.StatsResponse, error) {
	response, p := new(api.StatsResponse), d.last().Plan
	if p == nil {
		return response, nil
	}
	shaper, err := qos.Open()
	if err != nil {
		return nil, err
	}
	defer shaper.Close()

	before, err := shaper.Counters(p)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Duration(req.IntervalMs) * time.Millisecond):
	}
	after, err := shaper.Counters(p)
	if err != nil {
		return nil, err
	}
	seconds := time.Since(start).Seconds()

	for i, c := range after {
		if req.Vpn != "" && req.Vpn != c.VPN {
			continue
		}
		sent := c.Bytes - min(before[i].Bytes, c.Bytes) // a queue that was made anew starts from zero
		u := &api.Usage{
			Link: c.Link, From: p.Router, To: c.To, Kind: "ordinary",
			Guaranteed: float64(c.Bandwidth), Limit: float64(c.Limit), Rate: math.Round(8 * float64(sent) / seconds),
			Bytes: float64(c.Bytes), Packets: float64(c.Packets), Drops: float64(c.Drops),
		}
		if c.VPN != "" {
			u.Kind, u.Vpn, u.VirtualLink, u.Between, u.Backup = "vpn", c.VPN, uint32(c.Number), c.Between[:], c.Backup
		} else if c.Control {
			u.Kind = "control"
		}
		response.Usage = append(response.Usage, u)
	}
	return response, nil
}

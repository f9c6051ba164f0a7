package runner

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/vpn"
)

const (
	calibrationTime     = 4 * time.Second
	calibrationInterval = 40 * time.Millisecond
	// mostTrim is more than a machine takes unless it is busy, and then it will soon take less.
	mostTrim = time.Millisecond
)

// calibrate times the machine over the longest of the paths, and shortens each cable
// by one link's share of that. An emulated CPU takes as long for a hop as light does
// for a hundred kilometres.
func (p *player) calibrate(ctx context.Context, paths []experiment.Path) error {
	var longest experiment.Path
	var delay time.Duration
	cables := 0
	for _, path := range paths {
		if d, n := lengthOf(p.network, path); n > cables {
			longest, delay, cables = path, d, n
		}
	}
	if cables == 0 {
		p.note("nothing was calibrated, since no flow starts on a path of one known delay")
		return nil
	}
	fmt.Fprintln(p.Progress, "Calibrating the cables")
	least, err := p.leastRoundTrip(ctx, longest)
	if err != nil {
		return err
	}
	trim := min(max(0, (least/2-delay)/time.Duration(cables)), mostTrim).Truncate(time.Microsecond)
	p.note("calibrated: a round trip over %d links took %s at best, where their delays make %s, so each cable was shortened by %s",
		cables, formatRTT(least), formatRTT(2*delay), formatRTT(trim))
	p.trimmed = true
	return lab.Trim(context.WithoutCancel(ctx), p.LabHome, trim)
}

func formatRTT(d time.Duration) string { return experiment.RTT.Format(experiment.Milliseconds(d)) }

// lengthOf returns a path's delay and its number of links, or zeros where that is in doubt.
func lengthOf(n *vpn.Network, p experiment.Path) (delay time.Duration, cables int) {
	v := experiment.VPNOf(n, p.VPN)
	for i := 1; i < len(p.Nodes) && p.Reached; i++ {
		between := slices.DeleteFunc(slices.Clone(v.Links), func(l vpn.VirtualLink) bool {
			return !slices.Contains(l.Between[:], p.Nodes[i-1]) || !slices.Contains(l.Between[:], p.Nodes[i])
		})
		if len(between) != 1 || between[0].Strands != nil || between[0].Impairment.Jitter > 0 {
			return 0, 0
		}
		delay += between[0].Impairment.Delay
		for _, s := range between[0].Segments {
			delay += n.Links[slices.IndexFunc(n.Links, func(l vpn.Link) bool { return l.Name == s.Link })].Delay
			cables++
		}
	}
	return delay, cables
}

func (r *run) leastRoundTrip(ctx context.Context, over experiment.Path) (least time.Duration, err error) {
	like := r.Flows[slices.IndexFunc(r.result.Series, func(s experiment.Series) bool { return s.VPN == over.VPN && s.Sites == over.Sites })]
	f := r.newFlow(experiment.Flow{
		Name: "calibration", VPN: like.VPN, Protocol: experiment.Ping, Sites: like.Sites, IPv6: like.IPv6,
		Until: calibrationTime, Interval: calibrationInterval, Size: 56,
	})
	if err := f.open(ctx); err != nil {
		return 0, err
	}
	r.zero = time.Now()
	f.run(ctx)
	for _, s := range f.samples() {
		if took := time.Duration(s.RTT * float64(time.Millisecond)); s.Received > 0 && (least == 0 || took < least) {
			least = took
		}
	}
	if least == 0 {
		return 0, fmt.Errorf(`no ping of the calibration came back in vpn %q; see "vns status", or remove "calibrate"`, over.VPN)
	}
	return least, nil
}

package tally

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// Report sums up the steps that start from since and before until. It lists the virtual links
// that v has, and then those that it had in that time.
func (s Sheet) Report(v *vpn.VPN, since, until int64) *api.VPNReport {
	within := make(Sheet)
	for k, l := range s {
		if k.Class == "" {
			within.Join(k, LogOf(l.Steps(since, until, Fine), 0))
		}
	}
	within = within.withEdgesJoined()
	sites := within[Key{VPN: VPN{v.Name, v.ID}}].Sum()
	r := &api.VPNReport{
		Vpn: v.Name, MeasuredSeconds: seconds(less(sites.Measured, sites.Drill)), DrillSeconds: seconds(sites.Drill),
		Availability: sites.shareWithout(sites.Down),
	}
	for i := range v.Links {
		for _, k := range Directions(v, &v.Links[i]) {
			r.VirtualLinks = append(r.VirtualLinks, reportOn(k, within[k], uint64(v.Links[i].Bandwidth)))
			delete(within, k)
		}
	}
	for _, k := range slices.SortedFunc(maps.Keys(within), func(a, b Key) int {
		return cmp.Or(cmp.Compare(a.Link, b.Link), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	}) {
		if k.Link != 0 {
			r.VirtualLinks = append(r.VirtualLinks, reportOn(k, within[k], 0))
		}
	}
	return r
}

// reportOn takes a log that is in order, and the guarantee to give if it has none.
func reportOn(k Key, l Log, guarantee uint64) *api.VirtualLinkReport {
	for _, t := range l.All {
		guarantee = cmp.Or(t.Guarantee, guarantee)
	}
	t := l.Sum()
	return &api.VirtualLinkReport{
		VirtualLink: uint32(k.Link), Between: []string{k.From, k.To}, Guaranteed: float64(guarantee),
		MeasuredSeconds: seconds(less(t.Measured, t.Drill)), DrillSeconds: seconds(t.Drill),
		Bytes: t.level(t.Bytes), MeanRate: t.Rate(), PeakRate: t.level(t.Peak), Drops: t.level(t.Drops),
		Availability: t.shareWithout(t.Down), GuaranteeKept: t.shareWithout(t.Down + t.Missed), RttMs: t.RTT(), Loss: t.Loss(),
	}
}

func seconds(ms uint64) float64 { return math.Round(float64(ms) / 1000) }

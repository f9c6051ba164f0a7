package tally

import (
	"cmp"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/vpn"
)

// Directions returns the keys of a virtual link, first the one in which the file names its nodes.
func Directions(v *vpn.VPN, l *vpn.VirtualLink) [2]Key {
	id, a, b := VPN{v.Name, v.ID}, l.Between[0], l.Between[1]
	return [2]Key{{VPN: id, Link: l.Number, From: a, To: b}, {VPN: id, Link: l.Number, From: b, To: a}}
}

// classes returns those that s has of one direction of l, in the order of the file, each
// before those in it, and last the default.
func (s Sheet) classes(v *vpn.VPN, l *vpn.VirtualLink, whole Key) (keys []Key) {
	for k := range s {
		if k.Class != "" && k.Link == whole.Link && k.From == whole.From && k.To == whole.To {
			keys = append(keys, k)
		}
	}
	ranks := map[string]int{vpn.DefaultClass: 1} // what the file doesn't have is 0
	tree, _ := class.Grow(v, l, nil)
	for t := range tree.All {
		ranks[t.Path] = len(ranks) - 1<<30
	}
	slices.SortFunc(keys, func(a, b Key) int {
		x, y := strings.Split(a.Class, "/"), strings.Split(b.Class, "/")
		for i := range min(len(x), len(y)) {
			if x[i] != y[i] {
				return cmp.Or(cmp.Compare(ranks[strings.Join(x[:i+1], "/")], ranks[strings.Join(y[:i+1], "/")]), cmp.Compare(x[i], y[i]))
			}
		}
		return cmp.Or(cmp.Compare(len(x), len(y)), cmp.Compare(a.Kind, b.Kind))
	})
	return keys
}

// Load gives one direction of l from its latest step. The state is newer than that.
func (s Sheet) Load(v *vpn.VPN, l *vpn.VirtualLink, whole Key, state string) *api.VirtualLinkLoad {
	latest := func(k Key) Tally {
		t := s[k].Sum()
		if state == api.Down || state == api.Drill {
			t.Bytes, t.Drops, t.Answered = 0, 0, 0
		}
		return t
	}
	t := latest(whole)
	load := &api.VirtualLinkLoad{
		VirtualLink: uint32(l.Number), Between: []string{whole.From, whole.To}, State: state, Guaranteed: float64(l.Bandwidth),
		Rate: max(t.Rate(), 0), Drops: max(t.DropRate(), 0), RttMs: t.RTT(), Loss: t.Loss(),
	}
	for _, k := range s.classes(v, l, whole) {
		if t := latest(k); t.Measured > 0 {
			load.Classes = append(load.Classes, &api.ClassLoad{Name: k.Class, Kind: k.Kind, Guaranteed: float64(t.Guarantee), Rate: t.Rate(), Drops: t.DropRate()})
		}
	}
	return load
}

// Series gives l's figures in whole steps.
func (s Sheet) Series(v *vpn.VPN, l *vpn.VirtualLink, since, until, step int64) *api.SeriesResponse {
	all := &api.SeriesResponse{Start: float64(since), StepSeconds: float64(step)}
	for _, whole := range Directions(v, l) {
		for _, k := range append([]Key{whole}, s.classes(v, l, whole)...) {
			steps := s[k].Steps(since, until, step)
			if len(steps) == 0 && k != whole {
				continue
			}
			one := &api.Series{Between: []string{k.From, k.To}, Class: k.Class, Kind: k.Kind}
			for at := since; at < until; at += step {
				t := steps[at]
				one.Guaranteed, one.Rate, one.Drops = append(one.Guaranteed, t.level(t.Guarantee)), append(one.Rate, t.Rate()), append(one.Drops, t.DropRate())
				if k == whole {
					one.RttMs, one.Loss = append(one.RttMs, t.RTT()), append(one.Loss, t.Loss())
				}
			}
			all.Series = append(all.Series, one)
		}
	}
	return all
}

package embed

import (
	"cmp"
	"slices"
)

// A load is what must be packed into some room.
type load struct {
	whole  []int64 // rates that can't be divided
	pieces int64   // the sum of those that can
}

func (l *load) add(d *Demand, times int) {
	for range times {
		if d.Split {
			l.pieces += d.Rate
		} else if d.Rate > 0 {
			l.whole = append(l.whole, d.Rate)
		}
	}
}

func (d *Demand) paths() int {
	if d.Protect {
		return 2
	}
	return 1
}

// leastPaths allows for a demand that stays within a router.
func (d *Demand) leastPaths() int {
	if d.Apart {
		return d.paths()
	}
	return 1
}

func sum(amounts []int64) (total int64) {
	for _, a := range amounts {
		total = min(total+a, Unlimited)
	}
	return total
}

func (l load) sum() int64 { return sum(l.whole) + l.pieces }

// exceeds reports whether l is sure not to fit in bins: by its sum, where the bins are
// cut down to what whole rates can fill, or by how many of its larger rates each can take.
func (l load) exceeds(bins []int64) bool {
	holds := func(size int64) (n int64) {
		for _, bin := range bins {
			n = min(n+bin/size, Unlimited/size)
		}
		return n
	}
	if l.sum() > sum(bins) {
		return true
	}
	slices.SortFunc(l.whole, func(a, b int64) int { return cmp.Compare(b, a) })
	var grain, total int64
	sizes := 0
	for i, rate := range l.whole {
		for a := rate; a != 0; {
			grain, a = a, grain%a
		}
		if total += rate; sizes < 4*mostSuspects && (i+1 == len(l.whole) || l.whole[i+1] != rate) {
			if sizes++; int64(i+1) > holds(rate) || total/grain > holds(grain) {
				return true
			}
		}
	}
	return false
}

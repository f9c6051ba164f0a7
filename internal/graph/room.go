package graph

import (
	"iter"
	"math"
	"math/cmplx"
)

// What it costs to cover a cell with a label.
const (
	onLine  = 1
	onShape = 100
)

// room knows what has been drawn where, on a coarse grid, so that labels can avoid it.
type room struct {
	taken  map[[2]int32]int
	bounds box
}

func cells(b box) iter.Seq[[2]int32] {
	cell := func(pixels float64) int32 { return int32(math.Floor(pixels / 5)) }
	return func(yield func([2]int32) bool) {
		for x := cell(real(b.min)); x <= cell(real(b.max)); x++ {
			for y := cell(imag(b.min)); y <= cell(imag(b.max)); y++ {
				if !yield([2]int32{x, y}) {
					return
				}
			}
		}
	}
}

func (r *room) take(b box, cost int) {
	r.bounds = r.bounds.with(b)
	for c := range cells(b) {
		r.taken[c] = max(r.taken[c], cost)
	}
}

func (r *room) takeCurve(c curve) {
	steps := min(math.Ceil(length(c.to-c.from)/5), 200)
	for i := range int(steps) {
		r.take(boxAround(c.at(float64(i)/steps), 4+4i), onLine)
	}
}

func (r *room) cost(b box) (sum int) {
	for c := range cells(b) {
		sum += r.taken[c]
	}
	return sum
}

// beside takes the freest box of a size that is a gap from p. Earlier gaps are
// better, and so is straight below, above or to a side, and away from the middle.
func (r *room) beside(p, size point, gaps ...float64) box {
	var best box
	least := math.MaxInt
	for i, gap := range gaps {
		for _, eighth := range []float64{2, 6, 0, 4, 1, 3, 7, 5} {
			way := cmplx.Rect(1, eighth*math.Pi/4)
			corner := complex(math.Round(real(way))*real(size), math.Round(imag(way))*imag(size)) / 2
			b := boxAround(p+scaled(way, gap)+corner, size)
			cost := r.cost(b) + 4*i*onLine
			if real((p-r.bounds.centre())/way) < length(p-r.bounds.centre())/2 {
				cost += onLine
			}
			if cost < least {
				best, least = b, cost
			}
		}
		if least <= 4*(i+1)*onLine {
			break
		}
	}
	r.take(best, onShape)
	return best
}

// along takes a box of a size on one of the curves, if there is one that hides only lines.
func (r *room) along(size point, curves ...curve) (b box, ok bool) {
	for _, t := range []float64{0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8} {
		for _, c := range curves {
			if b = boxAround(c.at(t), size); !r.hasShape(b) {
				r.take(b, onShape)
				return b, true
			}
		}
	}
	return b, false
}

func (r *room) hasShape(b box) bool {
	for c := range cells(b) {
		if r.taken[c] == onShape {
			return true
		}
	}
	return false
}

package graph

import (
	"fmt"
	"math"
	"math/cmplx"
)

// A point is x + iy in pixels, with y downward. Multiplying by i turns it a quarter.
type point = complex128

func scaled(p point, by float64) point { return p * complex(by, 0) }

func coordinates(p point) string { return fmt.Sprintf("%.1f %.1f", real(p), imag(p)) }

// A box has its least and its greatest corner.
type box struct{ min, max point }

func boxAround(centre, size point) box { return box{centre - size/2, centre + size/2} }

func boxOf(points []point) box {
	b := box{points[0], points[0]}
	for _, p := range points {
		b = b.with(box{p, p})
	}
	return b
}

func (b box) size() point   { return b.max - b.min }
func (b box) centre() point { return (b.min + b.max) / 2 }

func (b box) with(c box) box {
	return box{
		complex(min(real(b.min), real(c.min)), min(imag(b.min), imag(c.min))),
		complex(max(real(b.max), real(c.max)), max(imag(b.max), imag(c.max))),
	}
}

// length is cmplx.Abs without its care for overflow, which takes most of a layout's time.
func length(p point) float64 { return math.Sqrt(real(p)*real(p) + imag(p)*imag(p)) }

// compass returns the kth of any number of directions that are spread evenly, by the golden angle.
func compass(k int) point { return cmplx.Rect(1, float64(k)*math.Pi*(3-math.Sqrt(5))) }

// A curve is a parabola between two points, whose middle lies to the right of the straight line by bend.
type curve struct {
	from, to point
	bend     float64
}

func (c curve) right() point { return scaled((c.to-c.from)*1i, 1/max(length(c.to-c.from), 1)) }

// at returns the point that is t of the way along.
func (c curve) at(t float64) point {
	return c.from + scaled(c.to-c.from, t) + scaled(c.right(), 4*t*(1-t)*c.bend)
}

func (c curve) shifted(by float64) curve {
	return curve{c.from + scaled(c.right(), by), c.to + scaled(c.right(), by), c.bend}
}

func (c curve) reversed() curve { return curve{c.to, c.from, -c.bend} }

// String is the curve as a path's data, but for the M or L that leads to its start.
func (c curve) String() string {
	control := (c.from+c.to)/2 + scaled(c.right(), 2*c.bend)
	return coordinates(c.from) + "Q" + coordinates(control) + " " + coordinates(c.to)
}

// side returns how far p lies to the right of the straight line, and whether it is beside that at all.
func (c curve) side(p point) (by float64, beside bool) {
	relative := (p - c.from) / (c.to - c.from)
	return imag(relative) * length(c.to-c.from), real(relative) > 0 && real(relative) < 1
}

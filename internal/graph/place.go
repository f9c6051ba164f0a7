package graph

import (
	"math"
	"math/cmplx"
	"slices"
)

const leastApart = 52 // pixels between routers

// place returns where each router is drawn.
func place(s shape) []point {
	// A small network has room for long links, and so for all its labels.
	hop := max(130, 240-20*math.Log2(float64(len(s.locations))))
	at, pinned := project(s.locations, hop)
	arrange(at, pinned, s.links, hop)
	if !slices.Contains(pinned, true) {
		level(at, s.leftmost)
	}
	separate(at)
	return at
}

// project pins the routers that have a location, with north up, and most of them
// a hop from the nearest. It pins none unless two locations differ.
func project(locations [][]float64, hop float64) (at []point, pinned []bool) {
	at, pinned = make([]point, len(locations)), make([]bool, len(locations))
	var latitudes, longitudes []float64
	for _, location := range locations {
		if location != nil {
			latitudes, longitudes = append(latitudes, location[0]), append(longitudes, location[1])
		}
	}
	if latitudes == nil {
		return at, pinned
	}
	west := westernmost(longitudes)
	narrowing := max(0.2, math.Cos((slices.Min(latitudes)+slices.Max(latitudes))/2*math.Pi/180))
	var places []point
	for i, location := range locations {
		if location != nil {
			at[i] = complex(math.Mod(location[1]-west+360, 360)*narrowing, -location[0])
			places = append(places, at[i])
		}
	}
	usual := usualDistance(places)
	if usual == 0 {
		return at, pinned
	}
	// One router far from a crowd must not make the drawing all but empty.
	bounds := boxOf(places)
	zoom := min(hop/usual, 2*hop*math.Sqrt(float64(len(locations)))/length(bounds.size()))
	for i, location := range locations {
		at[i], pinned[i] = scaled(at[i]-bounds.centre(), zoom), location != nil
	}
	return at, pinned
}

// westernmost returns the longitude after the widest gap. The globe is cut there, so
// that a network across the date line stays in one piece.
func westernmost(longitudes []float64) float64 {
	sorted := slices.Sorted(slices.Values(longitudes))
	west, widest := sorted[0], sorted[0]+360-sorted[len(sorted)-1]
	for i, next := range sorted[1:] {
		if gap := next - sorted[i]; gap > widest {
			west, widest = next, gap
		}
	}
	return west
}

// usualDistance is the median from a place to the nearest other, or 0 if all are the same.
func usualDistance(places []point) float64 {
	const same = 1e-7 // degrees, or a centimetre
	var nearest []float64
	for _, p := range places {
		least := math.Inf(1)
		for _, q := range places {
			if d := length(p - q); d > same {
				least = min(least, d)
			}
		}
		if !math.IsInf(least, 1) {
			nearest = append(nearest, least)
		}
	}
	if slices.Sort(nearest); nearest == nil {
		return 0
	}
	return nearest[len(nearest)/2]
}

// level turns a drawing so that it is wider than high, with one point in its left half.
func level(at []point, left int) {
	var sum, squares point
	for _, p := range at {
		sum += p
	}
	mean := scaled(sum, 1/float64(len(at)))
	for _, p := range at {
		squares += (p - mean) * (p - mean) // its angle is twice that of the main axis
	}
	turn := cmplx.Rect(1, -cmplx.Phase(squares)/2)
	if length(squares) < float64(len(at))*leastApart*leastApart/2 { // it is round, and has no such axis
		turn = cmplx.Rect(1, -cmplx.Phase(at[left]-mean))
	}
	if real((at[left]-mean)*turn) > 0 {
		turn = -turn
	}
	for i, p := range at {
		at[i] = (p - mean) * turn
	}
}

// separate moves routers off each other, such as those in one city.
func separate(at []point) {
	for i := range at {
		at[i] += scaled(compass(i), 0.01) // so that equal points have a way to go
	}
	for range rounds(len(at), 200) {
		crowded := false
		for i := range at {
			for j := range i {
				if d := length(at[i] - at[j]); d < leastApart-1 {
					push := scaled(cmplx.Rect(1, cmplx.Phase(at[i]-at[j])), (leastApart-d)/2)
					at[i], at[j], crowded = at[i]+push, at[j]-push, true
				}
			}
		}
		if !crowded {
			return
		}
	}
}

// rounds is how often all pairs of n routers may be visited, for the largest network to take seconds.
func rounds(n, wanted int) int { return min(wanted, 200_000_000/(n*n)) }

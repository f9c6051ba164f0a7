package graph

import (
	"math"
	"math/rand/v2"
	"slices"
)

// arrange moves the points that are not pinned, so that each two are about as many hops
// apart as they are by links. It is the method of Zheng, Pawar and Goodman, "Graph
// Drawing by Stochastic Gradient Descent" (2018), with a fixed seed.
func arrange(at []point, pinned []bool, links [][2]int, hop float64) {
	if !slices.Contains(pinned, false) {
		return
	}
	hops, longest := hopsBetween(joined(pinned, links))
	onMap, chance := slices.Contains(pinned, true), rand.New(rand.NewPCG(1, 1))
	for i := range at {
		if !pinned[i] {
			at[i] = complex(hop*chance.Float64(), hop*chance.Float64())
		}
	}
	last := rounds(len(at), 60)
	for round := range last + 1 {
		// At first even the farthest pairs get their way, and in the end neighbours barely do.
		const least = 0.02
		rate := longest * longest * math.Pow(least/(longest*longest), float64(round)/float64(last))
		order := chance.Perm(len(at))
		for _, i := range chance.Perm(len(at)) {
			if pinned[i] {
				continue
			}
			for _, j := range order {
				apart, h := at[i]-at[j], float64(hops[i][j])
				d := length(apart)
				// A map's links are of any length, so there only a neighbour pulls.
				if d == 0 || onMap && h > 1 && (d > hop*h || h > 3 && pinned[j]) {
					continue
				}
				move := scaled(apart, min(1, rate/(h*h))*(hop*h-d)/d/2)
				if at[i] += move; !pinned[j] {
					at[j] -= move
				}
			}
		}
	}
}

// joined returns each router's neighbours, with made-up links that join all parts of the
// network in a tree, so that they lie side by side.
func joined(pinned []bool, links [][2]int) [][]int {
	neighbours := make([][]int, len(pinned))
	link := func(a, b int) { neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a) }
	for _, l := range links {
		link(l[0], l[1])
	}
	var handles []int // of each part: a router that the link can't pull away, or else one on its rim
	reached := make([]uint16, len(pinned))
	for first := range pinned {
		if reached[first] == 0 {
			part := search(neighbours, first, reached)
			slices.Reverse(part)
			handles = append(handles, part[max(0, slices.IndexFunc(part, func(r int) bool { return pinned[r] }))])
		}
	}
	for k := 1; k < len(handles); k++ {
		link(handles[k], handles[(k-1)/3])
	}
	return neighbours
}

func hopsBetween(neighbours [][]int) (hops [][]uint16, longest float64) {
	for from := range neighbours {
		row := make([]uint16, len(neighbours))
		search(neighbours, from, row)
		for i := range row {
			row[i]--
		}
		hops, longest = append(hops, row), max(longest, 1, float64(slices.Max(row)))
	}
	return hops, longest
}

// search returns the routers that can be reached, nearest first, and gives each a depth from 1.
func search(neighbours [][]int, from int, depth []uint16) []int {
	found := []int{from}
	depth[from] = 1
	for i := 0; i < len(found); i++ {
		for _, next := range neighbours[found[i]] {
			if depth[next] == 0 {
				depth[next], found = depth[found[i]]+1, append(found, next)
			}
		}
	}
	return found
}

package hose

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A puzzle is small enough to try every design for, with none of the designer's code.
type puzzle struct {
	Request
	routers int
	links   []Link
	vacant  []bool
}

// seeded returns a connected network, whose links have room for up to so much.
func seeded(seed uint64, survival Survival, room int64) puzzle {
	random := rand.New(rand.NewPCG(seed, uint64(survival)))
	p := puzzle{routers: 5 + random.IntN(2), Request: Request{Least: 1, Most: 1 << 20, MaxHops: 60, Survival: survival}}
	for i := 1; i < p.routers+1+random.IntN(5); i++ {
		ends := [2]int(random.Perm(p.routers))
		if i < p.routers {
			ends = [2]int{i, random.IntN(i)}
		}
		p.links = append(p.links, Link{ends, time.Duration(random.IntN(9)) * time.Millisecond})
		p.Room = append(p.Room, room/4+random.Int64N(room*3/4))
	}
	for _, router := range random.Perm(p.routers)[:2+random.IntN(3)] {
		rate := 1 + random.Int64N(9)
		p.Hoses = append(p.Hoses, Hose{router, rate, rate})
	}
	for range p.routers {
		p.vacant = append(p.vacant, random.IntN(2) == 0)
	}
	p.Vacant = func(router int) bool { return p.vacant[router] }
	return p
}

// need returns the most that can cross one virtual link of a tree, or -1 if d is not connected.
func (p puzzle) need(d Design, cut int) int64 {
	part := make([]int, p.routers)
	part[d[cut].Ends[0]], part[d[cut].Ends[1]] = 1, 2
	for range d {
		for i, l := range d {
			if a, b := l.Ends[0], l.Ends[1]; i != cut {
				part[a], part[b] = max(part[a], part[b]), max(part[a], part[b])
			}
		}
	}
	var sums [3]int64
	for _, h := range p.Hoses {
		sums[part[h.Router]] += h.Rate
	}
	if sums[0] > 0 || part[d[cut].Ends[0]] == part[d[cut].Ends[1]] {
		return -1
	}
	return min(sums[1], sums[2])
}

// sized returns d with the rates that it needs as a tree, or as a ring without any one virtual link.
func (p puzzle) sized(d Design, ring bool) Design {
	d = slices.Clone(d)
	for i := range d {
		d[i].Rate = p.need(d, i)
		for down := range d {
			if line := slices.Clone(d); ring && down != i {
				line[down].Ends[1] = line[down].Ends[0]
				d[i].Rate = max(d[i].Rate, p.need(line, i))
			}
		}
		if d[i].Rate <= 0 {
			return nil
		}
	}
	return d
}

// walks returns every path without a loop, as a set of links.
func (p puzzle) walks(from, to int, seen uint) (all []uint) {
	if from == to {
		return []uint{0}
	}
	for i, l := range p.links {
		if side := slices.Index(l.Ends[:], from); side >= 0 && seen>>l.Ends[1-side]&1 == 0 {
			for _, rest := range p.walks(l.Ends[1-side], to, seen|1<<from) {
				all = append(all, rest|1<<i)
			}
		}
	}
	return all
}

// choices returns the sets of links that a virtual link can take, by its ends.
func (p puzzle) choices(paired bool) map[[2]int][]uint {
	all := make(map[[2]int][]uint)
	for a := range p.routers {
		for b := range a {
			walks := p.walks(a, b, 0)
			for i, w := range walks {
				if !paired {
					all[[2]int{a, b}] = append(all[[2]int{a, b}], w)
				}
				for _, other := range walks[:i] {
					if paired && w&other == 0 {
						all[[2]int{a, b}] = append(all[[2]int{a, b}], w|other)
					}
				}
			}
		}
	}
	return all
}

// lay lowers best to the cost of the cheapest way to give d paths.
func (p puzzle) lay(d Design, ring bool, choices map[[2]int][]uint, room []int64, cost int64, best *int64) {
	if len(d) == 0 {
		*best = cost
		return
	}
	for _, set := range choices[d[0].Ends] {
		left, sum := slices.Clone(room), cost
		for link := range left {
			if set>>link&1 == 1 {
				if left[link], sum = left[link]-d[0].Rate, sum+d[0].Rate; ring {
					left[link] = min(left[link], 0)
				}
			}
		}
		if sum < *best && slices.Min(left) >= 0 {
			p.lay(d[1:], ring, choices, left, sum, best)
		}
	}
}

// optimum tries every tree on routers that may have nodes, and every ring through the hoses.
func (p puzzle) optimum() int64 {
	best := int64(unreachable)
	hosts := slices.Clone(p.vacant)
	for _, h := range p.Hoses {
		hosts[h.Router] = true
	}
	single, tree := p.choices(false), p.choices(p.Survival != None)
	var grow func(d Design, nodes uint, next int)
	grow = func(d Design, nodes uint, next int) {
		count := 0
		for r := range p.routers {
			count += int(nodes >> r & 1)
		}
		if ring := len(d) == count; len(d) > 0 && (len(d) == count-1 || ring && count == len(p.Hoses) && p.Survival == Rerouted) {
			if sized := p.sized(d, ring); sized != nil && !ring {
				p.lay(sized, ring, tree, p.Room, 0, &best)
			} else if sized != nil && !slices.ContainsFunc(d, func(l VirtualLink) bool { return p.need(d, slices.IndexFunc(d, l.joinsSame)) > 0 }) {
				p.lay(sized, ring, single, p.Room, 0, &best)
			}
		}
		for ; next < p.routers*p.routers && len(d) < min(p.routers-1, 2*len(p.Hoses)-3); next++ {
			if a, b := next/p.routers, next%p.routers; a > b && hosts[a] && hosts[b] {
				grow(append(d, VirtualLink{Ends: [2]int{a, b}}), nodes|1<<a|1<<b, next+1)
			}
		}
	}
	grow(nil, 0, 0)
	return best
}

func (l VirtualLink) joinsSame(other VirtualLink) bool { return l.Ends == other.Ends }

// check makes sure that d answers p, and returns its cost.
func (p puzzle) check(t *testing.T, d Design) (cost int64) {
	t.Helper()
	ring := p.Survival == Rerouted && d[0].Backup == nil
	room, sized := slices.Clone(p.Room), p.sized(d, ring)
	users := make(map[int]int) // by link: of a ring, or of one virtual link
	for i, l := range d {
		if sized == nil || l.Rate != sized[i].Rate || (l.Backup != nil) != (p.Survival != None && !ring) {
			t.Fatalf("%+v: %v should be %v", p, d, sized)
		}
		for _, end := range l.Ends {
			if !p.vacant[end] && !slices.ContainsFunc(p.Hoses, func(h Hose) bool { return h.Router == end }) {
				t.Fatalf("%+v: %v has a node on %d", p, d, end)
			}
		}
		if !ring {
			clear(users)
		}
		for _, path := range [][]int{l.Path, l.Backup} {
			at := l.Ends[0]
			for _, link := range path {
				room[link], cost, users[link] = room[link]-l.Rate, cost+l.Rate, users[link]+1
				side := slices.Index(p.links[link].Ends[:], at)
				if side < 0 || room[link] < 0 || users[link] > 1 {
					t.Fatalf("%+v: %v can't take link %d", p, d, link)
				}
				at = p.links[link].Ends[1-side]
			}
			if path != nil && at != l.Ends[1] {
				t.Fatalf("%+v: %v goes astray", p, l)
			}
		}
	}
	return cost
}

func TestAgainstEveryDesign(t *testing.T) {
	const ample, seeds = 1000, 200
	for _, test := range []struct {
		name      string
		survival  Survival
		room      int64
		fit, cost float64 // the least share of those that can fit, and the most that they cost on average
	}{
		{"trees", None, ample, 1, 1},
		{"tight trees", None, 14, .99, 1.005},
		{"doubled trees", Doubled, ample, 1, 1},
		{"tight doubled trees", Doubled, 24, .99, 1.005},
		{"rings", Rerouted, ample, 1, 1.005},
		{"tight rings", Rerouted, 24, .99, 1.005},
	} {
		t.Run(test.name, func(t *testing.T) {
			var possible, found, ratios float64
			for seed := range uint64(seeds) {
				p := seeded(seed, test.survival, test.room)
				n, best := New(p.routers, p.links), p.optimum()
				d, ok := n.Design(p.Request)
				if best != unreachable {
					possible++
				}
				if !ok {
					if cut := n.Bottleneck(p.Request); best != unreachable && !cut.Carries(p.Room, p.Survival) {
						t.Fatalf("%+v fits, but %+v is taken for proof that it can't", p, cut)
					}
					continue
				}
				cost := p.check(t, d)
				if cost < best {
					t.Fatalf("%+v: the search of all designs missed %v", p, d)
				}
				found, ratios = found+1, ratios+float64(cost)/float64(best)

				p.Running = d
				if again, _ := n.Design(p.Request); p.check(t, again) != cost {
					t.Fatalf("%+v became %v", p, again)
				}
			}
			t.Logf("fits %v of %v, at %.4f times the least cost", found, possible, ratios/found)
			if possible < seeds/4 || found < test.fit*possible || ratios > test.cost*found {
				t.Fail()
			}
		})
	}
}

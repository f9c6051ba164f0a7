// Package pool hands out small numbers so that they stay put from one
// compilation to the next.
package pool

type state uint8

const (
	fresh state = iota
	retired
	taken
)

// A Pool holds the numbers from 1 to Max. All calls of Retire and Claim must
// come before the first of Take.
type Pool struct {
	Max    int
	states []state    // grows on demand: most pools are nearly unused
	passed [taken]int // no number up to passed[s] is in state s
}

func (p *Pool) state(n int) state {
	if n < len(p.states) {
		return p.states[n]
	}
	return fresh
}

func (p *Pool) set(n int, s state) {
	if n >= len(p.states) {
		p.states = append(p.states, make([]state, n+1-len(p.states))...)
	}
	p.states[n] = s
}

// Free reports whether n is in the pool, and not taken.
func (p *Pool) Free(n int) bool {
	return n >= 1 && n <= p.Max && p.state(n) != taken
}

// Retire makes n a last resort for Take, because it meant something else a
// moment ago, and routers don't all change at the same instant.
func (p *Pool) Retire(n int) {
	if p.Free(n) {
		p.set(n, retired)
	}
}

// Claim takes n if it is free, and returns it. Otherwise it returns 0.
func (p *Pool) Claim(n int) int {
	if !p.Free(n) {
		return 0
	}
	p.set(n, taken)
	return n
}

// Take takes the lowest free number, or returns 0 if there is none.
func (p *Pool) Take() int {
	for s := range taken {
		for p.passed[s] < p.Max {
			if p.passed[s]++; p.state(p.passed[s]) == s {
				return p.Claim(p.passed[s])
			}
		}
	}
	return 0
}

// ClaimBoth is like Claim, for a number that must be free in two pools.
func ClaimBoth(p, q *Pool, n int) int {
	if !p.Free(n) || !q.Free(n) {
		return 0
	}
	return q.Claim(p.Claim(n))
}

// TakeBoth is like Take, for a number that must be free in two pools.
func TakeBoth(p, q *Pool) int {
	for s := range taken {
		for n := 1; n <= min(p.Max, q.Max); n++ {
			if max(p.state(n), q.state(n)) == s {
				return ClaimBoth(p, q, n)
			}
		}
	}
	return 0
}

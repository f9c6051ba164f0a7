package pool

import (
	"slices"
	"testing"
)

func TestRetiredNumbersGoLast(t *testing.T) {
	p := Pool{Max: 5}
	p.Retire(1)
	p.Retire(3)
	got := []int{p.Claim(3), p.Claim(3), p.Claim(0), p.Claim(6), p.Take(), p.Take(), p.Take(), p.Take(), p.Take()}
	if want := []int{3, 0, 0, 0, 2, 4, 5, 1, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestNumbersCommonToTwoPools(t *testing.T) {
	p, q := &Pool{Max: 4}, &Pool{Max: 4}
	p.Retire(1)
	q.Claim(2)
	got := []int{ClaimBoth(p, q, 2), ClaimBoth(p, q, 4), TakeBoth(p, q), TakeBoth(p, q), TakeBoth(p, q), p.Take()}
	if want := []int{0, 4, 3, 1, 0, 2}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

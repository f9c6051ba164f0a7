package class

import (
	"math/bits"

	"github.com/vns-router/vns/vpn"
)

// Scale makes t, the tree of a split virtual link, that of one of its paths. Each class
// is spread over the paths as the whole is, so it needs the same part of its rates there.
func (t *Tree) Scale(path *vpn.VirtualLink) {
	whole := uint64(t.Rate)
	part := func(r vpn.Rate) vpn.Rate {
		const least = 8 // the kernel counts bytes, and takes 0 for none
		hi, lo := bits.Mul64(uint64(r), uint64(path.Bandwidth))
		scaled, _ := bits.Div64(hi, lo, whole)
		return max(vpn.Rate(scaled), min(r, least))
	}
	for c := range t.All {
		c.Rate, c.Limit, c.Needs = part(c.Rate), part(c.Limit), part(c.Needs)
	}
	t.Limit = path.Limit
}

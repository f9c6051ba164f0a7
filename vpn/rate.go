package vpn

import (
	"fmt"
	"strings"
)

// A Rate is bits a second on the wire, tunnel headers included.
type Rate uint64

// String writes the rate exactly, as a network file would: 43.45Mbit.
func (r Rate) String() string {
	scale, digits, unit := Rate(1), 0, "bit"
	for _, larger := range []string{"kbit", "Mbit", "Gbit"} {
		if r >= scale*1000 {
			scale, digits, unit = scale*1000, digits+3, larger
		}
	}
	number := fmt.Sprintf("%d.%0*d", r/scale, digits, r%scale)
	return strings.TrimSuffix(strings.TrimRight(number, "0"), ".") + unit
}

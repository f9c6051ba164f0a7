package vpn

import "math/bits"

// parts divides a split virtual link, and its limit as its bandwidth is divided.
func (l VirtualLink) parts() []VirtualLink {
	whole := l
	l.Strands = nil
	parts := []VirtualLink{l}
	for _, s := range whole.Strands {
		l.Bandwidth, l.Path, l.Segments = s.Bandwidth, s.Path, s.Segments
		if whole.Limit != 0 {
			hi, lo := bits.Mul64(uint64(whole.Limit), uint64(s.Bandwidth))
			limit, _ := bits.Div64(hi, lo, uint64(whole.Bandwidth))
			l.Limit = Rate(limit)
		}
		parts[0].Bandwidth -= l.Bandwidth
		parts[0].Limit -= l.Limit
		parts = append(parts, l)
	}
	return parts
}

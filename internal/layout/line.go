package layout

import "github.com/vns-router/vns/vpn"

// A Line is the veth pair that impairs what an end receives. It comes after the path's
// shaping, so that a flood in one class can't fill it at the cost of another.
//
//	segment → Gate → Queue → netem → Gate → end
//
// The first pass splits batches, which netem would lose as one packet.
type Line struct{ Gate, Queue string }

// Line returns e's, if its virtual link is impaired.
func (e End) Line() (_ Line, ok bool) {
	if e.Impairment == (vpn.Impairment{}) {
		return Line{}, false
	}
	numbers := e.Device[len("vl"):]
	return Line{"vg" + numbers, "vq" + numbers}, true
}

package simulate

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// An end is a node's end of a virtual link.
type end struct {
	layout.End
	node    *node
	carrier bool
	sockets map[uint16]*socket // by port

	paths   []vpn.VirtualLink // that it sends on: one, unless it is split
	pointer float64           // goes round those, from 0 to 1

	chance   *rand.Rand
	released time.Duration // when the last packet that has arrived comes out of the added delay
}

func newEnd(v *overlay, device string) *end {
	return &end{carrier: true, sockets: make(map[uint16]*socket), chance: rand.New(rand.NewPCG(seed(v.Name, device), 0))}
}

// use has the end send on these paths from now on.
func (e *end) use(paths ...vpn.VirtualLink) {
	same := func(a, b vpn.VirtualLink) bool { return slices.Equal(a.Segments, b.Segments) }
	if !slices.EqualFunc(paths, e.paths, same) {
		e.node.changed(e.paths != nil)
	}
	e.paths = paths
}

// part returns how much of the end's traffic takes one of its paths.
func (e *end) part(path vpn.VirtualLink) float64 {
	var all vpn.Rate
	for _, p := range e.paths {
		all += p.Bandwidth
	}
	return float64(path.Bandwidth) / float64(all)
}

// nextPath spreads packets as the kernel is made to, in steps of the golden ratio.
func (e *end) nextPath() vpn.VirtualLink {
	e.pointer = math.Mod(e.pointer+math.Phi, 1)
	sum := 0.0
	for _, p := range e.paths {
		if sum += e.part(p); e.pointer < sum {
			return p
		}
	}
	return e.paths[0]
}

// A crossing is a link, and the router that sends on it.
type crossing struct{ link, from string }

// crossings lists a path as packets from this end take it.
func (e *end) crossings(path vpn.VirtualLink) []crossing {
	all := make([]crossing, len(path.Segments))
	for i, s := range path.Segments {
		if e.Peer == e.Between[1] {
			all[i] = crossing{s.Link, path.Path[i]}
		} else {
			all[len(all)-1-i] = crossing{s.Link, path.Path[i+1]}
		}
	}
	return all
}

// send takes a packet to the far end, cable by cable, if it gets there.
func (e *end) send(arrive func(far *end)) {
	if !e.carrier {
		return
	}
	n, left := e.node.router.network, e.crossings(e.nextPath())
	var onward func()
	onward = func() {
		if len(left) == 0 {
			if far := e.far(); far != nil {
				far.receive(arrive)
			}
		} else if c := n.cables[left[0].link]; c != nil {
			left = left[1:]
			n.cross(c, onward)
		}
	}
	onward()
}

// receive adds the virtual link's own loss and delay. Packets keep their order.
func (e *end) receive(arrive func(*end)) {
	n, harm := e.node.router.network, e.Impairment
	if e.chance.Float64() < float64(harm.Loss) {
		return
	}
	jitter := time.Duration(e.chance.Int64N(2*int64(harm.Jitter)+1)) - harm.Jitter
	e.released = max(e.released, n.now+harm.Delay+jitter)
	n.after(e.released-n.now, func() { arrive(e) })
}

// far is nil if an apply has removed it.
func (e *end) far() *end {
	if peer := e.node.vpn.nodes[e.Peer]; peer != nil {
		for _, far := range peer.ends {
			if far.Number == e.Number {
				return far
			}
		}
	}
	return nil
}

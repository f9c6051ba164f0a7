package graph

import (
	"math"
	"reflect"
	"sync"

	"github.com/vns-router/vns/internal/api"
)

// A shape is all that decides where points are drawn.
type shape struct {
	locations [][]float64
	links     [][2]int
	leftmost  int
}

func shapeOfRouters(t *api.Topology) (s shape) {
	index := make(map[string]int)
	for i, r := range t.Routers {
		index[r.Name], s.locations = i, append(s.locations, r.Location)
	}
	for _, l := range t.Links {
		s.links = append(s.links, [2]int{index[l.Between[0]], index[l.Between[1]]})
	}
	s.leftmost = index[t.Controller]
	return s
}

func shapeOfNodes(v *api.VPNTopology) shape {
	s, index := shape{locations: make([][]float64, len(v.Nodes))}, make(map[string]int)
	for i, n := range v.Nodes {
		index[n.Name] = i
	}
	for _, l := range v.Links {
		s.links = append(s.links, [2]int{index[l.Between[0]], index[l.Between[1]]})
	}
	return s
}

// A Placer fills in positions for others to draw at. It keeps its last answer, since a
// large network takes a while to place, and seldom changes shape.
type Placer struct {
	mu   sync.Mutex
	last shape
	at   []point
}

// PlaceRouters puts them where [SVG] does.
func (p *Placer) PlaceRouters(t *api.Topology) *api.Topology {
	for i, position := range p.positions(shapeOfRouters(t)) {
		t.Routers[i].Position = position
	}
	return t
}

// PlaceNodes goes by the virtual links alone, and so tells nothing of the routers beneath.
func (p *Placer) PlaceNodes(v *api.VPNTopology) *api.VPNTopology {
	for i, position := range p.positions(shapeOfNodes(v)) {
		v.Nodes[i].Position = position
	}
	return v
}

func (p *Placer) positions(s shape) (all [][]float64) {
	if len(s.locations) == 0 {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !reflect.DeepEqual(s, p.last) {
		p.last, p.at = s, place(s)
	}
	for _, at := range p.at {
		all = append(all, []float64{math.Round(real(at)), math.Round(imag(at))})
	}
	return all
}

package embed

// bottleneck names the resource that is furthest over.
func (s *state) bottleneck() *Refusal {
	worst := 0
	for i, r := range s.resources {
		if w := s.resources[worst]; min(r.free, 0)*r.scale < min(w.free, 0)*w.scale {
			worst = i
		}
	}
	r, router := new(Refusal), (worst-len(s.Links))%len(s.Routers)
	switch {
	case worst >= s.fault(0):
		return &Refusal{Lack: Path, Demands: []int{worst - s.fault(0)}}
	case worst >= s.cpu(0):
		r.Lack, r.Routers, r.Have = CPU, []int{router}, s.Routers[router].CPU
	case worst >= s.seats(0):
		r.Lack, r.Routers, r.Have = Seats, []int{router}, s.Routers[router].Nodes
	case worst >= s.inside(0):
		r.Routers, r.Have = []int{router}, s.Routers[router].Internal.Free
	default:
		r.Links, r.Have = []int{worst}, s.Links[worst].Free
	}
	r.Need = r.Have - s.resources[worst].free
	for d := range s.Demands {
		if s.suffers(d, func(i int) bool { return i == worst }) {
			r.Demands = append(r.Demands, d)
		}
	}
	for n, node := range s.Nodes {
		if node.Router == Anywhere && s.at[n] == router && (r.Lack != CPU || node.CPU > 0) {
			r.Node = n
		}
	}
	return r
}

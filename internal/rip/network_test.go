package rip

import (
	"net/netip"
	"slices"
	"time"

	"pgregory.net/rapid"
)

// A network is a set of Speakers on virtual time. Node i owns subnet(i), and
// a wire's index is its link ID at both ends.
type network struct {
	t        rapid.TB
	now      time.Time
	latency  time.Duration
	nodes    []node
	wires    []wire
	flights  []flight // in order of arrival
	requests int
}

type node struct {
	*Speaker // nil until started
	next     time.Time
	routes   []Route // as of the last Poll that reported a change
}

type wire struct {
	ends [2]int
	cost int
	down bool    // and both ends know
	deaf [2]bool // that end gets nothing, and neither knows
}

func (w wire) far(i int) int { return w.ends[0] + w.ends[1] - i }

type flight struct {
	Packet
	from int
	at   time.Time
}

func newNetwork(t rapid.TB, size int, wires []wire) *network {
	return &network{t: t, now: epoch, latency: 10 * time.Millisecond, nodes: make([]node, size), wires: wires}
}

func (n *network) start(i int, seed uint64) {
	n.nodes[i] = node{Speaker: New(seed, 100)}
	n.configure(i)
}

func (n *network) configure(i int) {
	var links []Link
	for id, w := range n.wires {
		if !w.down && slices.Contains(w.ends[:], i) {
			links = append(links, Link{uint16(id), peer(uint16(w.far(i))).Addr(), w.cost})
		}
	}
	n.nodes[i].Configure(n.now, links, []netip.Prefix{subnet(i)})
	n.poll(i)
}

func (n *network) setWire(id, cost int, down bool) {
	w := &n.wires[id]
	w.cost, w.down = cost, down
	n.configure(w.ends[0])
	n.configure(w.ends[1])
}

func (n *network) poll(i int) {
	node := &n.nodes[i]
	out, changed, next := node.Poll(n.now)
	if node.next = next; !next.After(n.now) {
		n.t.Fatalf("at %v, node %d asks to be polled at %v", n.now, i, next)
	}
	if changed {
		node.routes = node.Routes()
	}
	for _, p := range out {
		n.flights = append(n.flights, flight{p, i, n.now.Add(n.latency)})
		if p.Data[0] == commandRequest {
			n.requests++
		}
	}
}

func (n *network) deliver(f flight) {
	w := n.wires[f.Link]
	to := w.far(f.from)
	if w.down || w.deaf[slices.Index(w.ends[:], to)] || n.nodes[to].Speaker == nil {
		return
	}
	if err := n.nodes[to].Receive(n.now, f.Link, peer(uint16(f.from)), f.Data); err != nil {
		n.t.Fatalf("node %d: %v", to, err)
	}
	n.poll(to)
}

func (n *network) run(d time.Duration) {
	for end := n.now.Add(d); n.now.Before(end); {
		n.now = end
		for _, node := range n.nodes {
			n.now = earlier(n.now, node.next)
		}
		if len(n.flights) > 0 {
			n.now = earlier(n.now, n.flights[0].at)
		}
		for len(n.flights) > 0 && n.flights[0].at.Equal(n.now) {
			f := n.flights[0]
			n.flights = n.flights[1:]
			n.deliver(f)
		}
		for i, node := range n.nodes {
			if node.next.Equal(n.now) {
				n.poll(i)
			}
		}
	}
}

// leastCosts returns every node's true cost to one node, or infinity.
func (n *network) leastCosts(to int) []int {
	costs := slices.Repeat([]int{infinity}, len(n.nodes))
	costs[to] = 0
	for range n.nodes {
		for _, w := range n.wires {
			if a, b := w.ends[0], w.ends[1]; !w.down {
				costs[a] = min(costs[a], costs[b]+w.cost)
				costs[b] = min(costs[b], costs[a]+w.cost)
			}
		}
	}
	return costs
}

// wantConverged checks that every route has the least cost, and that its next
// hop is nearer by the cost of the link, which rules out loops.
func (n *network) wantConverged() {
	n.t.Helper()
	for to := range n.nodes {
		costs := n.leastCosts(to)
		for i, node := range n.nodes {
			k := slices.IndexFunc(node.routes, func(r Route) bool { return r.Prefix == subnet(to) })
			if reachable := i != to && costs[i] < infinity; reachable != (k >= 0) {
				n.t.Fatalf("node %d is at cost %d from node %d, but has %v", i, costs[i], to, node.routes)
			}
			if k < 0 {
				continue
			}
			r := node.routes[k]
			if w := n.wires[r.Link]; w.down || r.Cost != costs[i] || r.Cost != w.cost+costs[w.far(i)] {
				n.t.Fatalf("node %d has %v over %+v, but the least costs are %v", i, r, w, costs)
			}
		}
	}
}

package routing

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A simulation runs every router's detection, flooding and routing on virtual time.
// Only the wires and the kernel's tables are left out.
type simulation struct {
	*vpn.Network
	routers map[string]*simulatedRouter // nil while it is dead

	mu      sync.Mutex
	harm    map[string]harm // by link
	running sync.WaitGroup
}

type harm int

const (
	unharmed harm = iota
	noCarrier
	silent
	oneWay // what its first end sends is lost
)

type simulatedRouter struct {
	plan  *vpn.Plan
	links map[string]*bfd.Link
	flood map[string]context.CancelFunc // by link
	state *signal.LinkState
	nodes []*node
}

func (s *simulation) boot(name string) {
	r := &simulatedRouter{s.Plans()[name], make(map[string]*bfd.Link), make(map[string]context.CancelFunc), signal.NewLinkState(name, func() {}), nil}
	l := layout.Of(r.plan)
	for _, link := range l.Links {
		r.links[link.Name] = bfd.NewLink(time.Now(), *link.Link, s.harm[link.Name] != noCarrier, rand.Uint64())
	}
	for _, planned := range l.Nodes {
		n := newNode(planned)
		n.search(time.Now(), true)
		r.nodes = append(r.nodes, n)
	}
	s.kill(name)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routers[name] = r
}

func (s *simulation) kill(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.routers[name]; r != nil {
		for _, stop := range r.flood {
			stop()
		}
	}
	delete(s.routers, name)
}

// works is the truth about a link.
func (s *simulation) works(l vpn.Link) bool {
	return s.harm[l.Name] == unharmed && s.routers[l.Ends[0].Router] != nil && s.routers[l.Ends[1].Router] != nil
}

// A wire fails at its first use after its link has, or the router that it led to.
type wire struct {
	net.Conn
	works func() bool
}

func (w wire) Write(p []byte) (int, error) {
	if !w.works() {
		return 0, io.ErrClosedPipe
	}
	return w.Conn.Write(p)
}

func (s *simulation) dial(l vpn.Link, from, to string) (io.ReadWriteCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	far := s.routers[to]
	if !s.works(l) {
		return nil, errors.New("no answer")
	}
	here, there := net.Pipe()
	s.running.Go(func() { _ = far.state.Listen(from, there) })
	return wire{here, func() bool { s.mu.Lock(); defer s.mu.Unlock(); return s.works(l) && s.routers[to] == far }}, nil
}

func (s *simulation) run(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		for _, router := range s.Routers {
			if r := s.routers[router.Name]; r != nil {
				s.step(router.Name, r)
			}
		}
	}
}

func (s *simulation) step(name string, r *simulatedRouter) {
	now := time.Now()
	var down []string
	for _, l := range s.Links {
		if end := r.links[l.Name]; end != nil && s.stepLink(name, r, l, end) != "" {
			down = append(down, l.Name)
		}
	}
	r.state.Set(r.plan, down)
	var f spf.Failures
	f.Links, f.Drills = r.state.Down()
	for _, n := range r.nodes {
		if c := n.survey(f); c.lost || c.mended {
			n.search(now, c.lost)
		}
		n.turn(now)
	}
}

func (s *simulation) stepLink(name string, r *simulatedRouter, l vpn.Link, end *bfd.Link) bfd.Fault {
	now, farName, harm := time.Now(), l.Ends[0].Router, s.harm[l.Name]
	if farName == name {
		farName = l.Ends[1].Router
	}
	end.SetCarrier(now, harm != noCarrier)
	out, _ := end.Poll(now)
	for _, p := range out {
		switch far := s.routers[farName]; {
		case p.Echo && s.works(l):
			end.Receive(now, p)
		case !p.Echo && far != nil && (harm == unharmed || harm == oneWay && name == l.Ends[1].Router):
			far.links[l.Name].Receive(now, p)
		}
	}
	status := end.Status(now)
	if stop := r.flood[l.Name]; stop != nil && !status.Session {
		stop()
		delete(r.flood, l.Name)
	} else if stop == nil && status.Session {
		var ctx context.Context
		ctx, r.flood[l.Name] = context.WithCancel(context.Background())
		s.running.Go(func() {
			r.state.Flood(ctx, farName, func(context.Context) (io.ReadWriteCloser, error) { return s.dial(l, name, farName) })
		})
	}
	return status.Fault
}

func TestAnyFailuresEndLoopFreeAndConnected(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		network := compile(rt, drawProvider(rt)+drawVPN(rt))
		type blow struct{ kind, where, pause int }
		blows := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) blow {
			return blow{rapid.IntRange(0, 6).Draw(t, "kind"), rapid.IntRange(0, 59).Draw(t, "where"), rapid.IntRange(0, 30).Draw(t, "pause")}
		}), 4, 20).Draw(rt, "blows")
		nodes, down := make(map[string]*node), make(map[string]bool)

		synctest.Test(t, func(*testing.T) {
			s := &simulation{Network: network, routers: make(map[string]*simulatedRouter), harm: make(map[string]harm)}
			for _, r := range s.Routers {
				s.boot(r.Name)
			}
			for _, b := range blows {
				switch router := s.Routers[b.where%len(s.Routers)].Name; b.kind {
				case 4:
					s.kill(router)
				case 5, 6:
					s.boot(router)
				default:
					s.mu.Lock()
					s.harm[s.Links[b.where%len(s.Links)].Name] = harm(b.kind)
					s.mu.Unlock()
				}
				s.run(time.Duration(b.pause) * 100 * time.Millisecond)
			}
			s.run(25 * time.Second) // longer than any damping
			for _, l := range s.Links {
				down[l.Name] = !s.works(l)
			}
			for _, router := range s.Routers {
				if r := s.routers[router.Name]; r != nil {
					for _, n := range r.nodes {
						nodes[n.Name] = n
					}
				}
				s.kill(router.Name)
			}
			s.running.Wait()
		})
		expectCheapestWays(rt, network.VPNs[0], nodes, down)
	})
}

// Whichever nodes have turned so far, no packet comes back to where it has been.
func TestMendingMakesNoLoopAtAnyMoment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		network := compile(t, drawProvider(t)+drawVPN(t))
		nodes, start := nodesOf(network, drawDown(t, network)), time.Unix(1e9, 0)
		for _, n := range nodes {
			n.survey(spf.Failures{})
			n.search(start, false)
		}
		for now := start; now.Sub(start) < 8*turnInterval; now = now.Add(turnInterval) {
			for _, planned := range rapid.Permutation(network.VPNs[0].Nodes).Draw(t, "order") {
				nodes[planned.Name].turn(now)
				for _, from := range network.VPNs[0].Nodes {
					for _, to := range network.VPNs[0].Nodes {
						travel(t, nodes, nil, from.Name, to.Loopback, 0)
					}
				}
			}
		}
		expectCheapestWays(t, network.VPNs[0], nodes, nil)
	})
}

// One virtual link fails, and only its two ends know.
func TestStandInsDeliverBeforeAnyOtherNodeHasHeard(t *testing.T) {
	used := 0
	rapid.Check(t, func(t *rapid.T) {
		network := compile(t, drawProvider(t)+drawVPN(t))
		v, nodes := network.VPNs[0], nodesOf(network, nil)
		failed := rapid.SampledFrom(v.Links).Draw(t, "failed")
		for _, name := range failed.Between {
			n := nodes[name]
			n.prepare()
			n.survey(spf.Failures{Drills: map[vpn.VirtualLinkID]bool{{VPN: v.ID, Number: failed.Number}: true}})
			for to, links := range n.standIns {
				if !slices.Contains(n.ways[to].First, links[0]) {
					used++
				}
				n.ways[to].First = links
				if at, _ := travel(t, nodes, nil, name, v.Nodes[to].Loopback, 0); at != v.Nodes[to].Name || n.cut[links[0]] {
					t.Fatalf("from %s over %v, a packet for %s stops at %s", name, links, v.Nodes[to].Name, at)
				}
			}
		}
	})
	if used < 50 {
		t.Errorf("only %d alternates were tried", used)
	}
}

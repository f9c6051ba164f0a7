package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

const (
	bundlePatience = 10 * time.Minute
	stepPatience   = 5 * time.Minute // a router itself says when a protocol has had its time
)

// A roll's other times.
var (
	sitePatience = 20 * time.Second // for the other nodes to follow
	stepProof    = 2 * time.Second  // that a delegate must last
	rollPause    = 500 * time.Millisecond
)

// A roll takes a delegate to one node after another. It stops at the first where that
// fails, or sites lose each other.
type roll struct {
	*controller
	vpn      vpn.VPN
	delegate vpn.Delegate
	pairs    [][2]string       // of sites that reached each other at the start
	reached  []string          // nodes
	crashes  map[string]uint32 // by node, when it was first seen there
}

func (c *controller) newRoll(v vpn.VPN, d vpn.Delegate) *roll {
	r := &roll{controller: c, vpn: v, delegate: d, crashes: make(map[string]uint32)}
	// One site stands for each edge, and is tried against the first that reaches any.
	var sites []string
	edges := make(map[string]bool)
	for _, s := range v.Sites {
		if !edges[s.Node] {
			edges[s.Node], sites = true, append(sites, s.Name)
		}
	}
	for len(sites) > 1 {
		var pairs [][2]string
		for _, other := range sites[1:] {
			pairs = append(pairs, [2]string{sites[0], other})
		}
		lost := r.lost(pairs)
		r.pairs, sites = append(r.pairs, slices.DeleteFunc(pairs, func(p [2]string) bool { return slices.Contains(lost, p) })...), nil
		for _, p := range lost {
			sites = append(sites, p[1])
		}
	}
	return r
}

// lost sends real probes.
func (r *roll) lost(pairs [][2]string) (lost [][2]string) {
	reached := make([]bool, len(pairs))
	var g errgroup.Group
	g.SetLimit(16)
	for i, p := range pairs {
		g.Go(func() error {
			trace, _ := r.Trace(r.term, &api.TraceRequest{Vpn: r.vpn.Name, From: p[0], To: p[1]})
			reached[i] = trace.GetReached()
			return nil
		})
	}
	_ = g.Wait()
	for i, p := range pairs {
		if !reached[i] {
			lost = append(lost, p)
		}
	}
	return lost
}

// sendBundle comes first, so that no node waits for it without a delegate.
func (r *roll) sendBundle() error {
	ctx, cancel := context.WithTimeout(r.term, bundlePatience)
	defer cancel()
	routers := r.routersOf(r.vpn.Nodes)
	for i, err := range callEach(routers, func(router vpn.Router) error {
		_, err := r.routers.inspector(router).FetchBundle(ctx, &api.BundleRequest{Hash: r.delegate.Bundle})
		return err
	}) {
		if err != nil {
			slog.Warn("a router did not take a bundle", "name", routers[i].Name, "err", rpc.Reason(err))
			node := r.vpn.Nodes[slices.IndexFunc(r.vpn.Nodes, func(n vpn.Node) bool { return n.Router == routers[i].Name })]
			return fmt.Errorf("node %s did not take the bundle; try again, or tell the provider", node.Name)
		}
	}
	return nil
}

// run calls begin for each step's nodes. Where no sites reach each other there is
// nothing to lose, and no node could learn a route alone, so there is one step.
func (r *roll) run(allAtOnce bool, begin func([]vpn.Node) error) error {
	size := 1
	if allAtOnce || len(r.pairs) == 0 {
		size = max(1, len(r.vpn.Nodes))
	}
	for nodes := range slices.Chunk(r.vpn.Nodes, size) {
		for _, n := range nodes {
			r.reached = append(r.reached, n.Name)
		}
		if err := begin(nodes); err != nil {
			return err
		}
		if err := r.awaitNodes(); err != nil {
			return err
		}
		if err := r.awaitSites(sitePatience); err != nil {
			return fmt.Errorf("with it on node %s, %w", strings.Join(r.reached, ", "), err)
		}
	}
	_, _, err := r.look()
	return err
}

// awaitNodes watches all that it has reached, since it may end on one that it has passed.
func (r *roll) awaitNodes() error {
	unready, heard := time.Now(), time.Now()
	for start := time.Now(); ; {
		asked := time.Now()
		taken, ready, err := r.look()
		if err != nil {
			return err
		}
		if taken == len(r.reached) {
			heard = asked
		}
		if ready < len(r.reached) {
			unready = asked
		}
		switch {
		case asked.Sub(unready) >= stepProof:
			return nil
		case asked.Sub(heard) > answerTimeout:
			return errors.New("a node does not answer, or has not taken it; try again")
		case asked.Sub(start) > stepPatience:
			return fmt.Errorf("it has not started in %v", stepPatience)
		}
		if err := pause(r.term, rollPause); err != nil {
			return err
		}
	}
}

// look counts the nodes that have the delegate, and those where it is ready.
func (r *roll) look() (taken, ready int, err error) {
	for _, d := range r.delegatesOn(r.term, r.vpn, r.vpn.Nodes[:len(r.reached)]) {
		if d.Name != r.delegate.Name || d.Bundle != r.delegate.Bundle || !slices.Equal(d.Command, r.delegate.Command) {
			continue
		}
		if _, seen := r.crashes[d.Node]; !seen {
			r.crashes[d.Node] = d.Crashes
		}
		if d.State == api.Waiting || d.Crashes > r.crashes[d.Node] {
			return 0, 0, fmt.Errorf("on node %s: %s%s", d.Node, cmp.Or(strings.Join(d.Notes, "; "), "it has ended"), r.lastWords(d.Node))
		}
		if taken++; d.State == api.Running {
			ready++
		}
	}
	return taken, ready, nil
}

// lastWords keeps the end of a log, which going back may remove.
func (r *roll) lastWords(node string) string {
	log, _ := r.DelegateLog(r.term, &api.DelegateLogRequest{At: &api.Place{Vpn: r.vpn.Name, Name: r.delegate.Name, Node: node}})
	lines := strings.Split(strings.TrimSpace(log.GetText()), "\n")
	return fmt.Sprintf("\n  %.2000s", strings.Join(lines[max(0, len(lines)-6):], "\n  "))
}

func (r *roll) awaitSites(patience time.Duration) error {
	for start := time.Now(); ; {
		lost := r.lost(r.pairs)
		if lost == nil {
			return nil
		} else if time.Since(start) > patience {
			return fmt.Errorf("site %s can't reach site %s", lost[0][0], lost[0][1])
		}
		if err := pause(r.term, rollPause); err != nil {
			return err
		}
	}
}

// recover waits for what ran before, and says how that went.
func (r *roll) recover() string {
	// Until that has its own routes, probes would pass by those that are held.
	isComing := func(d *api.Delegate) bool { return d.State == api.Starting || d.State == api.Learning }
	for start := time.Now(); time.Since(start) < stepPatience && slices.ContainsFunc(r.delegatesOn(r.term, r.vpn, r.vpn.Nodes[:len(r.reached)]), isComing); {
		if pause(r.term, rollPause) != nil {
			break
		}
	}
	if err := r.awaitSites(3 * sitePatience); err != nil {
		return fmt.Sprintf("The deployment is rolled back, but %v yet; see `vns delegate list`.", err)
	}
	return "The deployment is rolled back."
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

package runner

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/traffic"
)

// tracePause is the rest between two rounds of traces.
const tracePause = 500 * time.Millisecond

// A tracker traces the ways between the flows' sites, over and over. An epoch lasts
// from one event to the next, and no trace spans two.
type tracker struct {
	r      *run
	trails []*trail

	mu      sync.Mutex
	epoch   int
	abandon context.CancelFunc // the round under way
	resumed chan struct{}      // closed unless an event is under way
}

// A trail is what has been seen between two sites.
type trail struct {
	vpn   string
	sites [2]string
	paths []experiment.Path

	// Of the last path:
	epoch     int
	confirmed bool
}

// newTracker returns after a first round, which also wakes the neighbours on the way.
func (r *run) newTracker(ctx context.Context) *tracker {
	t := &tracker{r: r, abandon: func() {}, resumed: make(chan struct{})}
	close(t.resumed)
	for _, s := range r.result.Series {
		if !slices.ContainsFunc(t.trails, func(have *trail) bool { return have.vpn == s.VPN && have.sites == s.Sites }) {
			t.trails = append(t.trails, &trail{vpn: s.VPN, sites: s.Sites})
		}
	}
	t.round(ctx, 0, func() float64 { return 0 })
	return t
}

// pause is called before an event, and its result afterwards.
func (t *tracker) pause() (resume func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.abandon()
	resumed := make(chan struct{})
	t.epoch, t.resumed = t.epoch+1, resumed
	return func() { close(resumed) }
}

func (t *tracker) run(ctx context.Context) {
	ctx, cancel := context.WithDeadline(ctx, t.r.zero.Add(t.r.Duration))
	defer cancel()
	for traffic.Sleep(ctx, t.r.zero) {
		round, abandon := context.WithCancel(ctx)
		t.mu.Lock()
		epoch, resumed := t.epoch, t.resumed
		t.abandon = abandon
		t.mu.Unlock()
		select {
		case <-resumed:
			t.round(round, epoch, t.r.now)
			traffic.Sleep(round, time.Now().Add(tracePause))
		case <-round.Done():
		}
		abandon()
	}
}

func (t *tracker) round(ctx context.Context, epoch int, now func() float64) {
	each(t.trails, func(tr *trail) {
		began := now()
		trace, err := t.r.Client.Trace(ctx, &api.TraceRequest{Vpn: tr.vpn, From: tr.sites[0], To: tr.sites[1]})
		// A router that is cut off from the controller can't say, which leaves a gap.
		if err == nil && ctx.Err() == nil {
			tr.add(epoch, math.Round((began+now())*5)/10, trace)
		}
	})
}

// add takes a trace. One that was under way while routes changed shows a mix of two paths,
// so a path that was seen only once gives way to the next of its epoch, unless that
// is the old one again.
func (tr *trail) add(epoch int, at float64, trace *api.TraceResponse) {
	p := experiment.Path{VPN: tr.vpn, Sites: tr.sites, From: at, Until: at, Nodes: []string{}, Reached: trace.Reached}
	for _, hop := range trace.Hops {
		if hop.Node != "" || hop.Address != "" {
			p.Nodes = append(p.Nodes, cmp.Or(hop.Node, hop.Address))
		}
	}
	last := len(tr.paths) - 1
	switch is := func(i int) bool {
		return i >= 0 && tr.paths[i].Reached == p.Reached && slices.Equal(tr.paths[i].Nodes, p.Nodes)
	}; {
	case is(last) && epoch-tr.epoch <= 1:
		tr.paths[last].Until, tr.confirmed = at, true
	case last >= 0 && epoch == tr.epoch && !tr.confirmed && !is(last-1):
		tr.paths[last] = p
	default:
		tr.paths, tr.confirmed = append(tr.paths, p), last < 0 // the network was calm for the first
	}
	tr.epoch = epoch
}

func (t *tracker) all() []experiment.Path {
	paths := []experiment.Path{}
	for _, tr := range t.trails {
		paths = append(paths, tr.paths...)
	}
	return paths
}

package router

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/router/internal/echo"
	"github.com/vns-router/vns/router/internal/sampler"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

const (
	// Steps are left out until a reading has been followed by a rest this many times as long.
	readingRest = 25
	// A router with few segments is slow only while it is starved, which a rest doesn't cure.
	restPerSegment = 25 * time.Millisecond
	longestRest    = time.Minute
)

// figures is the sampler and its clock, which never jumps. That is set off by a random part
// of a step, so that the routers of a lab don't all read their counters at once.
type figures struct {
	sampler.Sampler
	started, startedAt time.Time
	plugged            map[string]bool // whether each site's port had a carrier when last asked
}

func newFigures() *figures {
	now := time.Now()
	return &figures{started: now, startedAt: now.Round(0).Add(rand.N(sampler.Step) - sampler.Step/2)} //nolint:gosec // It is no secret.
}

func (f *figures) now() time.Time { return f.startedAt.Add(time.Since(f.started)) }

// sample reads the counters at each step. While anything is changing, it also notes each second how things stand.
func (d *daemon) sample(ctx context.Context) {
	var last outcome
	var down spf.Failures
	var due, stirred time.Time
	var unsettled bool
	var tookBefore time.Duration
	for f := d.figures; wake.Sleep(ctx, time.Second-time.Duration(f.now().Nanosecond())); {
		now, wasPlan, was := f.now(), last.Plan, down
		if last = d.last(); last.Plan == nil {
			continue
		}
		down = d.failures()
		rerouting := !maps.Equal(was.Links, down.Links) || !maps.Equal(was.Drills, down.Drills)
		if rerouting || last.Plan != wasPlan {
			stirred = now
		}
		// Rerouting and changes need the kernel's lock more.
		reads := !now.Before(due) && (!rerouting && last.Plan == d.current().Plan || now.Sub(due) > sampler.Step)
		if !reads && !unsettled && now.Sub(stirred) > sampler.Step {
			continue
		}
		if !rerouting {
			d.checkSitePorts(last.layout, reads)
		}
		probes := d.echoes.Totals()
		if unsettled = f.Watch(now, d.sights(last.layout, down, probes)); !reads {
			continue
		}
		if counters, err := d.counters(last.Plan); err != nil {
			slog.Warn("reading counters", "err", err)
		} else {
			f.Take(now, sampler.Reading{Plan: last.Plan, Counters: counters, Probes: probes})
		}
		took := f.now().Sub(now) // one slow reading is only a stall
		rest := min(readingRest*min(took, tookBefore), sampler.Step+restPerSegment*time.Duration(len(last.layout.Segments)), longestRest)
		due, tookBefore = now.Add(rest).Truncate(sampler.Step).Add(sampler.Step), took
	}
}

// checkSitePorts asks the kernel about all, or about those that are not known to have a carrier.
func (d *daemon) checkSitePorts(l *layout.Layout, all bool) {
	was := d.figures.plugged
	d.figures.plugged = make(map[string]bool)
	for _, port := range l.Ports()[len(l.Links):] {
		d.figures.plugged[port] = !all && was[port] || d.ports.hasCarrier(port)
	}
}

// sights gives those of the router's edges, and of the directions that start at its nodes.
// A virtual link has been set up all the way once a probe has come back.
func (d *daemon) sights(l *layout.Layout, down spf.Failures, probes map[echo.End]echo.Totals) map[tally.Key]sampler.Sight {
	sights := make(map[tally.Key]sampler.Sight)
	for _, n := range l.Nodes {
		edge, proven, failed := tally.Key{VPN: tally.VPN{Name: n.VPN.Name, ID: n.VPN.ID}, From: n.Name}, true, false
		for _, e := range n.Ends {
			state, works := linkState(n.VPN.ID, e.VirtualLink, down), probes[echo.End{VPN: n.VPN.ID, Number: e.Number, Node: n.Name}].Answered > 0
			sights[tally.Key{VPN: edge.VPN, Link: e.Number, From: n.Name, To: e.Peer}] = sampler.Sight{
				State: state, Sure: works || state == sampler.Drill, Short: down.Of(n.VPN.ID, e.VirtualLink) == spf.Partial,
			}
			proven, failed = proven && (works || state != sampler.Up), failed || works && state == sampler.Down
		}
		if len(n.Sites) == 0 {
			continue
		}
		state, edges := d.edgeState(n, down), make(map[string]bool)
		for _, s := range n.VPN.Sites {
			edges[s.Node] = true
		}
		sights[edge] = sampler.Sight{State: state, Sure: [...]bool{sampler.Up: proven, sampler.Down: failed, sampler.Drill: true}[state], Edges: uint64(len(edges))}
	}
	return sights
}

// linkState blames a failure rather than a drill, if there are both.
func linkState(id uint16, l *vpn.VirtualLink, down spf.Failures) sampler.State {
	switch {
	case spf.Failures{Links: down.Links}.Of(id, l) == spf.Cut:
		return sampler.Down
	case down.Of(id, l) == spf.Cut:
		return sampler.Drill
	}
	return sampler.Up
}

// shownState is what users are told of a virtual link.
func shownState(id uint16, l *vpn.VirtualLink, down spf.Failures) string {
	if fate := down.Of(id, l); fate == spf.OnBackup {
		return api.Backup
	} else if fate == spf.Partial {
		return api.Partial
	}
	return [...]string{sampler.Up: api.Up, sampler.Down: api.Down, sampler.Drill: api.Drill}[linkState(id, l, down)]
}

// edgeState says whether n's own sites are plugged in, and it has a route and keys to all others.
func (d *daemon) edgeState(n *layout.Node, down spf.Failures) sampler.State {
	v, reachable := n.VPN, d.routing.State(n.Transit.Table).Reachable
	spared := sparedSites(v, reachable)
	if slices.ContainsFunc(n.Sites, func(s vpn.Site) bool { return !d.figures.plugged[s.Port] && !spared[s.Name] }) {
		return sampler.Down
	}
	lost := func(s vpn.Site) bool {
		keyed := s.Node == n.Name || v.Encryption == vpn.Unencrypted
		if !keyed {
			keyed, _ = d.keeperOf(v.Encryption).Keyed(v, n.Name, s.Node)
		}
		return !spared[s.Name] && (!reachable[s.Node] || !keyed)
	}
	has := func(state sampler.State) bool {
		return slices.ContainsFunc(v.Links, func(l vpn.VirtualLink) bool { return linkState(v.ID, &l, down) == state })
	}
	switch {
	case !slices.ContainsFunc(v.Sites, lost):
		return sampler.Up
	case has(sampler.Drill) && !has(sampler.Down):
		return sampler.Drill
	}
	return sampler.Down
}

// Latest gives the last step's figures, and the states of this moment.
func (d inspector) Latest(_ context.Context, req *api.LatestRequest) (*api.LatestResponse, error) {
	latest, l, down := d.figures.Latest(d.figures.now(), req), d.last().layout, d.failures()
	if l == nil {
		return latest, nil
	}
	latest.States = make(map[uint32]string)
	for _, n := range l.Nodes {
		if uint32(n.VPN.ID) != req.VpnId {
			continue
		}
		for _, e := range n.Ends {
			latest.States[uint32(e.Number)] = shownState(n.VPN.ID, e.VirtualLink, down)
		}
	}
	return latest, nil
}

// Steps gives figures over time.
func (d inspector) Steps(_ context.Context, req *api.StepsRequest) (*api.StepsResponse, error) {
	return d.figures.Steps(d.figures.now(), req), nil
}

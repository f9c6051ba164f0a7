package router

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/probe"
	"github.com/vns-router/vns/vpn"
)

const (
	probesPerHop = 3
	maxTTL       = 64 // as far as the kernel's own packets go
)

// A tracer follows the way from one site's node to another's.
type tracer struct {
	*api.TraceResponse
	node     *layout.Node
	from, to vpn.Site
	patience time.Duration
}

// Trace probes hop by hop through the transit network, and then through the
// tunnel, if there is one.
func (d inspector) Trace(ctx context.Context, req *api.TraceRequest) (*api.TraceResponse, error) {
	o := d.last()
	t := tracer{TraceResponse: new(api.TraceResponse), patience: time.Second}
	var err error
	t.node, err = o.node(req.Vpn, func(n *layout.Node) bool {
		return findSite(n.Sites, req.From, &t.from) && findSite(n.VPN.Sites, req.To, &t.to)
	})
	if err != nil {
		return nil, err
	}
	for _, l := range o.Plan.Links {
		t.patience = min(t.patience+2*l.Delay, 10*time.Second)
	}
	var added time.Duration
	for _, l := range t.node.VPN.Links {
		added += 2 * l.Impairment.Longest()
	}
	t.patience += min(added, 30*time.Second)

	t.Hops = []*api.Hop{{Node: t.node.Name, Router: t.node.Router, Address: t.node.Loopback.String()}}
	if !d.ports.hasCarrier(t.from.Port) {
		err = fmt.Errorf("site %s has no carrier", t.from.Name)
	} else if t.from.Node != t.to.Node {
		if err = t.walk(ctx); err == nil {
			err = t.cross(ctx)
		}
	}
	if err == nil && t.families() == nil {
		err = fmt.Errorf("sites %s and %s have no IP version in common", t.from.Name, t.to.Name)
	}
	if t.Reached = err == nil; err != nil {
		t.Problem = err.Error()
	}
	return t.TraceResponse, nil
}

func findSite(sites []vpn.Site, name string, found *vpn.Site) bool {
	i := slices.IndexFunc(sites, func(s vpn.Site) bool { return s.Name == name })
	if i >= 0 {
		*found = sites[i]
	}
	return i >= 0
}

// families returns the far site's address in each that both sites have, IPv4 first.
func (t *tracer) families() (targets []netip.Addr) {
	for _, like := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if to := class.AddressAt(t.to, like); to.IsValid() && class.AddressAt(t.from, like).IsValid() {
			targets = append(targets, to)
		}
	}
	return targets
}

// walk aims at the address that the customer's packets are routed by.
func (t *tracer) walk(ctx context.Context) error {
	v, nodes := t.node.VPN, make(map[netip.Addr]vpn.Node)
	source, target := t.node.Loopback, netip.Addr{}
	for _, n := range v.Nodes {
		nodes[n.Loopback], nodes[layout.Loopback6(n.Loopback)] = n, n
		if n.Name == t.to.Node {
			target = n.Loopback
		}
	}
	if shared := t.families(); v.Encryption == vpn.Unencrypted && shared != nil {
		nodes[shared[0]] = nodes[target]
		if target = shared[0]; target.Is6() {
			source = layout.Loopback6(source)
			t.Hops[0].Address = source.String()
		}
	}
	p, err := probe.Open(ctx, t.node.Transit.Device, source)
	if err != nil {
		return err
	}
	defer p.Close()

	for ttl := 1; ttl <= maxTTL && ctx.Err() == nil; ttl++ {
		last := t.Hops[len(t.Hops)-1].Node
		answer, times, err := t.ask(p, target, ttl)
		switch {
		case errors.Is(err, unix.EHOSTUNREACH):
			return fmt.Errorf("node %s has no route to node %s", t.node.Name, t.to.Node)
		case errors.Is(err, probe.ErrNoAnswer):
			t.Hops = append(t.Hops, new(api.Hop))
			return fmt.Errorf("nothing answers beyond node %s", last)
		case err != nil:
			return err
		}
		n := nodes[answer.From]
		t.Hops = append(t.Hops, &api.Hop{Node: n.Name, Router: n.Router, Address: answer.From.String(), RttMs: times})
		if answer.Arrived {
			return nil
		}
	}
	return fmt.Errorf("not there after %d hops", len(t.Hops)-1)
}

// cross probes from site to site, in each family that walk has not shown to work.
func (t *tracer) cross(ctx context.Context) error {
	isEncrypted := t.node.VPN.Encryption != vpn.Unencrypted
	for i, to := range t.families() {
		if i == 0 && !isEncrypted {
			continue
		}
		p, err := probe.Open(ctx, t.node.Access.Device, class.AddressAt(t.from, to))
		if err != nil {
			return err
		}
		_, times, err := t.ask(p, to, maxTTL)
		switch p.Close(); {
		case err != nil && i == 0:
			return fmt.Errorf("the path is whole, but the tunnel carries nothing (%w); see `vns status`", err)
		case err != nil:
			return fmt.Errorf("IPv4 gets there, but IPv6 doesn't (%w); see `vns status`", err)
		case i == 0:
			t.TunnelRttMs = times
		}
	}
	return nil
}

// ask sends a few probes. It returns the last answer and every round trip, in
// milliseconds, or an error if none came.
func (t *tracer) ask(p *probe.Prober, to netip.Addr, ttl int) (last probe.Answer, times []float64, err error) {
	for range probesPerHop {
		var answer probe.Answer
		if answer, err = p.Send(to, ttl, t.patience); err == nil {
			last, times = answer, append(times, float64(answer.RoundTrip.Microseconds())/1000)
		}
	}
	if times != nil {
		err = nil
	}
	return last, times, err
}

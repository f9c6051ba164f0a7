package bgp

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
)

// outsideRoutes is how many a gateway may send. None is used, but GoBGP can't be kept
// from holding them, and a full table would take the router's memory.
const outsideRoutes = 100_000

// A multiplexer announces many VPNs over one session with each gateway of an uplink.
type multiplexer struct {
	wake wake.Alarm
	stop context.CancelFunc
	rib  *rib

	mu       sync.Mutex
	sessions []*session
	rations  map[uint16]*ration // by VPN-ID
	offered  table
	timer    *time.Timer
}

// applyUplinks needs mu held.
func (s *Speaker) applyUplinks(uplinks []*layout.Uplink) {
	old := s.multiplexers
	s.multiplexers = make(map[string]*multiplexer)
	for _, u := range uplinks {
		nodes := slices.DeleteFunc(slices.Clone(u.Nodes), func(n *layout.Node) bool { return !isOutlet(n) })
		if len(nodes) == 0 {
			continue
		}
		m := old[u.Port]
		if delete(old, u.Port); m == nil {
			m = s.newMultiplexer()
		}
		s.multiplexers[u.Port] = m

		var peerings []peering
		exit := nodes[0].VPN.Internet
		for _, a := range exit.Addresses {
			peerings = append(peerings, peering{exit.BGP.Peering, u.Device, u.VRF.Table, a.Addr(), ofFamily(exit.Gateways, a.Addr())})
		}
		m.mu.Lock()
		m.sessions, m.offered = s.keepSessions(m.sessions, peerings, m.rib, m.wake.Ring), nil
		m.admit(nodes)
		m.mu.Unlock()
	}
	for _, m := range old {
		m.stop()
		s.keepSessions(m.sessions, nil, nil, nil)
	}
}

func (s *Speaker) newMultiplexer() *multiplexer {
	ctx, stop := context.WithCancel(s.ctx)
	m := &multiplexer{wake: wake.NewAlarm(), stop: stop, rib: newRIB(&filter{room: outsideRoutes}, nil, func() {})}
	m.timer = time.AfterFunc(0, m.wake.Ring)
	s.running.Go(func() { m.wake.Serve(ctx, 20*time.Millisecond, m.step) })
	return m
}

func (m *multiplexer) admit(nodes []*layout.Node) {
	old := m.rations
	m.rations = make(map[uint16]*ration)
	for _, n := range nodes {
		r := old[n.VPN.ID]
		if r == nil {
			r = newRation(n.VPN.Internet.BGP.Rate)
		}
		r.setRate(time.Now(), n.VPN.Internet.BGP.Rate)
		m.rations[n.VPN.ID] = r
	}
}

func (m *multiplexer) want(id uint16, prefixes []netip.Prefix) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.rations[id]; r != nil {
		r.want(prefixes)
		m.wake.Ring()
	}
}

func (m *multiplexer) step() {
	m.mu.Lock()
	defer m.mu.Unlock()
	var hearing []netip.Addr
	for _, x := range m.sessions {
		if up, _ := x.state(); up {
			hearing = append(hearing, x.neighbour)
		}
	}
	isHeard := func(p netip.Prefix) bool { return ofFamily(hearing, p.Addr()).IsValid() }
	var soonest time.Duration
	t, now := make(table), time.Now()
	for _, r := range m.rations {
		if wait := r.release(now, isHeard); wait > 0 && (soonest == 0 || wait < soonest) {
			soonest = wait
		}
		for p := range r.out {
			t[p] = nil
		}
	}
	if soonest > 0 {
		m.timer.Reset(soonest)
	}
	if m.offered == nil || !t.equal(m.offered) {
		m.offered = t
		for _, x := range m.sessions {
			x.offer(t)
		}
	}
}

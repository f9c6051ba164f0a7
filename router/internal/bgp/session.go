package bgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/pkg/server"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/router/internal/wake"
)

const (
	penalty   = 30 * time.Second // for a neighbour that went over a limit
	staleTime = time.Minute      // for which routes from the disk wait for their neighbour
)

var (
	errRetired = errors.New("the plan no longer has it") // any other end of its context is the daemon's
	errDevice  = errors.New("its port went down")
)

// A session keeps BGP going with one neighbour, whenever its device has a carrier.
type session struct {
	peering
	router Router
	rib    *rib
	moved  func() // is called when it comes up or goes down, and must not block
	budget *rate.Limiter
	cancel context.CancelCauseFunc
	done   chan struct{}

	wake, noticed wake.Alarm // for offers and limits; for the device

	mu      sync.Mutex
	offered table
	up      bool
	why     string      // it is down, or went down last
	expiry  *time.Timer // of stale routes
}

func (s *session) offer(t table) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offered = t
	s.wake.Ring()
}

func (s *session) state() (up bool, why string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.up, s.why
}

func (s *session) setState(up bool, why string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.up != up {
		slog.Info("BGP session", "device", s.device, "neighbour", s.neighbour, "up", up, "why", why)
		s.moved()
	}
	s.up, s.why = up, why
}

// keepStale gives the stale routes so long to live. They are gone on return if that is 0.
func (s *session) keepStale(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry != nil {
		s.expiry.Stop()
	}
	if d == 0 {
		s.rib.drop(s.neighbour, true)
	} else {
		s.expiry = time.AfterFunc(d, func() { s.rib.drop(s.neighbour, true) })
	}
}

func (s *session) run(ctx context.Context, restarting bool) {
	s.keepStale(staleTime)
	for ; ctx.Err() == nil; restarting = false {
		device := s.router.Device(s.device)
		if !device.Carrier {
			s.lose("its port has no carrier")
			select {
			case <-ctx.Done():
			case <-s.noticed:
			}
			wake.Sleep(ctx, 100*time.Millisecond)
			continue
		}
		limits := s.rib.limits()
		excess, err := s.serve(ctx, device, restarting)
		if err != nil && ctx.Err() == nil {
			slog.Error("running a BGP session", "device", s.device, "neighbour", s.neighbour, "err", err)
			s.lose("the node can't run it; the router's log says why")
			wake.Sleep(ctx, connectRetry)
		}
		// New limits may be the cure, and end the penalty.
		for over := time.After(penalty); excess != "" && limits == s.rib.limits(); {
			select {
			case <-s.wake:
			case <-over:
				excess = ""
			case <-ctx.Done():
				excess = ""
			}
		}
		wake.Sleep(ctx, time.Second) // however fast a cable is pulled
	}
	if errors.Is(context.Cause(ctx), errRetired) {
		s.keepStale(0)
	}
}

func (s *session) lose(why string) {
	s.rib.drop(s.neighbour, false)
	s.setState(false, why)
}

// serve runs a peer until ctx ends, the device changes, or the neighbour goes over a limit.
func (s *session) serve(ctx context.Context, device Device, restarting bool) (excess string, err error) {
	listening, deafen := context.WithCancel(context.WithoutCancel(ctx)) // it must hear the session end
	defer deafen()
	l := &listener{session: s, excess: make(chan string, 1), ended: wake.NewAlarm()}
	m := newMeter(time.Now())
	p, err := startPeer(listening, s.peering, &tap{listening, s.budget, &m.backlog, l.notified, l.abused},
		server.WatchEventMessageCallbacks{OnPeerUpdate: l.stateChanged, OnPathUpdate: l.updated, OnPathEor: l.heardOut})
	if err != nil {
		return "", err
	}
	defer func() {
		l.close()
		wasUp, _ := s.state()
		graceful := ctx.Err() != nil && !errors.Is(context.Cause(ctx), errRetired)
		why := cmp.Or(context.Cause(ctx), errDevice).Error()
		if excess != "" {
			why = fmt.Sprintf("the neighbour %s; it may try again after %v", excess, penalty)
		}
		if !graceful {
			s.lose(why)
		}
		// Stopping may close the connection before the notification is out, and the
		// neighbour would take that for a restart and keep our routes.
		if l.ended.Silence(); !graceful && wasUp && p.dismiss(listening, why) == nil {
			select {
			case <-l.ended:
			case <-time.After(3 * time.Second):
			}
		}
		deafen()
		p.stop(graceful)
	}()
	announce := func() error {
		s.mu.Lock()
		offered := s.offered
		s.mu.Unlock()
		changes, err := p.announce(offered)
		m.backlog.Add(int64(changes))
		return err
	}
	// The routes come first, so that the neighbour has them all by the End-of-RIB.
	if err := errors.Join(announce(), p.open(ctx, restarting)); err != nil {
		return "", err
	}

	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for err == nil {
		select {
		case <-ctx.Done():
			return "", nil
		case <-s.noticed:
			if s.router.Device(s.device) != device {
				return "", nil
			}
		case <-s.wake:
			l.updated(nil, time.Time{}) // the limit may be lower
			err = announce()
		case now := <-tick.C:
			up, _ := s.state()
			if how := m.read(now, up, len(p.announced), p.chatter(ctx)); how != "" {
				l.abused(how)
			}
		case excess = <-l.excess:
			return excess, nil
		}
	}
	return "", err
}

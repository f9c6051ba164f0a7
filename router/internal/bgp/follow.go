package bgp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 2 * time.Second
	streamLife = 5 * time.Minute // bounds what a router hears after its credential is revoked

	// News uses the control share, which all VPNs depend on. This is what one VPN
	// can send to all other routers together: 32 kbit.
	bytesPerSecond = 4000
	bytesAtOnce    = 128 << 10
	headerBytes    = 100 // from IP to HTTP/2
)

var errNotTold = errors.New("this router has no such site to tell you of")

// Tell sends a router what a site here announces, and then each change.
func (s *Speaker) Tell(ctx context.Context, router string, req *api.FollowPrefixesRequest, send func(*api.PrefixNews) error) error {
	c := s.customer(uint16(req.VpnId), req.Vpn)
	if c == nil || req.VpnId > math.MaxUint16 {
		return errNotTold
	}
	ctx, cancel := context.WithTimeout(ctx, streamLife)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	var sent table
	for first := true; ctx.Err() == nil; first = false {
		t, changed, ok := c.tableFor(router, req.Site)
		if !ok {
			return errNotTold
		}
		afresh := first && !slices.Equal(req.Digest, t.digest())
		if first && !afresh {
			sent = t
		}
		if news := t.since(sent); first || proto.Size(news) > 0 {
			news.Afresh = afresh
			if err := send(news); err != nil {
				return err
			}
			// Paying afterwards lets a lone change go at once. Those that come meanwhile are merged.
			for owed := headerBytes + proto.Size(news); owed > 0; owed -= bytesAtOnce {
				wake.Sleep(ctx, c.budget.ReserveN(time.Now(), min(owed, bytesAtOnce)).Delay())
			}
		}
		sent = t
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return nil
}

func (c *customer) tableFor(router, name string) (t table, changed <-chan struct{}, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.sites[name]
	if s == nil || s.rib == nil {
		return nil, nil, false
	}
	edges := c.vpn.Edges()
	return s.table, c.news, slices.ContainsFunc(c.vpn.Nodes, func(n vpn.Node) bool {
		_, isEdge := edges[n.Name]
		return n.Router == router && needsPrefixes(c.vpn, isEdge)
	})
}

// startFollowing asks only the router that the plan puts s on. It needs mu held.
func (c *customer) startFollowing(s *site) {
	var ctx context.Context
	ctx, s.unfollow = context.WithCancel(c.ctx)
	router, name := s.router, s.Name
	c.speaker.running.Go(func() {
		for pause := firstRetry; ctx.Err() == nil; pause = min(2*pause, lastRetry) {
			c.mu.Lock()
			told := s.told
			c.mu.Unlock()
			req := &api.FollowPrefixesRequest{Vpn: c.name, VpnId: uint32(c.id), Site: name, Digest: told.digest()}
			err := c.speaker.router.Follow(ctx, router, req, func(news *api.PrefixNews) (err error) {
				if told, err = told.with(news); err == nil {
					err = c.believe(ctx, s, told)
				}
				if err == nil {
					pause = firstRetry
				}
				return err
			})
			c.mu.Lock()
			if err != nil && ctx.Err() == nil && s.failing.IsZero() {
				slog.Info("can't follow a site's prefixes", "vpn", c.name, "site", name, "router", router.Name, "err", err)
				s.failing = time.Now()
			}
			c.mu.Unlock()
			wake.Sleep(ctx, pause)
		}
	})
}

func (s *site) stopFollowing() {
	if s.unfollow != nil {
		s.unfollow()
		s.unfollow, s.failing = nil, time.Time{}
	}
}

func (c *customer) believe(ctx context.Context, s *site, told table) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if ctx.Err() != nil {
		return ctx.Err()
	} else if len(told) > s.filter.room {
		return fmt.Errorf("it tells of %d prefixes, and the site may have %d", len(told), s.filter.most)
	}
	t := s.filter.sift(told)
	if !t.equal(s.table) {
		c.touch()
		c.wake.Ring()
	}
	s.told, s.table, s.failing = told, t, time.Time{}
	return nil
}

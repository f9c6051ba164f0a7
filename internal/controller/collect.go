package controller

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/tally"
	"github.com/vns-router/vns/vpn"
)

const (
	// A network with no more routers and virtual links than this, together, is small.
	smallNetwork = 100

	collectTimeout = time.Minute
	collectAtOnce  = 4 // routers, so that plans and status don't queue behind their answers
)

// pace says how often figures are collected, and in steps of how many seconds.
func pace(n *vpn.Network) (every time.Duration, step int64) {
	size := len(n.Routers)
	for _, v := range n.VPNs {
		size += len(v.Links)
	}
	if size <= smallNetwork {
		return tally.Coarse * time.Second, tally.Coarse
	}
	return tally.Stored * time.Second / 2, tally.Stored
}

// collectFigures runs until the term ends.
func (c *controller) collectFigures() {
	_, _, _ = c.lifeOf(c.term, "") // a new ledger starts with the revision that runs now
	for {
		// Routers have finished a step by two of their own after it.
		every, _ := pace(c.current().network)
		select {
		case <-c.term.Done():
			return
		case <-time.After(time.Until(time.Now().Add(-2 * tally.Fine * time.Second).Truncate(every).Add(every + 2*tally.Fine*time.Second))):
		}
		if err := c.collect(time.Now().Unix()); err != nil && c.term.Err() == nil {
			slog.Warn("figures for reports are not stored; routers keep theirs for 3 hours", "err", err)
		}
	}
}

// collect stores what routers have sampled since the last time.
func (c *controller) collect(now int64) error {
	l := &c.figures.ledger
	l.mu.Lock()
	err := c.catchUp(c.term)
	head, lives, network := l.ledgerHead, maps.Clone(l.lives), c.current().network
	ripe := len(l.entries) > 0 && now-l.entries[0] >= tally.FoldEvery
	l.mu.Unlock()
	if err != nil {
		return err
	}
	if err := c.bury(lives); err != nil {
		return err
	}

	sheet, cursors := c.gather(network, head.Cursors, lives)
	changes := make(map[string][]byte)
	for _, one := range lives {
		if _, ok := l.stored[one.key()]; !ok {
			changes[lifePrefix+one.key()] = marshal(one)
		}
	}
	if len(sheet) == 0 && len(changes) == 0 && !ripe {
		return nil
	}
	head.Entry, head.Cursors = max(now, head.Entry+1), cursors
	changes[ledgerKey], changes[numbered(journalPrefix, uint64(head.Entry))] = marshal(head), sheet.Marshal()
	if err := c.storeFigures(changes); err != nil {
		return err
	}

	l.mu.Lock()
	for id, one := range l.lives {
		if lives[id].key() != one.key() { // it has begun meanwhile
			one.Folded = head.Entry
			l.lives[id] = one
		}
	}
	l.Entry, l.Cursors = head.Entry, cursors
	l.enter(head.Entry, sheet, l.lives)
	entries := l.entries
	l.mu.Unlock()
	for _, one := range lives {
		l.stored[one.key()] = one
	}
	if !ripe {
		return nil
	}
	return c.fold(lives, entries)
}

// gather asks the routers that are running. The others keep their cursors, and are asked for more later.
func (c *controller) gather(n *vpn.Network, cursors map[string]int64, lives map[tally.VPN]life) (tally.Sheet, map[string]int64) {
	var mu sync.Mutex
	var g errgroup.Group
	g.SetLimit(collectAtOnce)
	sheet, moved, all := make(tally.Sheet), make(map[string]int64), slices.Collect(maps.Values(lives))
	_, step := pace(n)
	for _, r := range n.Routers {
		moved[r.Name] = cursors[r.Name]
	}
	for _, r := range c.joined(n.Routers, func(name string) bool { return c.routers.calledSince(name, time.Now().Add(-lately)) }) {
		g.Go(func() error {
			ctx, cancel := context.WithTimeout(c.term, collectTimeout)
			defer cancel()
			switch answer, err := c.askSteps(ctx, r, &api.StepsRequest{Cursor: cursors[r.Name], StepSeconds: step}, all...); {
			case err == nil:
				mu.Lock()
				defer mu.Unlock()
				sheet.Add(tally.SheetOf(answer.Tracks))
				moved[r.Name] = answer.Cursor
			case connect.CodeOf(err) != connect.CodeUnimplemented && c.term.Err() == nil:
				slog.Warn("figures for reports are not collected; the router keeps them for 3 hours", "router", r.Name, "err", rpc.Reason(err))
			}
			return nil
		})
	}
	_ = g.Wait()
	maps.DeleteFunc(sheet, func(k tally.Key, _ tally.Log) bool { return lives[k.VPN].ID == 0 })
	return sheet, moved
}

// bury removes all that is stored of lives other than these, but for what the journal has.
func (c *controller) bury(lives map[tally.VPN]life) error {
	stored := c.figures.ledger.stored
	for key, one := range stored {
		if lives[one.VPN].key() == key {
			continue
		}
		changes := map[string][]byte{lifePrefix + key: nil}
		if err := c.store.List(c.term, pagePrefix+key+"/", func(page string, _ []byte) error { changes[page] = nil; return nil }); err != nil {
			return err
		}
		if err := c.storeFigures(changes); err != nil {
			return err
		}
		delete(stored, key)
	}
	return nil
}

// fold empties the journal. Each VPN is a write of its own, so that no change has long to wait.
func (c *controller) fold(lives map[tally.VPN]life, entries []int64) error {
	l, last := &c.figures.ledger, entries[len(entries)-1]
	for _, one := range lives {
		recent, _, _ := l.unfolded(one)
		archive, err := c.loadArchive(c.term, one)
		if err != nil { // its reports say so too, and it must not hold up the others'
			if c.term.Err() != nil {
				return err
			}
			slog.Warn("old figures are left as they are", "vpn", one.Name, "err", err)
			clear(archive)
		}
		one.Folded = last
		changes := map[string][]byte{lifePrefix + one.key(): marshal(one)}
		for page, s := range archive.Fold(recent, last) {
			if changes[pageKey(one, page)] = nil; s != nil {
				changes[pageKey(one, page)] = s.Marshal()
			}
		}
		if err := c.storeFigures(changes); err != nil {
			return err
		}
		l.mu.Lock()
		if l.lives[one.VPN].key() == one.key() {
			l.lives[one.VPN] = one
			delete(l.recent, one.VPN)
		}
		l.mu.Unlock()
	}
	changes := make(map[string][]byte)
	for _, entry := range entries {
		changes[numbered(journalPrefix, uint64(entry))] = nil
	}
	err := c.storeFigures(changes)
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.entries = nil
	}
	return err
}

// storeFigures leaves the roster alone, for whose replacement every follower of events waits.
func (c *controller) storeFigures(changes map[string][]byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.store.Write(c.term, changes)
}

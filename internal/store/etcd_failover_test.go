//go:build kernel

package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/store/storetest"
)

// queue makes s wait to lead, behind the given controllers.
func queue(t *testing.T, s Store, address string, behind ...string) <-chan error {
	won := make(chan error, 1)
	go func() {
		_, err := s.Lead(t.Context(), address)
		won <- err
	}()
	eventually(t, address+" to join the queue", func() bool {
		got, _ := s.Controllers(t.Context())
		return slices.Equal(got, append(behind, address))
	})
	return won
}

func testSuccession(t *testing.T, c *storetest.Cluster) {
	a, b, last := lead(t, openEtcd(t, c)), openEtcd(t, c), openEtcd(t, c)
	second := queue(t, b, "z", "here")
	third := queue(t, last, "a", "here", "z")
	wantError(t, b.Check(t.Context()), "not the leader")
	wantError(t, b.Write(t.Context(), kept), "not the leader")

	start := time.Now()
	a.Close()
	must(t, <-second)
	t.Log("took over from a leader that resigned in", time.Since(start))
	must(t, b.Write(t.Context(), kept))

	// Without its connection it can't resign, as if it had been killed.
	start = time.Now()
	must(t, b.client.Close())
	must(t, <-third)
	t.Log("took over from a leader that vanished in", time.Since(start))
	holds(t, last, "", kept)
}

func testFencing(t *testing.T, c *storetest.Cluster) {
	old, next := openEtcd(t, c), openEtcd(t, c)
	lead(t, old)
	lost := old.latest()
	// A paused leader wakes up believing that its term goes on.
	wake := func() {
		paused := &term{
			store: old, resigned: lost.resigned, key: lost.key, created: lost.created,
			steps: lost.steps, stepRevision: lost.stepRevision, settled: true,
		}
		paused.ctx, paused.end = context.WithCancelCause(t.Context())
		paused.won.Store(true)
		old.term = paused
	}
	_, err := next.client.Delete(t.Context(), lost.key)
	must(t, err)
	ended(lost.ctx, t)

	// First with no successor, when only the leader's key stands in the way.
	for successor := range 2 {
		if successor == 1 {
			lead(t, next)
		}
		for _, changes := range []entries{kept, numbered(200, "late")} {
			wake()
			if err := old.Write(t.Context(), changes); !errors.Is(err, errNotLeader) || errors.Is(err, ErrUncertain) {
				t.Fatalf("a paused leader's Write gave %v", err)
			}
			ended(old.term.ctx, t)
		}
		wake()
		wantError(t, old.Check(t.Context()), "not the leader")
	}
	holds(t, next, "", nil)
}

func TestKillingEtcdMembersLosesNoWrite(t *testing.T) {
	c := storetest.Etcd(t)
	s, want := openEtcd(t, c), make(entries)
	lead(t, s)
	ctx, stop := context.WithCancel(t.Context())
	var writes atomic.Int64
	done := make(chan struct{})
	defer func() { stop(); <-done }()
	go func() {
		defer close(done)
		for i := 0; ctx.Err() == nil; i++ {
			changes := numbered(i%2*100, fmt.Sprint(i))
			mark := fmt.Sprint("write/", i)
			changes[mark] = []byte{}
			start := time.Now()
			err := s.Write(t.Context(), changes)
			if took := time.Since(start); took > time.Second || err != nil {
				t.Logf("a Write took %v, with error %v", took, err)
			}
			stored := err == nil
			if err != nil {
				// A slow election can outlast the lease.
				if _, err := s.Lead(t.Context(), ""); err != nil && !errors.Is(err, errLeading) {
					t.Error(err)
					return
				}
			}
			if errors.Is(err, ErrUncertain) {
				value, err := s.Get(t.Context(), mark)
				if err != nil {
					t.Error(err)
				}
				stored = value != nil
			}
			if stored {
				maps.Copy(want, changes)
				writes.Add(1)
			}
		}
	}()
	progress := func() {
		goal := writes.Load() + 5
		eventually(t, "more writes", func() bool { return writes.Load() >= goal })
	}
	for _, offset := range []int{0, 1, 0} {
		victim := (c.Leader() + offset) % 3
		progress()
		c.Kill(victim)
		progress()
		c.Start(victim)
	}
	stop()
	<-done
	holds(t, openEtcd(t, c), "", want)
}

func TestEtcdOutage(t *testing.T) {
	t.Parallel() // it mostly waits
	c := storetest.Etcd(t)
	s := openEtcd(t, c)
	term, err := s.Lead(t.Context(), "")
	must(t, err)
	must(t, s.Write(t.Context(), kept))
	explained := func(want string) {
		eventually(t, "an error with "+want, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := OpenEtcd(ctx, Etcd{Endpoints: c.Endpoints})
			return strings.Contains(fmt.Sprint(err), want)
		})
	}

	c.Kill(0)
	c.Kill(1)
	checked := make(chan error, 1)
	go func() { checked <- s.Check(t.Context()) }()
	err = s.Write(t.Context(), entries{"unsure": {1}})
	if !errors.Is(err, ErrUncertain) || term.Err() == nil {
		t.Fatalf("got %v, and the term's end is %v", err, term.Err())
	}
	wantError(t, <-checked, "unavailable")
	explained("no quorum")
	c.Kill(2)
	explained("no endpoint can be reached")

	for i := range 3 {
		c.Start(i)
	}
	must(t, lead(t, s).Write(t.Context(), entries{"unsure": nil}))
	holds(t, s, "", kept)
}

package signal

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func serve(t *testing.T, h http.Handler) Peer {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return Peer{server.Client(), server.URL}
}

func TestFloodRetriesAndPassesNewsOn(t *testing.T) {
	plan, changed := chain(3), make(chan struct{}, 1)
	first, middle := started("r0", plan, "l0"), started("r1", plan)
	last := NewLinkState("r2", func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	last.Set(plan, nil)
	await := func(want ...string) {
		t.Helper()
		for patience := time.After(time.Minute); !slices.Equal(slices.Sorted(maps.Keys(last.Down())), want); {
			select {
			case <-changed:
			case <-patience:
				t.Fatalf("the last router has %v down, want %v", last.Down(), want)
			}
		}
	}

	var calls atomic.Int32
	_, toMiddle := middle.Handler()
	_, toLast := last.Handler()
	startingUp := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		toMiddle.ServeHTTP(w, r)
	}))
	running := serve(t, toLast)
	var floods sync.WaitGroup
	t.Cleanup(floods.Wait)
	floods.Go(func() { first.Flood(t.Context(), startingUp) })
	floods.Go(func() { middle.Flood(t.Context(), running) })

	await("l0")
	first.Set(plan, nil)
	await()
}

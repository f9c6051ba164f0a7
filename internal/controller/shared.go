package controller

import (
	"context"
	"maps"
	"sync"
	"time"
)

const unwanted = time.Minute // after which an answer is forgotten

// A shared answer is fetched once for all who ask at about the same time. The zero value is ready.
type shared[K comparable, V any] struct {
	mu      sync.Mutex
	answers map[K]*answer[V]
	swept   time.Time
}

type answer[V any] struct {
	value      *V
	asked, got time.Time
	failed     bool          // the last try
	fetching   chan struct{} // closed when a try has ended; nil between them
}

// A patience says how old an answer may be, and how long callers wait for a better one.
type patience struct {
	fresh        time.Duration // so long nobody asks again
	good         time.Duration // so long it stands in for a new one
	wait, listen time.Duration // for a new one if there is one that is good, and if not
}

// get returns nil if there is no good answer. Nobody waits for a router that failed the last time.
// fetch is handed the answer before, if there is one.
func (s *shared[K, V]) get(term context.Context, key K, p patience, fetch func(context.Context, *V) (*V, error)) *V {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.find(key)
	if a.fetching == nil && time.Since(a.asked) >= p.fresh {
		a.asked, a.fetching = time.Now(), make(chan struct{})
		go func(old *V) {
			ctx, cancel := context.WithTimeout(term, max(p.listen, reportTimeout))
			defer cancel()
			value, err := fetch(ctx, old)
			s.mu.Lock()
			defer s.mu.Unlock()
			if a.failed = err != nil; err == nil {
				a.value, a.got = value, time.Now()
			}
			close(a.fetching)
			a.fetching = nil
		}(a.value)
	}
	if done, wait := a.fetching, p.listen; done != nil && !a.failed {
		if time.Since(a.got) < p.good {
			wait = p.wait
		}
		expired := time.After(time.Until(a.asked.Add(wait)))
		s.mu.Unlock()
		select {
		case <-done:
		case <-expired:
		}
		s.mu.Lock()
	}
	if time.Since(a.got) >= p.good {
		return nil
	}
	return a.value
}

func (s *shared[K, V]) find(key K) *answer[V] {
	if s.answers == nil {
		s.answers = make(map[K]*answer[V])
	}
	if time.Since(s.swept) > unwanted {
		s.swept = time.Now()
		maps.DeleteFunc(s.answers, func(_ K, a *answer[V]) bool { return time.Since(a.asked) > unwanted })
	}
	if s.answers[key] == nil {
		s.answers[key] = new(answer[V])
	}
	return s.answers[key]
}

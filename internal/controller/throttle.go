package controller

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// A throttle gives each key its own burst of turns, and one more at each interval.
type throttle struct {
	burst    int
	interval time.Duration
	room     int // for keys

	mu   sync.Mutex
	keys map[string]*rate.Limiter
}

func newThrottle(burst int, interval time.Duration, room int) *throttle {
	return &throttle{burst: burst, interval: interval, room: room, keys: make(map[string]*rate.Limiter)}
}

// take uses a turn, if there is one.
func (t *throttle) take(key string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.keys[key] == nil {
		// Refusing new keys instead would let whoever has many shut out the rest.
		for other := range t.keys {
			if len(t.keys) < t.room {
				break
			}
			delete(t.keys, other)
		}
		t.keys[key] = rate.NewLimiter(rate.Every(t.interval), t.burst)
	}
	return t.keys[key].Allow()
}

// spent reports whether take would fail.
func (t *throttle) spent(key string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.keys[key] != nil && t.keys[key].Tokens() < 1
}

// sourceOf returns what an address is throttled by. One IPv6 host has a whole /64.
func sourceOf(address string) string {
	ip, _ := netip.ParseAddr(address)
	if ip = ip.Unmap(); ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().String()
	}
	return ip.String()
}

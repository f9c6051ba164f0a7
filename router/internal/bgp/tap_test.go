package bgp

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"golang.org/x/time/rate"
)

func TestTapHoldsUpAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, start := slog.New(&tap{ctx: t.Context(), budget: rate.NewLimiter(prefixesPerSecond, prefixesAtOnce)}), time.Now()
		for range (prefixesAtOnce + 5*prefixesPerSecond) / 100 {
			log.Debug("received update", "nlri", make([]packet.PathNLRI, 100-messageCost))
		}
		if took := time.Since(start).Round(time.Millisecond); took != 5*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

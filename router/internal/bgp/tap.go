package bgp

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/router/internal/wake"
)

// What a neighbour may send, in prefixes. A message costs as much as several.
const (
	prefixesPerSecond = 2000
	prefixesAtOnce    = 10_000
	messageCost       = 4
)

// A tap is a peer's log, of which nothing is written, so that no neighbour can fill the
// router's. It is also the only code of ours that GoBGP calls before it reads on, and the
// only place where it says what it sent, or why a session did not open.
// Tests hold it to these messages.
type tap struct {
	ctx      context.Context // ends any wait
	budget   *rate.Limiter
	backlog  *atomic.Int64 // a meter's
	notified func(sent bool, code, subcode uint8)
	abused   func(how string)
}

func (t *tap) Enabled(context.Context, slog.Level) bool { return true }
func (t *tap) WithAttrs([]slog.Attr) slog.Handler       { return t }
func (t *tap) WithGroup(string) slog.Handler            { return t }

func (t *tap) Handle(_ context.Context, r slog.Record) error {
	switch r.Message {
	case "received update":
		t.pace(r)
	case "sent update":
		t.backlog.Add(-int64(prefixesIn(r)))
	case "sent notification", "received notification":
		codes := make(map[string]uint8)
		for a := range r.Attrs {
			if a.Value.Kind() == slog.KindInt64 {
				codes[a.Key] = uint8(a.Value.Int64())
			}
		}
		t.notified(r.Message == "sent notification", codes["Code"], codes["Subcode"])
	}
	return nil
}

func prefixesIn(r slog.Record) (n int) {
	for a := range r.Attrs {
		switch v := a.Value.Any().(type) {
		case []packet.PathNLRI:
			n += len(v)
		case []packet.PathAttributeInterface:
			for _, attribute := range v {
				switch attribute := attribute.(type) {
				case *packet.PathAttributeMpReachNLRI:
					n += len(attribute.Value)
				case *packet.PathAttributeMpUnreachNLRI:
					n += len(attribute.Value)
				}
			}
		}
	}
	return n
}

// pace holds up the reading of a neighbour that is over its rate, and TCP then holds up
// the neighbour. No wait is long enough to run out the shortest hold time.
func (t *tap) pace(r slog.Record) {
	cost := messageCost
	for a := range r.Attrs {
		switch v := a.Value.Any().(type) {
		case []packet.PathNLRI:
			cost += len(v)
		case []packet.PathAttributeInterface:
			for _, attribute := range v {
				cost += attribute.Len() / 8 // about an IPv6 prefix
			}
			if len(pathOf(v)) > ownASAllowed {
				t.abused("sent an AS path of more than 255 numbers") // which no limit of the rib's might see
			}
		}
	}
	if wait := t.budget.ReserveN(time.Now(), min(cost, 2*prefixesPerSecond)).Delay(); wait > 0 {
		wake.Sleep(t.ctx, wait)
	}
}

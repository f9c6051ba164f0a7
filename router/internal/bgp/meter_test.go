package bgp

import (
	"log/slog"
	"testing"
	"time"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

func TestMeter(t *testing.T) {
	const routes = 5000
	four := []any{"nlri", make([]packet.PathNLRI, 600), "withdrawals", make([]packet.PathNLRI, 400)}
	six := []any{"attributes", []packet.PathAttributeInterface{
		&packet.PathAttributeMpReachNLRI{Value: make([]packet.PathNLRI, 600)}, &packet.PathAttributeMpUnreachNLRI{Value: make([]packet.PathNLRI, 400)},
	}}
	for name, c := range map[string]struct {
		each    chatter // second
		changes int64
		reads   []any
		down    bool
		seconds int
		want    string
	}{
		"reads IPv4":       {each: chatter{1, 0}, changes: 1000, reads: four},
		"reads IPv6":       {changes: 1000, reads: six},
		"is away":          {changes: 1000, down: true},
		"reads nothing":    {changes: 1000, seconds: 61, want: "left more than 60000 routes unread"},
		"reads too little": {changes: 3000, reads: four, seconds: 31, want: "left more than 60000 routes unread"},
		"asks, unread":     {each: chatter{0, 1}, seconds: 13, want: "left more than 60000 routes unread"},
		"asks too often":   {each: chatter{0, 21}, seconds: 1, want: "asked for all routes more than 20 times in a row"},
		"chatters":         {each: chatter{101, 0}, seconds: 1, want: "sent more than 100 keepalives in a second"},
	} {
		start := time.Now()
		m, got, seconds := newMeter(start), "", 0
		log := slog.New(&tap{backlog: &m.backlog})
		for got == "" && seconds < 200 {
			seconds++
			m.backlog.Add(c.changes)
			log.Debug("sent update", c.reads...)
			n := uint64(seconds)
			got = m.read(start.Add(time.Duration(seconds)*time.Second), !c.down, routes, chatter{n * c.each.keepalives, n * c.each.refreshes})
		}
		if got != c.want || got != "" && seconds != c.seconds {
			t.Errorf("one that %s: got %q after %d s, want %q after %d", name, got, seconds, c.want, c.seconds)
		}
	}
}

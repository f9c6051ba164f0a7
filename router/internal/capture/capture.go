package capture

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
)

const (
	bytesASecond = 2_000_000 // and at once
	leastCost    = 200       // bytes that a packet counts for, since each takes a system call
	chunk        = 64 << 10
	pause        = 50 * time.Millisecond // once all packets have been read

	// What comes faster waits in the kernel, in a buffer that the sources share.
	buffer, leastBuffer = 2 << 20, 64 << 10
)

// A Capture is one that is under way.
type Capture struct {
	request *api.CaptureRequest
	id      uint16 // of its VPN
	sources []source
	scratch []byte

	mu      sync.Mutex
	points  map[point]bool
	taps    map[point]*tap
	dropped int
	err     error // once it has one, it opens no more taps
}

// aim finds c's points in l, and closes its other taps.
func (c *Capture) aim(l *layout.Layout) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n := findNode(l, c.request); c.err == nil && n != nil && n.VPN.ID == c.id {
		c.points = pointsOf(l, n, c.sources)
	} else {
		c.points, c.err = nil, fmt.Errorf("node %q has been moved, made anew or removed; start another capture", c.request.Node)
	}
	c.closeTaps(func(p point, _ *tap) bool { return !c.points[p] })
}

// closeTaps closes them all at once, since each waits out a grace period.
func (c *Capture) closeTaps(which func(point, *tap) bool) {
	var closing sync.WaitGroup
	for p, t := range c.taps {
		if which(p, t) {
			c.dropped += t.dropped()
			delete(c.taps, p)
			closing.Go(func() { _ = unix.Close(t.fd) })
		}
	}
	closing.Wait()
}

// attach gives each point whose device is there a tap on it.
func (c *Capture) attach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	devices := make(map[point]int)
	for p := range c.points {
		devices[p] = p.index()
	}
	c.closeTaps(func(p point, t *tap) bool { return devices[p] != t.device })
	for p, device := range devices {
		if device == 0 || c.taps[p] != nil || c.err != nil {
			continue
		}
		if t, err := openTap(device, p.view, max(buffer/len(c.sources), leastBuffer)); err == nil {
			c.taps[p] = t
		} else {
			c.err = fmt.Errorf("capturing on %s: %w", c.sources[p.source].name, err)
		}
	}
}

// Run sends the capture until it has its count or has lasted its time.
func (c *Capture) Run(ctx context.Context, send func(*api.CaptureResponse) error) error {
	end, m := time.Now().Add(c.request.Lasts()), new(api.CaptureResponse)
	for _, s := range c.sources {
		m.Interfaces = append(m.Interfaces, s.name)
	}
	m.Data = appendHeader(nil, m.Interfaces, len(c.scratch))
	if err := send(m); err != nil {
		return err
	}
	m.Interfaces = nil

	limit := rate.NewLimiter(bytesASecond, bytesASecond)
	for isOver := false; ; {
		until, before := time.Now(), m.Dropped
		if !isOver { // later drops are of packets that it would not have had
			m.Dropped = float64(c.countDrops())
		}
		if isOver = until.After(end); isOver {
			until = end
		}
		cost, err := c.collect(m, until)
		if err == nil && (cost > 0 || m.Dropped != before) {
			err = send(m)
		}
		if err != nil || c.hasCount(m) || isOver && cost < chunk {
			return err
		}
		rest := limit.ReserveN(time.Now(), cost).Delay()
		if cost < chunk {
			rest = max(rest, pause)
		}
		if wake.Sleep(ctx, rest); ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

func (c *Capture) hasCount(m *api.CaptureResponse) bool {
	return c.request.Count != 0 && m.Packets == float64(c.request.Count)
}

func (c *Capture) countDrops() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.taps {
		c.dropped += t.dropped()
	}
	return c.dropped
}

// collect gives m up to a chunk of the packets that came before a time, in order.
func (c *Capture) collect(m *api.CaptureResponse, until time.Time) (cost int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// What was read earlier came earlier, even if the clock has been set back.
	isDue := func(t *tap) bool { return t.hasNext && (t.next.time <= until.UnixNano() || t.next.read.Before(until)) }
	for _, t := range c.taps {
		t.peek(c.scratch)
	}
	for m.Data = m.Data[:0]; cost < chunk && !c.hasCount(m); m.Packets++ {
		var oldest *tap
		var source int
		for p, t := range c.taps {
			if isDue(t) && (oldest == nil || t.next.time < oldest.next.time) {
				oldest, source = t, p.source
			}
		}
		if oldest == nil {
			break
		}
		m.Data = appendPacket(m.Data, source, &oldest.next)
		cost, oldest.hasNext = cost+max(len(oldest.next.data), leastCost), false
		oldest.peek(c.scratch)
	}
	return cost, c.err
}

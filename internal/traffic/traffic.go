// Package traffic sends and counts an experiment's pings, TCP and UDP: on a lab's
// host, or in a node's VRF.
package traffic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
)

const (
	// Grace is how long after a flow's end its packets still count.
	Grace = 2 * time.Second
	// Batch is the time between two answers with counts.
	Batch = 500 * time.Millisecond

	// The limits of a flow.
	longest   = 24 * 60 * 60 // seconds
	leastSpan = 0.01
	leastSize = 16
	mostSize  = 9000
	mostLead  = 60 // seconds before its clock starts
)

// A Caller is the far end of a call for traffic.
type Caller interface {
	Receive() (*api.TrafficRequest, error)
	Send(*api.TrafficResponse) error
}

// An end is a flow's sender or its receiver.
type end struct {
	*api.Flow
	Place
	zero time.Time // of the flow's clock; it is set before run is called

	mu     sync.Mutex
	counts map[uint32]*api.Count // since the last answer
}

// A part opens an end's sockets, which last as long as ctx. It returns the port that
// it listens on, if any, and the rest of its work.
type part func(ctx context.Context, e *end) (port uint16, run func() error, err error)

var (
	senders   = map[string]part{"ping": ping, "tcp": sendTCP, "udp": sendUDP}
	receivers = map[string]part{"tcp": receiveTCP, "udp": receiveUDP}
)

// Serve is one end of the flow that the caller asks for, at the place that find gives.
// It stops when the flow is over, or the caller has gone.
func Serve(ctx context.Context, caller Caller, find func(*api.Flow) (Place, error)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	first, err := caller.Receive()
	if err != nil {
		return err
	}
	e := &end{Flow: cmp.Or(first.Flow, new(api.Flow)), counts: make(map[uint32]*api.Count)}
	open, err := partOf(e.Flow)
	if err != nil {
		return err
	}
	if e.Place, err = find(e.Flow); err != nil {
		return err
	}
	port, run, err := open(ctx, e)
	if err != nil {
		return err
	}
	if err := caller.Send(&api.TrafficResponse{Port: uint32(port)}); err != nil {
		return err
	}
	second, err := caller.Receive()
	if err != nil {
		return err
	} else if !within(second.StartIn, -mostLead, mostLead) {
		return fmt.Errorf("a flow can't start in %v seconds; the most is %d", second.StartIn, mostLead)
	}
	e.zero = time.Now().Add(duration(second.StartIn))
	go func() {
		_, _ = caller.Receive() // only its leaving can follow
		cancel()
	}()
	return e.report(ctx, caller, run)
}

func partOf(f *api.Flow) (part, error) {
	open := senders[f.Protocol]
	if f.Receive {
		open = receivers[f.Protocol]
	}
	switch {
	case open == nil:
		return nil, fmt.Errorf("a flow can't be %.20q; send ping, tcp or udp, and receive the last two", f.Protocol)
	case !within(f.From, 0, f.Until) || !within(f.Until, 0, longest) || !within(f.Span, leastSpan, math.MaxInt32):
		return nil, errors.New("a flow must end within 24 hours, and its span be 10 ms or more")
	case f.Protocol != "tcp" && (f.Size < leastSize || f.Size > mostSize):
		return nil, fmt.Errorf("a flow's size can't be %d; ask for %d to %d bytes", f.Size, leastSize, mostSize)
	case !within(f.Rate, 0, 1e12) || f.Protocol == "udp" && f.Rate < 1:
		return nil, fmt.Errorf("a flow's rate can't be %v; ask for 1 bit to 1 Tbit a second", f.Rate)
	case f.Port > math.MaxUint16 || f.Dscp > 63 || f.Window > 1<<28:
		return nil, errors.New("a flow's port may be 65535 at most, its dscp 63, and its window 256 MiB")
	}
	return open, nil
}

func within(x, lo, hi float64) bool { return x >= lo && x <= hi }

// report sends what has been counted, for as long as run takes.
func (e *end) report(ctx context.Context, caller Caller, run func() error) error {
	done := make(chan error, 1)
	go func() { done <- run() }()
	for ticks, last := time.Tick(Batch), false; !last; {
		select {
		case err := <-done:
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return err
			}
			last = true
		case <-ticks:
		}
		e.mu.Lock()
		counts := slices.Collect(maps.Values(e.counts))
		clear(e.counts)
		e.mu.Unlock()
		if err := caller.Send(&api.TrafficResponse{Counts: counts, Last: last}); err != nil {
			return err
		}
	}
	return nil
}

func (e *end) count(c *api.Count) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.counts[c.Index] = Sum(e.counts[c.Index], c)
}

// Sum adds a count to another, which may be nil.
func Sum(a, b *api.Count) *api.Count {
	if a == nil {
		return b
	}
	a.Sent, a.Received, a.Bytes, a.RttMs = a.Sent+b.Sent, a.Received+b.Received, a.Bytes+b.Bytes, a.RttMs+b.RttMs
	return a
}

// Samples returns how many a flow has. The last may be short.
func Samples(f *api.Flow) uint32 { return uint32(math.Ceil((f.Until-f.From)/f.Span - 1e-6)) }

// startOf returns when a sample starts or, for the one after the last, when the flow ends.
func (e *end) startOf(index uint32) time.Time {
	return e.zero.Add(duration(min(e.From+float64(index)*e.Span, e.Until)))
}

// closing is when packets stop counting.
func (e *end) closing() time.Time { return e.zero.Add(duration(e.Until) + Grace) }

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

// Sleep waits for a time, and reports whether ctx has lasted so long.
func Sleep(ctx context.Context, until time.Time) bool {
	if d := time.Until(until); d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

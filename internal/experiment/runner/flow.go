package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/traffic"
)

// silence is how long an end may say nothing, before it is given up.
const silence = time.Minute

// A flow has a call to its sender and, unless it is a ping, one to its receiver.
type flow struct {
	experiment.Flow
	r    *run
	ends []end

	mu      sync.Mutex
	counts  []*api.Count // by index; nil where there is none
	trusted float64      // the time up to which both ends have told all
}

type end struct {
	api.TrafficStream
	hangUp context.CancelFunc
}

func (r *run) newFlow(f experiment.Flow) *flow { return &flow{Flow: f, r: r, trusted: math.Inf(1)} }

// openFlows returns when all their ends are ready. Those last as long as ctx.
func (r *run) openFlows(ctx context.Context) ([]*flow, error) {
	ctx, fail := context.WithCancelCause(ctx)
	var flows []*flow
	for _, f := range r.Flows {
		flows = append(flows, r.newFlow(f))
	}
	each(flows, func(f *flow) {
		if err := f.open(ctx); err != nil {
			fail(fmt.Errorf("%s can't start: %s", f, rpc.Reason(err)))
		}
	})
	return flows, context.Cause(ctx)
}

func (f *flow) String() string { return fmt.Sprintf("traffic %s in vpn %s", f.Name, f.VPN) }

// order describes the end at one of the flow's sites.
func (f *flow) order(side int) *api.Flow {
	return &api.Flow{
		Vpn: f.VPN, Site: f.Sites[side].Name, Peer: f.Sites[1-side].Name, Protocol: string(f.Protocol), Receive: side == 1,
		Ipv6: f.IPv6, Port: uint32(f.Port), Dscp: uint32(f.DSCP), From: f.From.Seconds(), Until: f.Until.Seconds(), Span: f.r.Span(f.Flow).Seconds(),
		Size: uint32(f.Size), Rate: float64(f.Rate), Window: uint32(f.Window),
	}
}

func (f *flow) open(ctx context.Context) (err error) {
	f.counts = make([]*api.Count, traffic.Samples(f.order(0)))
	if f.Protocol != experiment.Ping {
		if f.Port, err = f.openEnd(ctx, 1); err != nil {
			return err
		}
	}
	_, err = f.openEnd(ctx, 0)
	return err
}

func (f *flow) openEnd(ctx context.Context, side int) (port uint16, err error) {
	var e end
	if ctx, e.hangUp = context.WithCancel(ctx); f.r.Live != "" {
		e.TrafficStream, err = api.OpenTraffic(ctx, f.r.Client.Traffic)
	} else {
		e.TrafficStream, err = lab.Traffic(ctx, f.r.LabHome, f.VPN, f.Sites[side], f.Sites[1-side], f.IPv6)
	}
	if err != nil {
		return 0, err
	}
	f.ends = append(f.ends, e)
	_ = e.Send(&api.TrafficRequest{Flow: f.order(side)}) // where sending fails, receiving says why
	ready, err := e.next()
	return uint16(ready.GetPort()), err
}

func (e end) next() (*api.TrafficResponse, error) {
	watch := time.AfterFunc(silence, e.hangUp)
	m, err := e.Receive()
	if !watch.Stop() {
		return nil, errors.New("it does not answer")
	}
	return m, err
}

// run starts the flow's clock, and returns when its ends have told all.
func (f *flow) run(ctx context.Context) {
	var ends sync.WaitGroup
	for _, e := range f.ends {
		ends.Go(func() {
			defer e.hangUp()
			_ = e.Send(&api.TrafficRequest{StartIn: time.Until(f.r.zero).Seconds()}) // likewise
			if err := f.collect(e); err != nil && ctx.Err() == nil {
				f.r.problem("%s broke off at %.1fs: %s", f, f.r.now(), err)
			}
		})
	}
	ends.Wait()
}

func (f *flow) collect(e end) error {
	for heard := 0.0; ; heard = f.r.now() {
		m, err := e.next()
		f.mu.Lock()
		for _, c := range m.GetCounts() {
			if int(c.Index) < len(f.counts) {
				f.counts[c.Index] = traffic.Sum(f.counts[c.Index], c)
			}
		}
		if err != nil {
			f.trusted = min(f.trusted, heard-traffic.Grace.Seconds()) // what is under way is not lost
		}
		f.mu.Unlock()
		if err != nil || m.Last {
			return err
		}
	}
}

func (f *flow) samples() []experiment.Sample {
	samples, span, sent := []experiment.Sample{}, f.r.Span(f.Flow), 0
	for i, c := range f.counts {
		at := f.From + time.Duration(i)*span
		s := experiment.Sample{At: at.Seconds(), Span: min(span, f.Until-at).Seconds()}
		if c == nil || c.Sent == 0 && f.Protocol != experiment.TCP || s.At+s.Span > f.trusted {
			continue
		}
		s.Sent, s.Received, s.Bytes, s.RTT = int(c.Sent), int(min(c.Received, c.Sent)), int64(c.Bytes), c.RttMs
		if f.Protocol == experiment.UDP {
			s.Bytes = int64(s.Received * f.Size) // without duplicates
		}
		samples, sent = append(samples, s), sent+s.Sent
	}
	due := float64(f.Rate) * (f.Until - f.From).Seconds() / 8 / float64(cmp.Or(f.Size, 1))
	if f.Protocol == experiment.UDP && math.IsInf(f.trusted, 1) && float64(sent) < 0.95*math.Floor(due) {
		f.r.note("%s could send only %.0f%% of its rate", f, 100*float64(sent)/due)
	}
	return samples
}

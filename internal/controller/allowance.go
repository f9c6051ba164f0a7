package controller

import (
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"
)

const (
	callsPerTenant = 4 // under way
	callBurst      = 50
	callInterval   = 200 * time.Millisecond
	drillBurst     = 30
	drillInterval  = 10 * time.Second
)

// An allowance keeps the tenants of one VPN from busying the routers for everybody,
// and from filling the logs.
type allowance struct {
	underWay      chan struct{}
	calls, drills *rate.Limiter
}

func (c *controller) allowanceOf(vpn string) *allowance {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tenants[vpn] == nil {
		c.tenants[vpn] = &allowance{
			make(chan struct{}, callsPerTenant),
			rate.NewLimiter(rate.Every(callInterval), callBurst), rate.NewLimiter(rate.Every(drillInterval), drillBurst),
		}
	}
	return c.tenants[vpn]
}

// enter holds a call back until it is due.
func (a *allowance) enter(ctx context.Context) (leave func(), err error) {
	select {
	case a.underWay <- struct{}{}:
	default:
		return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("your VPN has %d calls under way; wait for one to end", callsPerTenant))
	}
	leave = func() { <-a.underWay }
	if err := a.calls.Wait(ctx); err != nil {
		leave()
		return nil, connect.NewError(connect.CodeResourceExhausted, err)
	}
	return leave, nil
}

func (a *allowance) drill() error {
	if !a.drills.Allow() {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("your VPN has had %d drills in a row; wait %v for the next", drillBurst, drillInterval))
	}
	return nil
}

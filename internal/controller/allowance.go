package controller

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/graph"
)

const (
	callsPerTenant  = 4 // under way
	callBurst       = 50
	callInterval    = 200 * time.Millisecond
	drillBurst      = 30
	drillInterval   = 10 * time.Second // and between changes of delegates
	reserveBurst    = 300
	reserveInterval = 2 * time.Second
	peerBurst       = 100
	peerInterval    = 2 * time.Second
	largeCalls      = 3 // under way, that may bring a bundle or last for long
	carriedBurst    = 1 << 20
	carriedRate     = 128 << 10 // bytes a second of logs and commands' streams, which use the control share
)

// An allowance keeps the tenants of one VPN from busying the routers for everybody,
// and from filling the logs.
type allowance struct {
	underWay, large                                      chan struct{}
	calls, drills, changes, reservations, peers, carried *rate.Limiter
	changing, addingPeer                                 sync.Mutex
	placer                                               graph.Placer
}

func (c *controller) allowanceOf(vpn string) *allowance {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tenants[vpn] == nil {
		c.tenants[vpn] = &allowance{
			underWay: make(chan struct{}, callsPerTenant), large: make(chan struct{}, largeCalls),
			calls: rate.NewLimiter(rate.Every(callInterval), callBurst), carried: rate.NewLimiter(carriedRate, carriedBurst),
			drills: rate.NewLimiter(rate.Every(drillInterval), drillBurst), changes: rate.NewLimiter(rate.Every(drillInterval), drillBurst),
			reservations: rate.NewLimiter(rate.Every(reserveInterval), reserveBurst), peers: rate.NewLimiter(rate.Every(peerInterval), peerBurst),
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

func (a *allowance) reserve() error {
	if !a.reservations.Allow() {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("your VPN has asked for %d reservations in a row; wait %v for the next", reserveBurst, reserveInterval))
	}
	return nil
}

func (a *allowance) addPeer() error {
	if !a.peers.Allow() {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("your VPN has added %d remote users in a row; wait %v for the next", peerBurst, peerInterval))
	}
	return nil
}

// enterLarge comes before a request is read, which takes memory.
func (a *allowance) enterLarge() (leave func(), err error) {
	select {
	case a.large <- struct{}{}:
		return func() { <-a.large }, nil
	default:
		return nil, fmt.Errorf("your VPN has %d deployments, commands and captures under way; wait for one to end", largeCalls)
	}
}

// change admits one deployment, restart or removal of a delegate at a time.
func (a *allowance) change() (done func(), err error) {
	if !a.changing.TryLock() {
		return nil, connect.NewError(connect.CodeAborted, errors.New("another change to this VPN's delegates is under way; wait for it to end"))
	}
	if !a.changes.Allow() {
		a.changing.Unlock()
		return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("this VPN's delegates have had %d changes in a row; wait %v for the next", drillBurst, drillInterval))
	}
	return a.changing.Unlock, nil
}

// carry waits until so many more bytes are due.
func (a *allowance) carry(ctx context.Context, bytes int) error {
	const overhead = 128
	return a.carried.WaitN(ctx, min(bytes+overhead, carriedBurst))
}

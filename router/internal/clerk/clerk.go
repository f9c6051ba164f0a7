// Package clerk answers a delegate's control socket, as package control speaks it.
package clerk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/qos"
)

const (
	mostCalls = 16 // under way, with streams of events
	patience  = 10 * time.Second
	poll      = 20 * time.Millisecond
	eventPoll = 100 * time.Millisecond

	// Answering is the daemon's work, so no cgroup counts it. One delegate can have this
	// part of a CPU for it, and a call counts as at least so long.
	workShare = time.Second / 20
	workBurst = 2 * time.Second
	leastWork = time.Millisecond
)

// A Router is what a clerk asks about a node.
type Router interface {
	Desk(*layout.Node) class.Desk
	Counters() ([]qos.Counter, error)
	IsUp(*layout.Node, *layout.End) bool
}

// A Caller is the delegate that a socket belongs to.
type Caller struct {
	Name  string
	Node  *layout.Node
	Twins map[string]string // its name for each end's device, if it routes
}

type clerk struct {
	router Router
	caller func() Caller
	budget *rate.Limiter
}

// Serve answers on l until that is closed and ctx has ended. The caller is as it is at each call.
func Serve(ctx context.Context, l net.Listener, r Router, caller func() Caller) error {
	c := clerk{r, caller, rate.NewLimiter(rate.Limit(workShare), int(workBurst))}
	var calls sync.WaitGroup
	defer calls.Wait()
	for slots := make(chan struct{}, mostCalls); c.budget.WaitN(ctx, int(leastWork)) == nil; {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		select {
		case slots <- struct{}{}:
			calls.Go(func() { c.serve(ctx, conn); <-slots })
		default:
			hangUp(conn, fmt.Errorf("this delegate has %d calls under way; wait for one to end", mostCalls))
		}
	}
	return nil
}

func send(conn net.Conn, v any) error {
	_ = conn.SetWriteDeadline(time.Now().Add(patience))
	e := json.NewEncoder(conn)
	e.SetEscapeHTML(false)
	return e.Encode(v)
}

func hangUp(conn net.Conn, why error) {
	if why != nil {
		_ = send(conn, map[string]string{"error": why.Error()}) // it fails only if the delegate has gone
	}
	_ = conn.Close()
}

func (c clerk) serve(ctx context.Context, conn net.Conn) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	r, err := readRequest(conn)
	if err == nil && r.op == "events" {
		err = c.follow(ctx, conn)
	} else if err == nil {
		var answer any
		if answer, err = c.answer(ctx, r); err == nil {
			_ = send(conn, answer)
		}
	}
	hangUp(conn, err)
}

// work gives f the node as it is now, and charges the time to the next calls.
func (c clerk) work(f func(view) error) error {
	start := time.Now()
	defer func() { c.budget.ReserveN(time.Now(), int(min(time.Since(start), workBurst))) }()
	v := view{Router: c.router, caller: c.caller()}
	if v.caller.Node != nil {
		v.desk = c.router.Desk(v.caller.Node)
	}
	if v.desk == nil {
		return errors.New("this delegate is being removed")
	}
	v.book = v.desk.Book()
	return f(v)
}

func (c clerk) answer(ctx context.Context, r request) (any, error) {
	var key string
	var value any
	var put view
	err := c.work(func(v view) (err error) {
		switch key = r.op; r.op {
		case "links":
			value = v.links(nil)
		case "route":
			key = "links"
			value, err = v.route(r.text["to"])
		case "classes":
			value = v.classes(true)
		case "counters":
			value, err = v.counters()
		case "remove":
			key, value, err = "removed", r.text["name"], v.remove(r.text["name"])
		default:
			put, err = v, v.put(r)
		}
		return err
	})
	if err == nil && put.desk != nil {
		key, value = "class", put.await(ctx, r.text["name"])
	}
	return map[string]any{key: value}, err
}

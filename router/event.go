package router

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/router/internal/wake"
)

const (
	eventsKept  = 1000                   // while the controller is away
	eventsDelay = 300 * time.Millisecond // rerouting comes first
)

// An outbox holds what the router has seen of its links, for the controller.
type outbox struct {
	filled wake.Alarm

	mu     sync.Mutex
	events []*api.Sighting
}

// note takes a link's status before and now. Coming up for the first time is no event.
func (o *outbox) note(link string, was, now bfd.Status) {
	e := &api.Sighting{Link: link, Cause: string(now.Fault)}
	switch {
	case !was.HasRun:
		return
	case now.Fault == bfd.Damped && was.Fault != bfd.Damped:
		e.State = api.Damped
	case now.Fault != "" && was.Fault == "":
		e.State = api.Down
	case now.Fault == "" && was.Fault != "":
		e.State = api.Up
	case now.Alone && !was.Alone:
		e.State = api.Silent
	case was.Alone && now.Session:
		e.State = api.Back
	default:
		return
	}
	e.UnixMicro = time.Now().UnixMicro()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.events = append(o.events, e)
	o.filled.Ring()
}

// tellEvents empties the outbox until ctx ends.
func (d *daemon) tellEvents(ctx context.Context) {
	conn := d.controllerConn()
	defer conn.Close()
	o, controller := &d.events, api.NewWitnessClient(conn.Client, conn.URL)
	var untold []*api.Sighting
	for pause := eventsDelay; ; {
		if len(untold) == 0 {
			select {
			case <-ctx.Done():
			case <-o.filled:
			}
		}
		if !wake.Sleep(ctx, pause) {
			return
		}
		o.mu.Lock()
		fresh := o.events
		o.events = nil
		o.mu.Unlock()
		for _, e := range fresh {
			slog.Info("event", "link", e.Link, "state", e.State, "cause", e.Cause)
		}
		untold = append(untold, fresh...)
		untold = untold[max(0, len(untold)-eventsKept):]

		batch := untold[:min(len(untold), api.MostSightings)]
		call, cancel := context.WithTimeout(ctx, 5*time.Second)
		_, err := controller.Tell(call, &api.TellRequest{Sightings: batch})
		if cancel(); err == nil {
			untold, pause = untold[len(batch):], eventsDelay
		} else {
			conn.Close() // it may have gone by the link that failed
			pause = time.Second
		}
	}
}

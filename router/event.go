package router

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/router/internal/bfd"
)

const (
	eventsKept  = 1000                   // while the controller is away
	eventsDelay = 300 * time.Millisecond // rerouting comes first
)

// An outbox holds what the router has seen of its links until the controller has it.
type outbox struct {
	filled alarm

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
	o.events = append(o.events[max(0, len(o.events)+1-eventsKept):], e)
	o.filled.ring()
}

// tellEvents empties the outbox until ctx ends.
func (d *daemon) tellEvents(ctx context.Context) {
	conn := d.controllerConn()
	defer conn.Close()
	o, controller := &d.events, api.NewWitnessClient(conn.Client, conn.URL)
	var logged int64
	for pause := eventsDelay; ; {
		select {
		case <-ctx.Done():
			return
		case <-o.filled:
		}
		sleep(ctx, pause)
		o.mu.Lock()
		batch := o.events[:min(len(o.events), api.MostSightings)]
		o.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		for _, e := range batch {
			if e.UnixMicro > logged {
				logged = e.UnixMicro
				slog.Info("event", "link", e.Link, "state", e.State, "cause", e.Cause)
			}
		}

		call, cancel := context.WithTimeout(ctx, 5*time.Second)
		_, err := controller.Tell(call, &api.TellRequest{Sightings: batch})
		cancel()
		o.mu.Lock()
		for err == nil && len(o.events) > 0 && o.events[0].UnixMicro <= batch[len(batch)-1].UnixMicro {
			o.events = o.events[1:]
		}
		o.mu.Unlock()
		if pause = eventsDelay; err != nil {
			conn.Close() // it may have gone by the link that failed
			pause = time.Second
		}
		o.filled.ring()
	}
}

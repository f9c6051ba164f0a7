package clerk

import (
	"context"
	"net"
	"reflect"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/router/control"
)

// follow sends what differs from one look to the next, so a slow reader needs no queue.
func (c clerk) follow(ctx context.Context, conn net.Conn) error {
	var book *class.Book
	var links []control.Link
	var classes []control.Class
	for ready := []control.Event{{Event: "ready"}}; ; ready = nil {
		var events []control.Event
		err := c.work(func(v view) error {
			same := v.book == book
			for i := 0; same && i < len(links); i++ {
				same = links[i].Up == v.IsUp(book.Node, &book.Ends[i])
			}
			if !same {
				oldLinks, oldClasses := links, classes
				book, links, classes = v.book, v.links(nil), v.classes(false)
				events = slices.Concat(
					differences(oldLinks, links, func(l *control.Link) (string, control.Event) { return l.Name, control.Event{Link: l} }),
					differences(oldClasses, classes, func(c *control.Class) (string, control.Event) { return c.Name, control.Event{Class: c} }))
			}
			return nil
		})
		if err != nil {
			return err
		}
		for _, e := range append(events, ready...) {
			if send(conn, e) != nil {
				return nil
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(eventPoll):
		}
		// Reading can't tell a caller that has gone from one that has only shut its own half.
		_ = conn.SetWriteDeadline(time.Time{})
		if _, err := conn.Write([]byte{}); err != nil || c.budget.WaitN(ctx, 0) != nil {
			return nil
		}
	}
}

func differences[T any](was, now []T, about func(*T) (name string, e control.Event)) (events []control.Event) {
	old := make(map[string]*T, len(was))
	for i := range was {
		name, _ := about(&was[i])
		old[name] = &was[i]
	}
	for i := range now {
		name, e := about(&now[i])
		if e.Event = "changed"; old[name] == nil {
			e.Event = "added"
		}
		if !reflect.DeepEqual(old[name], &now[i]) {
			events = append(events, e)
		}
		delete(old, name)
	}
	for i := range was {
		if name, e := about(&was[i]); old[name] != nil {
			e.Event = "removed"
			events = append(events, e)
		}
	}
	return events
}

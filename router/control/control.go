// Package control is a delegate's way to its node: to read its links, classes and
// counters, and to add classes within its VPN's share.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net"
	"os"
)

// A Link is one of the node's virtual links. Rates are bits a second, as the node sends.
type Link struct {
	Name      string `json:"name"`
	Peer      string `json:"peer"` // a node
	Up        bool   `json:"up"`
	Bandwidth uint64 `json:"bandwidth"`
	Free      uint64 `json:"free"` // what no class has
}

// A Class has the keys of one in the network file, written as there.
type Class struct {
	Name   string   `json:"name"`            // behind those of the classes that enclose it, like office/web
	Links  []string `json:"links,omitempty"` // by name or peer; the default is all
	Match  string   `json:"match,omitzero"`  // like protocol=udp,port=5004
	Rate   string   `json:"rate,omitzero"`
	Limit  string   `json:"limit,omitzero"`
	Delay  string   `json:"delay,omitzero"`
	Packet int      `json:"packet,omitzero"`

	// In an encrypted VPN, only the edge where packets enter can match them. It chooses a
	// tag, which later hops give in place of the match, with that edge as From.
	Tag  int    `json:"tag,omitzero"`
	From string `json:"from,omitzero"`
	To   string `json:"to,omitzero"` // an edge; the default is any

	// These are only read.
	Kind     string `json:"kind,omitzero"`     // class if it is the file's, reservation or added
	Delegate string `json:"delegate,omitzero"` // that has added it
	Waiting  string `json:"waiting,omitzero"`  // why it is not in force yet
}

// A Counter is what a class has sent on a link, with the classes in it.
type Counter struct {
	Link    string `json:"link"`
	Class   string `json:"class"` // empty for the whole link
	Bytes   uint64 `json:"bytes"`
	Packets uint64 `json:"packets"`
	Drops   uint64 `json:"drops"`
	Queued  uint64 `json:"queued"`
}

// An Event is a change to one link or class. A stream starts by adding all that there
// are, and then has one event that is "ready".
type Event struct {
	Event string `json:"event"` // added, changed, removed or ready
	Link  *Link  `json:"link,omitzero"`
	Class *Class `json:"class,omitzero"`
}

// A Client is the path of the socket.
type Client string

// New returns the client of the sandbox that it is called in.
func New() (Client, error) {
	if path := os.Getenv("VNS_CONTROL"); path != "" {
		return Client(path), nil
	}
	return "", errors.New("VNS_CONTROL is not set; run this as a delegate")
}

type request struct {
	Op string `json:"op"`
	Class
}

type answer struct {
	Error    string
	Links    []Link
	Classes  []Class
	Counters []Counter
	Event
}

// answers ends after an error.
func (c Client) answers(ctx context.Context, op string, about Class) iter.Seq2[answer, error] {
	return func(yield func(answer, error) bool) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", string(c))
		if err != nil {
			yield(answer{}, err)
			return
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		_ = json.NewEncoder(conn).Encode(request{op, about}) // the answer says why
		for d := json.NewDecoder(conn); err == nil; {
			var a answer
			if err = d.Decode(&a); ctx.Err() != nil {
				err = ctx.Err()
			} else if err != nil {
				err = fmt.Errorf("the router's daemon has hung up: %w", err)
			} else if a.Error != "" {
				err = errors.New(a.Error)
			}
			if !yield(a, err) {
				return
			}
		}
	}
}

func (c Client) call(ctx context.Context, op string, about Class) (a answer, err error) {
	for a, err = range c.answers(ctx, op, about) {
		break
	}
	return a, err
}

// Links returns all of the node's.
func (c Client) Links(ctx context.Context) ([]Link, error) {
	a, err := c.call(ctx, "links", Class{})
	return a.Links, err
}

// Route returns the links over which the node now reaches another node, or an address.
func (c Client) Route(ctx context.Context, to string) ([]Link, error) {
	a, err := c.call(ctx, "route", Class{To: to})
	return a.Links, err
}

// Classes returns the file's, and then the added ones and reservations, oldest first.
func (c Client) Classes(ctx context.Context) ([]Class, error) {
	a, err := c.call(ctx, "classes", Class{})
	return a.Classes, err
}

// Counters returns those of each link and class.
func (c Client) Counters(ctx context.Context) ([]Counter, error) {
	a, err := c.call(ctx, "counters", Class{})
	return a.Counters, err
}

// Add admits a class on all its links or on none, and returns it once it is in force.
func (c Client) Add(ctx context.Context, class Class) (Class, error) { return c.put(ctx, "add", class) }

// Change sets the fields that are not zero, of a class that this delegate has added.
// The text "none" takes a limit, rate, delay, match or edge away.
func (c Client) Change(ctx context.Context, class Class) (Class, error) {
	return c.put(ctx, "change", class)
}

func (c Client) put(ctx context.Context, op string, class Class) (Class, error) {
	class.Kind, class.Delegate, class.Waiting = "", "", ""
	a, err := c.call(ctx, op, class)
	if err != nil || a.Class == nil {
		return Class{}, err
	}
	return *a.Class, nil
}

// Remove takes away a class that this delegate has added, with those in it.
func (c Client) Remove(ctx context.Context, name string) error {
	_, err := c.call(ctx, "remove", Class{Name: name})
	return err
}

// Events yields them until ctx ends, or the router's daemon does. The last is an error.
func (c Client) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for a, err := range c.answers(ctx, "events", Class{}) {
			if !yield(a.Event, err) {
				return
			}
		}
	}
}

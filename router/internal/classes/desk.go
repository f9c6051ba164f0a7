package classes

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/vns-router/vns/internal/class"
)

// A desk is a [class.Desk]. The account's mu guards it.
type desk struct {
	*account
	book *class.Book
	put  map[string]uint64 // the serial of each class's last change
}

func (d *desk) Book() *class.Book {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.book
}

func (d *desk) turnTo(next *class.Book) {
	if d.book = next; len(d.put) > len(next.Added) {
		left := make(map[string]bool, len(next.Added))
		for _, c := range next.Added {
			left[c.Path()] = true
		}
		maps.DeleteFunc(d.put, func(path string, _ uint64) bool { return !left[path] })
	}
}

func (d *desk) Put(c class.Added) (class.Added, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil || d.desks[d.book.Name] != d {
		return c, errors.New("the node has left its router")
	}
	next := *d.book
	c, err := next.Put(c)
	if was, _ := d.book.Find(c.Path()); err == nil && !reflect.DeepEqual(was, c) {
		d.changed()
		d.book, d.put[c.Path()] = &next, d.serial
	}
	return c, err
}

func (d *desk) Remove(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := *d.book
	if next.Remove(path); len(next.Added) < len(d.book.Added) {
		d.turnTo(&next)
		d.changed()
	}
}

func (d *desk) Awaited(path string) error {
	b := d.Book()
	c, ok := b.Find(path)
	if !ok {
		return errors.New("it has gone")
	}
	var crossed []string
	for _, number := range c.Links {
		for _, l := range d.keeper.router.Paths(d.id, b.End(number).VirtualLink) {
			crossed = append(crossed, inside(l.Path)...)
		}
	}
	if err := d.awaited(path, crossed); err != nil || c.Match == nil || len(c.Links) == 0 {
		return err
	}
	for _, t := range b.Tunnels {
		// A class for every edge doesn't wait for those that are cut off.
		if (c.To == t.Peer.Loopback || !c.To.IsValid() && d.Toward(t.Peer.Loopback) != nil) && d.keeper.router.Unkeyed(b.Node, t.Peer.Name)>>c.Tag&1 == 1 {
			return fmt.Errorf("it has no keys to node %s yet", t.Peer.Name)
		}
	}
	return nil
}

// awaited names no router, since customers read it.
func (d *desk) awaited(path string, crossed []string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	serial := d.put[path]
	switch {
	case d.done < serial && d.failure != nil:
		return errors.New("the node's router fails to set it up; its log says why")
	case d.done < serial:
		return errors.New("the node's router has yet to set it up")
	case slices.ContainsFunc(crossed, func(router string) bool { return d.couriers[router] == nil || d.couriers[router].delivered < serial }):
		return errors.New("a router beneath its virtual link has yet to set it up")
	}
	return nil
}

func (d *desk) Toward(address netip.Addr) (links []uint16) {
	n := d.Book().Node
	gateways := d.keeper.router.Gateways(n, address)
	for _, e := range n.Ends {
		if slices.Contains(gateways, e.PeerAddress) || slices.Contains(gateways, e.PeerAddress6()) {
			links = append(links, e.Number)
		}
	}
	return links
}

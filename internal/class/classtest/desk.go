// Package classtest has a desk with real admission, for tests of those who use one.
package classtest

import (
	"net/netip"
	"sync"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// A Desk is a [class.Desk] with no router behind it.
type Desk struct {
	Routes  map[netip.Addr][]uint16
	Pending error // what Awaited returns

	mu   sync.Mutex
	book *class.Book
}

// Nodes returns every node of a network file, by VPN and name, like bank/west.
func Nodes(file string) map[string]*layout.Node {
	network, err := vpn.Compile("network.yaml", []byte(file), vpn.Options{})
	if err != nil {
		panic(err)
	}
	nodes := make(map[string]*layout.Node)
	for _, p := range network.Plans() {
		for _, n := range layout.Of(p).Nodes {
			nodes[n.VPN.Name+"/"+n.Name] = n
		}
	}
	return nodes
}

// Replan gives the desk its node, or another version of that.
func (d *Desk) Replan(n *layout.Node) *Desk {
	d.change(func(b *class.Book) { b.Replan(n) })
	return d
}

func (d *Desk) change(f func(*class.Book)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := new(class.Book)
	if d.book != nil {
		*next = *d.book
	}
	f(next)
	d.book = next
}

// Book implements [class.Desk], as do all below.
func (d *Desk) Book() *class.Book {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.book
}

// Put admits a class.
func (d *Desk) Put(a class.Added) (_ class.Added, err error) {
	d.change(func(b *class.Book) { a, err = b.Put(a) })
	return a, err
}

// Remove takes one away.
func (d *Desk) Remove(path string) { d.change(func(b *class.Book) { b.Remove(path) }) }

// Awaited returns Pending.
func (d *Desk) Awaited(string) error { return d.Pending }

// Toward looks in Routes.
func (d *Desk) Toward(a netip.Addr) []uint16 { return d.Routes[a] }

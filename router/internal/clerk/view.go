package clerk

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/control"
	"github.com/vns-router/vns/vpn"
)

// A view is a node at one moment, in its caller's words.
type view struct {
	Router
	caller Caller
	desk   class.Desk
	book   *class.Book
}

func (v view) nameOf(e *layout.End) string {
	return cmp.Or(v.caller.Twins[e.Device], fmt.Sprint("vl", e.Number))
}

// links returns those with the numbers, or for nil all.
func (v view) links(numbers []uint16) []control.Link {
	all := []control.Link{}
	for i := range v.book.Ends {
		if e := &v.book.Ends[i]; numbers == nil || slices.Contains(numbers, e.Number) {
			tree, _ := class.Grow(v.book.VPN, e.VirtualLink, v.book.Added)
			all = append(all, control.Link{Name: v.nameOf(e), Peer: e.Peer, Up: v.IsUp(v.book.Node, e), Bandwidth: uint64(e.Bandwidth), Free: uint64(tree.Free())})
		}
	}
	return all
}

func (v view) loopbackOf(node string) (netip.Addr, error) {
	if i := slices.IndexFunc(v.book.VPN.Nodes, func(n vpn.Node) bool { return n.Name == node }); i >= 0 {
		return v.book.VPN.Nodes[i].Loopback, nil
	}
	return netip.Addr{}, fmt.Errorf("the VPN has no node %.70q; $VNS_NODE lists them", node)
}

func (v view) nodeAt(loopback netip.Addr) string {
	if i := slices.IndexFunc(v.book.VPN.Nodes, func(n vpn.Node) bool { return n.Loopback == loopback }); i >= 0 {
		return v.book.VPN.Nodes[i].Name
	}
	return ""
}

func (v view) route(to string) ([]control.Link, error) {
	target, err := v.loopbackOf(to)
	if address, notOne := netip.ParseAddr(to); err != nil && notOne == nil && address.Zone() == "" {
		target, err = address, nil
		if site := v.book.SiteOf(address); site.Name != "" && v.book.VPN.Encryption != vpn.Unencrypted {
			target, err = v.loopbackOf(site.Node)
		}
	}
	if err != nil {
		return nil, err
	}
	return v.links(append([]uint16{}, v.desk.Toward(target)...)), nil
}

func (v view) classes(withWaits bool) []control.Class {
	all := []control.Class{}
	var declare func(parent string, classes []vpn.Class)
	declare = func(parent string, classes []vpn.Class) {
		for _, c := range classes {
			a := class.Added{Class: c, Parent: parent}
			for _, e := range v.book.Ends {
				a.Links = append(a.Links, e.Number)
			}
			all = append(all, v.describe(a, "class"))
			declare(a.Path(), c.Classes)
		}
	}
	declare("", v.book.VPN.Classes)
	for _, a := range v.book.Added {
		if all = append(all, v.describe(a, a.Kind())); withWaits {
			all[len(all)-1].Waiting = textOf(v.desk.Awaited(a.Path()))
		}
	}
	return all
}

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (v view) describe(a class.Added, kind string) control.Class {
	c := control.Class{Name: a.Path(), Packet: a.Packet, Tag: int(a.Tag), From: v.nodeAt(a.From), To: v.nodeAt(a.To), Kind: kind, Delegate: a.Owner}
	for _, number := range a.Links {
		c.Links = append(c.Links, v.nameOf(v.book.End(number)))
	}
	if a.Match != nil {
		c.Match = a.Match.String()
	}
	c.Rate, c.Limit, c.Delay = unlessZero(a.Rate), unlessZero(a.Limit), unlessZero(a.Delay)
	return c
}

func unlessZero[T comparable](value T) string {
	if value == *new(T) {
		return ""
	}
	return fmt.Sprint(value)
}

// counters adds up a link's paths.
func (v view) counters() ([]control.Counter, error) {
	counters, err := v.Counters()
	all, index := []control.Counter{}, make(map[[2]string]int)
	add := func(link, class string, bytes, packets, drops, queued uint64) {
		i, ok := index[[2]string{link, class}]
		if !ok {
			i, all = len(all), append(all, control.Counter{Link: link, Class: class})
			index[[2]string{link, class}] = i
		}
		c := &all[i]
		c.Bytes, c.Packets, c.Drops, c.Queued = c.Bytes+bytes, c.Packets+packets, c.Drops+drops, c.Queued+queued
	}
	for _, c := range counters {
		if e := v.book.End(c.Number); c.VPN == v.book.VPN.Name && c.Between[0] == v.book.Name && e != nil {
			add(v.nameOf(e), "", c.Bytes, c.Packets, c.Drops, c.Queued)
			for _, part := range c.Classes {
				add(v.nameOf(e), part.Path, part.Bytes, part.Packets, part.Drops, part.Queued)
			}
		}
	}
	if err != nil {
		err = errUnreadable // the kernel's words name the provider's ports
	}
	return all, err
}

var errUnreadable = errors.New("the counters can't be read now; try again")
